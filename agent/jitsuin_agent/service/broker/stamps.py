"""The time-stamps of one job. Each costs money, so a worker gets no more than its job can need."""

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.documents.pool import Misbehaviour
from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.service.outside.timestamps import Purchase
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.sections.timestamp import TimestampSettings

_SMALLEST_PART = 128
"""No signer and no XML reference is written in fewer bytes."""


def stamps_for_signer(level: Level) -> int:
    """One over the signature, one over the references, and one for the archive, as far as `level` has them."""
    return level.has_timestamp + level.has_references + level.is_archive


def most_parts(size: int) -> int:
    """The daemon does not parse a file, so only its size tells how many signers or references it may hold."""
    return size // _SMALLEST_PART


def stamps_to_extend(level: Level, size: int) -> int:
    return stamps_for_signer(level) * min(most_parts(size), cms.MAX_SIGNERS)


class StampGrant:
    def __init__(self, call: Call, purchase: Purchase, limit: int) -> None:
        self.issued: list[bytes] = []
        self._purchase = purchase
        self._left = limit
        self._settings = call.settings.get(TimestampSettings)
        self._failure: AgentError | None = None

    async def reserve(self, count: int) -> pb.Reply:
        """A refusal ends the job."""
        await self._purchase.prepare(min(count, self._left))
        return pb.Reply()

    async def answer(self, asked: pb.Digest) -> pb.Reply:
        hash_ = self._settings.hash
        if not self._left or not self._settings.authorities:
            raise Misbehaviour(tr("a request for more time-stamps than its job can need"))
        if asked.hash != hash_.value or len(asked.value) != hash_.size:
            raise Misbehaviour(tr("a malformed request for a time-stamp"))
        self._left -= 1
        try:
            token = await self._purchase.buy(Digest(hash_, asked.value))
        except AgentError as error:
            # The worker may have a stamped signature to hand over, so it hears of every failure.
            self._failure = error
            return pb.Reply(error=error_message(Unavailable(error.reason, error.message)))
        self.issued.append(token.raw)
        return pb.Reply(value=token.raw)

    def cause_of(self, error: AgentError) -> AgentError:
        """The daemon's own, fuller error, if the worker's `error` only repeats a failure to buy a stamp."""
        return self._failure if self._failure and self._failure.reason == error.reason else error
