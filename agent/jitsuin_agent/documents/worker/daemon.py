"""The daemon as a worker sees it: its clock, its key, its time-stamp authority and its revocation data."""

import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from jitsuin_agent.algorithms import Digest, SignatureAlgorithm
from jitsuin_agent.documents.frames import CHUNK_SIZE, BlockingChannel
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import timestamp
from jitsuin_agent.documents.messages.errors import read_error
from jitsuin_agent.documents.messages.values import digest_message
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.signer import SignedAttributes
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.paths import Path
from jitsuin_agent.pki.validation.statements import Source

_crl = lru_cache(maxsize=8)(Crl)
_ocsp_response = lru_cache(maxsize=64)(OcspResponse)


class Daemon:
    """A `TimestampProvider` and a `RevocationProvider`. Each method blocks until the daemon has answered."""

    def __init__(self, channel: BlockingChannel) -> None:
        self.settings = b""
        """The daemon's `Settings` message. As bytes, it can be the key of a cache."""
        self._channel = channel
        self._heard: tuple[datetime, float]
        self._cached: dict[tuple[Path, datetime | None], list[list[Source]]] = {}
        """The daemon's answers since this job began or last fetched. The files of a batch ask the same."""

    def now(self) -> datetime:
        then, since = self._heard
        return then + timedelta(seconds=time.monotonic() - since)

    def next_job(self) -> tuple[pb.Job, int]:
        self._cached.clear()
        message, (descriptor,) = self._receive()
        if message.job.HasField("settings"):
            self.settings = message.job.settings.SerializeToString()
        return message.job, descriptor

    def write(self, pieces: Iterable[bytes | memoryview]) -> None:
        """Hand over the file that the job has made."""
        for piece in pieces:
            for at in range(0, len(piece), CHUNK_SIZE):
                self._channel.send(pb.FromWorker(chunk=bytes(piece[at : at + CHUNK_SIZE])))

    def ask(self, request: pb.Request) -> pb.Reply:
        self._channel.send(pb.FromWorker(request=request))
        reply = self._receive()[0].reply
        if reply.HasField("error"):
            raise read_error(reply.error)
        return reply

    def stamp(self, digest: Digest, now: datetime) -> Token:
        return Token(self.ask(pb.Request(stamp=digest_message(digest))).value)

    def reserve_stamps(self, count: int) -> None:
        if count > 1:
            self.ask(pb.Request(reserve_stamps=count))

    def cached(self, path: Path, now: datetime, after: datetime | None) -> list[list[Source]]:
        if (path, after) not in self._cached:
            query = pb.RevocationQuery(path=[member.raw for member in path], after=timestamp(after))
            self._cached[path, after] = self._answers(pb.Request(cached=query))
        return self._cached[path, after]

    def fetch(self, path: Path, number: int, now: datetime) -> list[Source]:
        self._cached.clear()
        query = pb.RevocationQuery(path=[member.raw for member in path], number=number)
        return self._answers(pb.Request(fetch=query))[0]

    def with_digests(self, digests: Collection[Digest]) -> list[Source]:
        return self._answers(pb.Request(with_digests=pb.Digests(digests=map(digest_message, digests))))[0]

    def _answers(self, request: pb.Request) -> list[list[Source]]:
        return [
            [*map(_crl, answer.crls), *map(_ocsp_response, answer.ocsp_responses)]
            for answer in self.ask(request).answers
        ]

    def _receive(self) -> tuple[pb.ToWorker, list[int]]:
        message, descriptors = self._channel.receive(pb.ToWorker)
        self._heard = message.now.ToDatetime(UTC), time.monotonic()
        return message, descriptors


@dataclass(frozen=True)
class DaemonSigner:
    """The key of a job, which signs once. The daemon has chosen the algorithm."""

    daemon: Daemon
    chain: tuple[Certificate, ...]

    @property
    def public_key(self) -> PublicKey:
        return self.chain[0].public_key

    def sign(
        self, message: bytes, algorithm: SignatureAlgorithm, attributes: SignedAttributes | None = None
    ) -> bytes:
        if attributes is None:
            return self.daemon.ask(pb.Request(sign_signed_info=message)).value
        reference = attributes.properties.content_reference
        wanted = pb.SignedAttributes(
            message_digest=attributes.digest.value,
            content_type=attributes.content_type or "",
            has_signing_time=attributes.signing_time is not None,
            baseline=attributes.baseline,
            content_reference=pb.ContentReference(**vars(reference)) if reference else None,
        )
        signature = self.daemon.ask(pb.Request(sign_attributes=wanted)).value
        # Had the daemon written other bytes, the file would not verify.
        assert self.public_key.verifies(signature, message, algorithm)
        return signature
