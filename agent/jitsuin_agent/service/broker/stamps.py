"""The time-stamps of one job. Each costs money, so a worker gets no more than its job can need."""

from jitsuin_agent.algorithms import Digest
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.pool import Misbehaviour
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.clock import system_clock
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.service.broker.outside import ask_outside
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.sections.network import NetworkSettings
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
    def __init__(self, call: Call, limit: int) -> None:
        self.issued: list[bytes] = []
        self._agent = call.agent
        self._left = limit
        self._settings = call.settings.get(TimestampSettings)
        self._network = call.settings.get(NetworkSettings).network

    async def answer(self, asked: pb.Digest) -> pb.Reply:
        settings, hash_ = self._settings, self._settings.hash
        if not self._left or not settings.url:
            raise Misbehaviour("a request for more time-stamps than its job can need")
        if asked.hash != hash_.value or len(asked.value) != hash_.size:
            raise Misbehaviour("a malformed request for a time-stamp")
        self._left -= 1
        tsa = TimestampClient(settings.url, self._network, settings.policy, settings.credentials)
        reply = await ask_outside(
            self._agent, lambda: pb.Reply(value=tsa.stamp(Digest(hash_, asked.value), system_clock()).raw)
        )
        if reply.value:
            self.issued.append(reply.value)
        return reply
