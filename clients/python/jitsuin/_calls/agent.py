"""The library's entry point."""

from pathlib import Path
from typing import Self

from jitsuin._calls.approval import ApprovalCalls
from jitsuin._calls.card import CardCalls
from jitsuin._calls.egov import EgovCalls
from jitsuin._calls.extraction import ExtractionCalls
from jitsuin._calls.folders import FolderCalls
from jitsuin._calls.inspection import InspectionCalls
from jitsuin._calls.keys import KeyCalls
from jitsuin._calls.possession import PossessionCalls
from jitsuin._calls.registry import RegistryCalls
from jitsuin._calls.shinsei import ShinseiCalls
from jitsuin._calls.signing import SigningCalls
from jitsuin._calls.status import StatusCalls
from jitsuin._calls.timestamp import TimestampCalls
from jitsuin._transport.channel import Endpoint
from jitsuin._transport.connection import Connection


class Agent(
    StatusCalls,
    ShinseiCalls,
    KeyCalls,
    PossessionCalls,
    SigningCalls,
    ApprovalCalls,
    ExtractionCalls,
    TimestampCalls,
    EgovCalls,
    FolderCalls,
    InspectionCalls,
    RegistryCalls,
    CardCalls,
):
    """A connection to an agent, made by `connect`. Threads may share it; a forked child may not."""

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connect(
    address: str | Path | None = None,
    *,
    credentials: str | Path | None = None,
    timeout: float = 60,
    retries: int = 6,
    deadline: float | None = None,
    language: str | None = None,
) -> Agent:
    """Open a connection, which is first used by the first call.

    `address` is a socket's path, "HOST:PORT", or any gRPC target. It defaults to JITSUIN_AGENT, and then to the
    socket in JITSUIN_HOME. TCP needs `credentials` or JITSUIN_CREDENTIALS: a folder with ca.crt, tls.crt and tls.key.

    `timeout` is the seconds that each call may take; calls that take long by nature add to it, such as 120 for
    time-stamp authorities and CAs. `deadline` is the most seconds for one use of a method, with its retries, and
    nothing adds to it. A call that is safe to repeat, and brings no PIN, is tried up to `retries` more times
    while the agent or token is unavailable.

    With `language="ja"`, the agent writes its errors, warnings and problems in Japanese. The locale plays no part.
    """
    return Agent(Connection(Endpoint.choose(address, credentials), timeout, retries, deadline, language))
