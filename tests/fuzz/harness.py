"""The table of targets, and the conditions under which one input is tried."""

import os
import socket
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from unittest.mock import patch

from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import AgentError
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.network import Network, NetworkError, Response
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation import paths
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.fetching import RevocationSource
from support.blocking import Blocking
from support.pki import Clock, Pki

NOW = datetime(2027, 4, 1, 3, tzinfo=UTC)
MAX_SIZE = 100_000
TARGETS = {}


@dataclass(frozen=True)
class Target:
    parse: Callable[[bytes], object]
    own_seeds: Callable[[], list[bytes]]
    sample_patterns: tuple[str, ...]
    weight: int
    """Its share of the fuzzer's time."""

    def seeds(self):
        folder = os.environ.get("JITSUIN_SAMPLES")
        found = [path for pattern in self.sample_patterns if folder for path in Path(folder).glob(pattern)]
        samples = [path.read_bytes() for path in sorted(found) if path.is_file()]
        return [*self.own_seeds(), *(sample for sample in samples if len(sample) < MAX_SIZE // 3)]

    def attempt(self, data):
        """Whatever this raises is a finding."""
        real, lenient = PublicKey.verifies_digest, zlib.crc32(data) % 8 != 0

        # Whoever brings an anchor can sign anything, so most inputs are let past the signature checks.
        def verifies(*arguments):
            return real(*arguments) or lenient

        with (
            patch.object(PublicKey, "verifies_digest", verifies),
            patch.object(socket, "getaddrinfo", _offline),
            patch.object(socket.socket, "connect", _offline),
        ):
            try:
                self.parse(data)
            except AgentError as error:
                f"{error.message}{error.field}".encode()  # A status cannot carry a lone surrogate.
            finally:
                paths.issued_by.cache_clear()


def target(seeds, *sample_patterns, weight=1):
    """Enter a function of bytes in the table. `seeds` makes well-formed inputs."""

    def enter(parse):
        TARGETS[parse.__name__] = Target(parse, cache(seeds), sample_patterns, weight)
        return parse

    return enter


def _offline(*_, **__):
    raise AssertionError("A target tried to use the network.")


def each(*steps):
    """Take every step, although an earlier one is refused."""
    for step in steps:
        with suppress(AgentError):
            step()


def text(data):
    """As a request can carry it."""
    return data.decode(errors="replace")


@cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="jitsuin-fuzz-")


def scratch():
    return Path(_scratch().name)


def saved(name, data):
    path = scratch() / name
    path.write_bytes(data)
    return path


class Answering(Network):
    """Takes its answers from a function of the URL and the request."""

    def __init__(self, answer):
        super().__init__()
        vars(self)["answer"] = answer

    async def post(self, url, body, content_type, **_):
        return Response(200, content_type, (), self.answer(url, body))

    async def get(self, url, **_):
        return await self.post(url, b"", "application/pkix-crl")

    async def ldap(self, url, **_):
        return [self.answer(url, b"")]


class MemoryPki(Pki):
    """The practice PKI without its server."""

    def __init__(self):
        super().__init__("http://ca.example", Clock(NOW))
        self.network = Answering(self._answer)

    def _answer(self, url, request):
        if self.route(url) not in self.routes:
            raise NetworkError("NETWORK_UNREACHABLE", "There is no such service.")
        return self.routes[self.route(url)](request)

    def validator(self, **options):
        self.source = RevocationSource(self.network)
        return super().validator(**options)

    def extender(self, **policy):
        return Extender(self.validator(**policy), Blocking(TimestampClient(self.tsa.url, self.network)))


pki = cache(MemoryPki)


@cache
def signer():
    return pki().signer(key_type=KeyType.P256)
