"""Buying time-stamps. Every one passes through `Purchase.buy`: limit, count, ask, record.

with Purchase(call) as purchase:
    await purchase.prepare(needed=1)
    token = await purchase.buy(digest)
"""

from contextlib import suppress
from typing import Self

from jitsuin_agent.algorithms import Digest
from jitsuin_agent.audit.records import Event, Outcome
from jitsuin_agent.errors import AgentError, Indeterminate, InvalidSignature, Unavailable, Unsuitable
from jitsuin_agent.pki.clock import system_clock
from jitsuin_agent.pki.network.outages import Outage, Paused
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.timestamp_client import TimestampClient, Unusable, may_have_issued, not_configured
from jitsuin_agent.service.outside.services import OutsideServices
from jitsuin_agent.service.serving.attempt import commit
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.sections.timestamp import TimestampSettings


class Purchase:
    """The time-stamps of one item."""

    def __init__(self, call: Call) -> None:
        self.issued = 0
        """How many an authority is known to have issued, whether or not they could be used."""
        self.paid_for = 0
        """How many may be charged for: those issued, and those that were asked for and never answered."""
        self.document = ""
        """The digest of what the stamps are for, if that is not what is stamped, and the caller's reference."""
        self.reference = call.facts.get("reference", "")
        self._call, self._caller = call, call.caller
        self._count = call.agent.stamp_count
        self._services = call.agent.derived(OutsideServices)
        self._authorities = self._services.authorities
        self._daily_limit = call.settings.get(TimestampSettings).daily_limit
        self._reserved = 0

    async def prepare(self, needed: int) -> None:
        """Refuse now what would fail at the first stamp or halfway, and keep `needed` stamps from other calls."""
        if needed:
            await self._require_authority()
            self._call.agent.audit.require_writable()
            self._reserve(max(needed - self._reserved, 0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._release(self._reserved)

    async def buy(self, digest: Digest) -> Token:
        """A token that is in the audit log. Its signature is still to be checked, with `require_intact`."""
        await self._require_authority()
        self._call.agent.audit.require_writable()
        if not self._reserved:
            self._reserve(1)
        commit()
        self._release(1)
        self._count.add(self._caller.name, 1)
        paid_before = self.paid_for
        try:
            limited = self._daily_limit is not None or self._caller.daily_stamps is not None
            await self._count.save(required=limited)
            return await self._from_any(digest)
        finally:
            if self.paid_for == paid_before:
                self._count.add(self._caller.name, -1)
                await self._count.save(required=False)

    def would_recur(self, error: AgentError) -> bool:
        """Whether the rest of a batch would fail in the same way.

        Its items share a key and an authority, so a failure after a stamp probably would, at the price of a stamp each.
        """
        after_stamp = self.issued and isinstance(
            error, Indeterminate | InvalidSignature | Unavailable | Unsuitable
        )
        return bool(after_stamp) or isinstance(error, Paused) or error.reason.startswith("STAMP_")

    async def _from_any(self, digest: Digest) -> Token:
        errors, paid_before = [], self.paid_for
        for name, (client, outage) in self._authorities.items():
            try:
                return await self._from_one(name, client, outage, digest)
            except Unavailable as error:
                errors.append(error)
                if self.paid_for > paid_before:
                    # The stamp may have been issued, so no fallback is asked for it. The next item may use one.
                    if isinstance(error, Paused) and len(self._authorities) > 1:
                        raise Unavailable(error.reason, error.message) from None
                    raise
        raise _most_hopeful(errors)

    async def _from_one(self, name: str, client: TimestampClient, outage: Outage, digest: Digest) -> Token:
        async def record(outcome: Outcome, token: Token | None, reason: str = "") -> None:
            commit(paid=True)
            self.paid_for += 1
            if token:
                self.issued += 1
                self._count.issued[self._caller.name, name] += 1
            await self._call.agent.audit.record(
                Event(
                    self._caller.name,
                    "timestamp.buy",
                    outcome,
                    key=self._call.key_name,
                    digest=self.document or str(digest),
                    signed_digest=str(digest) if self.document else "",
                    reference=self.reference,
                    target=name,
                    reason=reason,
                    authority=str(client.address),
                    serial_number=str(token.serial) if token else "",
                )
            )

        async with outage.asking(Unavailable):
            try:
                token = await client.stamp(digest, system_clock())
            except BaseException as error:
                if may_have_issued(error):
                    with suppress(Unavailable):
                        spoilt = error.token if isinstance(error, Unusable) else None
                        await record(Outcome.FAILED, spoilt, getattr(error, "reason", "CANCELLED"))
                raise
        self._services.remember(name, token)
        await record(Outcome.DONE, token)
        return token

    async def _require_authority(self) -> None:
        errors: list[Unavailable] = []
        for _, outage in self._authorities.values():
            try:
                return await outage.require_available()
            except Paused as error:
                errors.append(error)
        if not errors:
            raise not_configured()
        raise _most_hopeful(errors)

    def _reserve(self, count: int) -> None:
        self._count.require(self._caller, count, self._daily_limit)
        self._count.reserve(self._caller.name, count)
        self._reserved += count

    def _release(self, count: int) -> None:
        self._count.reserve(self._caller.name, -count)
        self._reserved -= count


def _most_hopeful(errors: list[Unavailable]) -> Unavailable:
    """The error of the authority that can be asked again soonest. It is `Paused` only if all of them are paused."""
    return min(errors, key=lambda error: (isinstance(error, Paused), error.retry_at or system_clock()))
