"""gRPC's health and reflection services. They need no right, but over TCP they need a named client."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2
from grpc_reflection.v1alpha import reflection

from jitsuin._language import localise, tr
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.messages import statuses
from jitsuin_agent.service.serving.identity import Context, Peer
from jitsuin_agent.service.serving.quota import Quota
from jitsuin_agent.settings.rights import Caller
from jitsuin_agent.settings.sections.agent import AgentSettings
from jitsuin_agent.tokens.base import TokenState

log = logging.getLogger(__name__)

_REFRESH_SECONDS = 0.5
_Response = health_pb2.HealthCheckResponse
# The type stubs cover neither the asyncio servicer nor Health.List.
_ReflectionServicer: Any = reflection.aio.ReflectionServicer
_messages: Any = health_pb2


class _Admission:
    """Lets named clients in. Their streams here are counted apart, so that busy callers can still be probed."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._quotas: defaultdict[str, Quota] = defaultdict(Quota)

    async def caller(self, context: Context) -> Caller:
        try:
            return Peer(context).identify(self._agent.settings)
        except AgentError as error:
            await statuses.abort(context, error)

    @asynccontextmanager
    async def stream(self, context: Context) -> AsyncIterator[Quota]:
        quota = self._quotas[(await self.caller(context)).name]
        try:
            with quota.place(self._agent.settings.get(AgentSettings).max_streams, stream=True):
                yield quota
        except AgentError as error:
            await statuses.abort(context, error)


class Health:
    """The health of "" is the agent's, and that of "token/NAME" is whether the token can sign now.

    Nothing is signed while the audit log cannot be written, so then none is SERVING.
    A token on which the caller has no right is unknown to it, as everywhere.
    """

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._admission = _Admission(agent)
        self._stopping = asyncio.Event()
        self.services: Collection[str] = ()
        """The API's services. `Check` takes each for the agent, and so a client learns that this agent has it."""

    async def Check(self, request: health_pb2.HealthCheckRequest, context: Context) -> _Response:
        known = await self._statuses(context)
        name = "" if request.service in self.services else request.service
        if name not in known:
            await context.abort(grpc.StatusCode.NOT_FOUND, localise(tr('Ask for "" or "token/NAME".')))
        return known[name]

    async def List(self, request: object, context: Context) -> Any:
        return _messages.HealthListResponse(statuses=await self._statuses(context))

    async def Watch(self, request: health_pb2.HealthCheckRequest, context: Context) -> None:
        """Stream the health. The stream ends when the agent stops, so that the agent does not wait for it."""
        async with self._admission.stream(context):
            told, last_round = None, False
            while not last_round:
                last_round = self._stopping.is_set()
                known = await self._statuses(context)
                response = known.get(request.service, _Response(status=_Response.SERVICE_UNKNOWN))
                if response != told:
                    await context.write(told := response)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), _REFRESH_SECONDS)

    async def enter_graceful_shutdown(self) -> None:
        self._stopping.set()

    async def follow_tokens(self) -> None:
        """Log each change of a token's state."""
        states: dict[str, TokenState] = {}
        while True:
            for name, token in self._agent.tokens.items():
                if states.get(name) is not (state := token.status().state):
                    states[name] = state
                    level = (
                        logging.INFO if state in (TokenState.READY, TokenState.LOCKED) else logging.WARNING
                    )
                    log.log(level, "token state", extra={"token": name, "state": state.name.lower()})
            await asyncio.sleep(_REFRESH_SECONDS)

    async def _statuses(self, context: Context) -> dict[str, _Response]:
        caller = await self._admission.caller(context)
        ready = {"": True} | {
            f"token/{name}": token.status().state is TokenState.READY
            for name, token in self._agent.tokens.items()
            if caller.sees_token(name)
        }
        running = self._agent.audit.writable and not self._stopping.is_set()
        return {
            name: _Response(status=_Response.SERVING if serving and running else _Response.NOT_SERVING)
            for name, serving in ready.items()
        }


class Reflection(_ReflectionServicer):  # type: ignore[misc]
    def __init__(self, agent: Agent, services: Iterable[str]) -> None:
        super().__init__([*services, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self._agent = agent
        self._admission = _Admission(agent)

    async def ServerReflectionInfo(self, requests: AsyncIterator[Any], context: Context) -> None:
        answers = super().ServerReflectionInfo(requests, context)
        async with self._admission.stream(context) as quota:
            while True:
                async with quota.waiting_on_client(self._agent.settings.get(AgentSettings).idle_seconds):
                    if (answer := await anext(answers, None)) is None:
                        return
                    await self._admission.caller(context)
                    await context.write(answer)
