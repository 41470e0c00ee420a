"""What a document worker asks of a signature format."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol, TypeVar

from jitsuin._language import tr
from jitsuin.v1 import signing_pb2
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.content import Content
from jitsuin_agent.errors import AgentError, BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts

T = TypeVar("T")


@dataclass(frozen=True)
class Received:
    """A signature's file, with the documents that came beside it."""

    signature: Content
    contents: Sequence[Content]
    signature_id: str = ""
    """One signer in the file, where the work is about one."""
    password: str = field(default="", repr=False)
    """Of an encrypted PDF."""


@dataclass(frozen=True)
class SignatureParameters:
    """What every signature of one request is to be."""

    level: Level
    properties: Properties
    extender: Extender
    options: signing_pb2.SignOptions
    """As received, for what only one format takes."""

    @property
    def level_made(self) -> Level:
        """A policy makes BES into EPES."""
        return Level.EPES if self.level is Level.BES and self.properties.policy else self.level


@dataclass(frozen=True)
class Signing:
    """One signature to make."""

    parameters: SignatureParameters
    signer: Signer
    algorithm: SignatureAlgorithm
    now: datetime


@dataclass(frozen=True)
class Written:
    """A signature's file. Pieces may be views of a large input, and so are never joined."""

    pieces: Sequence[bytes | memoryview]
    level: Level
    findings: Sequence[Finding] = ()
    content_offset: int | None = None
    """Where the client must insert the document, if the pieces lack it."""
    error: AgentError | None = None
    """Why it is below the level that was asked for."""


class SignatureFormat(Protocol):
    def check(self, parameters: SignatureParameters) -> None:
        """Refuse what the format cannot do. It is called before a key is opened, and so before a PIN is tried."""

    def sign(self, signing: Signing, contents: Sequence[Content]) -> Written: ...

    def add_signature(self, signing: Signing, received: Received, *, counter_sign: bool) -> Written:
        """Sign beside the signers of a file, or counter-sign one of them."""

    def gather(
        self, received: Received, certificates: Sequence[Certificate], *, ask_for_contents: bool
    ) -> Sequence[SignatureFacts]:
        """The facts of each signer. `certificates` may hold one that the file leaves out."""

    def extend(self, received: Received, level: Level, extender: Extender) -> Written: ...

    def extract(self, received: Received, number: int) -> Sequence[bytes | memoryview]:
        """The pieces of a document inside the file, unchecked. `number` is as for `choose`."""


def choose(documents: Sequence[T], number: int) -> T:
    """`number` counts from 1, and may be 0 where there is only one."""
    if not documents:
        raise BadInput(
            "NOTHING_TO_EXTRACT",
            tr("The file holds no document of its own: it is detached, or it is itself the signed document."),
            field="signature",
        )
    if number > len(documents) or (not number and len(documents) > 1):
        raise BadInput(
            "FIELD_INVALID",
            tr("Say which document to extract, with `number` from 1 to {count}.", count=len(documents)),
            field="number",
        )
    return documents[number - 1]


def not_applicable(field: str, case: str) -> BadInput:
    return BadInput(
        "OPTION_NOT_APPLICABLE",
        tr("`{field}` does not apply to {case}. Leave it out.", field=field, case=case),
        field=field,
    )
