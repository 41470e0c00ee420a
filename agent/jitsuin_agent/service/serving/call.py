"""One call in progress: its caller, its right, its audit records and what it holds open."""

import asyncio
import traceback
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from jitsuin._language import tr
from jitsuin_agent import errors, panics
from jitsuin_agent.audit.records import Event, Outcome
from jitsuin_agent.documents.pool import internal_error
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.errors import AgentError, Overloaded, Refused, Unavailable
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.serving.identity import Peer
from jitsuin_agent.service.serving.quota import Quota
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.rights import Caller, Right
from jitsuin_agent.settings.sections.keys import KeySettings

P = ParamSpec("P")
T = TypeVar("T")

_FAILURES = (Unavailable, errors.OutcomeUnknown, errors.Indeterminate)


@dataclass(frozen=True)
class Rule:
    """What a method demands of its caller, and its name in the audit log."""

    right: Right
    operation: str
    audited: bool
    """Whether every failure is recorded. A refusal for lack of a right or a PIN always is."""
    or_approver: bool = False
    """Whether an approver of any key gets in without the right."""


@dataclass(frozen=True)
class _ByAlias:
    """An alias as it stood when a call named it."""

    alias: str
    key_name: str
    had_approvers: bool


class Call:
    def __init__(self, agent: Agent, rule: Rule, peer: Peer) -> None:
        self.agent = agent
        self.rule = rule
        self.resources = AsyncExitStack()
        """Closed when the call ends, however it does."""
        self.ended = False
        self.key_name = ""
        self.target = ""
        self.digest = ""
        self.facts: dict[str, str] = {}
        """Further fields of an `Event`. They go into each of the call's audit records, with the three above."""
        self._by_alias: _ByAlias | None = None
        self._peer = peer
        self._caller_name = ""
        self._spools: list[Spool] = []

    @property
    def settings(self) -> Settings:
        return self.agent.settings

    @property
    def caller(self) -> Caller:
        """The caller under the settings in force at this moment."""
        caller = self._peer.identify(self.settings)
        self._caller_name = caller.name
        return caller

    @property
    def caller_name(self) -> str:
        """As the logs know the caller."""
        return self._caller_name or self._peer.stranger_name

    @property
    def quota(self) -> Quota:
        return self.agent.quotas[self._caller_name or self.caller.name]

    def admit(self) -> None:
        caller = self.caller
        self.quota.charge(caller.rate_limit)
        if not caller.may_somewhere(self.rule.right) and not (
            self.rule.or_approver and self.settings.get(KeySettings).approves_somewhere(caller.name)
        ):
            raise self._denied(tr("any key"))

    def require(self, key_name: str) -> None:
        """Demand this method's right on a key, or on a whole token as "TOKEN/*"."""
        if not self.caller.may(self.rule.right, key_name) and not self._outlasts_move(key_name):
            raise self._denied(key_name)

    def came_by(self, alias: str) -> None:
        """Note that the caller named `key_name` by this alias."""
        self._by_alias = _ByAlias(
            alias, self.key_name, self.key_name in self.settings.get(KeySettings).approval
        )

    def _outlasts_move(self, key_name: str) -> bool:
        """Whether a call may finish with its key although the alias has moved.

        It may not if the key lost its approvers.
        """
        began = self._by_alias
        return (
            began is not None
            and began.key_name == key_name
            and self.caller.may_by_alias(self.rule.right, began.alias)
            and (not began.had_approvers or key_name in self.settings.get(KeySettings).approval)
        )

    def spool(self, in_memory: int) -> Spool:
        """A spool within the caller's share of the disk. It is closed when the call ends, if not before."""
        spool = Spool(self.agent.disk_space, self.caller.name, in_memory)
        self.close_at_end(spool)
        return spool

    def close_at_end(self, spool: Spool) -> None:
        self._spools = [*(other for other in self._spools if not other.closed), spool]

    def end(self) -> None:
        self.ended = True
        for spool in self._spools:
            spool.close()

    async def in_thread(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run code that blocks, and parses no caller's document. If the caller leaves first, it never starts."""

        def run() -> T:
            with panics.as_exceptions():
                return work(*args, **kwargs)

        return await asyncio.get_running_loop().run_in_executor(self.agent.threads, copy_context().run, run)

    def event(self, outcome: Outcome, **facts: Any) -> Event:
        """A record of this call. `facts` are further fields of an `Event`."""
        facts = {"key": self.key_name, "target": self.target, "digest": self.digest, **self.facts, **facts}
        return Event(self.caller_name, self.rule.operation, outcome, **facts)

    async def record(self, outcome: Outcome, *, batched: bool = False, **facts: Any) -> None:
        """Return once such a record is on disk."""
        await self.agent.audit.record(self.event(outcome, **facts), batched=batched)

    @asynccontextmanager
    async def changing(self, **facts: Any) -> AsyncIterator[None]:
        """Record a change before and after it, as it cannot be withheld the way a signature can."""
        await self.record(Outcome.STARTED, batched=False, **facts)
        yield
        with suppress(Unavailable):
            await self.record(Outcome.DONE, batched=False, **facts)

    async def report(self, error: Exception, *, batched: bool = False, **facts: Any) -> AgentError:
        """Record a failure of the call or of one of its items, and return it as the caller may see it."""
        if not isinstance(error, AgentError):
            error = internal_error(type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
        if isinstance(error, Overloaded) or not self._caller_name:
            wanted = self.agent.quotas[self.caller_name].overload_is_news()
        else:
            wanted = self.rule.audited or isinstance(error, Refused | errors.PinError)
        if wanted and not error.recorded:
            failed = isinstance(error, _FAILURES) or type(error) is AgentError
            with suppress(Unavailable):
                outcome = Outcome.FAILED if failed else Outcome.REFUSED
                await self.record(outcome, batched=batched, reason=error.reason, **facts)
        return error

    def _denied(self, what: str) -> Refused:
        return Refused(
            "RIGHT_MISSING",
            tr(
                "Client {caller_name} has no {right} right on {what}.",
                caller_name=self._caller_name,
                right=self.rule.right.value,
                what=what,
            ),
        )
