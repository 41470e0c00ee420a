"""The values that both the daemon and a worker read and write."""

from collections.abc import Iterable

from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.pki.caches import certificate_cache
from jitsuin_agent.pki.certificate import Certificate

_certificate = certificate_cache(256)(Certificate)


def digest_message(digest: Digest) -> pb.Digest:
    return pb.Digest(hash=digest.algorithm.value, value=digest.value)


def read_any_digest(message: pb.Digest) -> Digest:
    """In any hash that the agent knows, and not only those that it signs with."""
    return Digest(Hash(message.hash), message.value)


def read_chain(encodings: Iterable[bytes]) -> tuple[Certificate, ...]:
    return tuple(map(_certificate, encodings))
