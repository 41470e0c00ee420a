"""What a caller may choose when signing a PDF, and what comes back."""

from dataclasses import dataclass, field
from enum import IntEnum

from jitsuin._language import tr
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties

MAX_SIZE = 256 << 20
MAX_TEXT = 1000


def too_large(what: str) -> BadInput:
    return BadInput(
        "TOO_LARGE", tr("The PDF has more than {what}. Split it, or sign it detached with CAdES.", what=what)
    )


def check_size(size: int) -> None:
    if size > MAX_SIZE:
        raise too_large(f"{MAX_SIZE >> 20} MiB")


class Certification(IntEnum):
    """What a certification signature permits after it, valued by /P (ISO 32000-1, table 254)."""

    NO_CHANGES = 1
    """Only validation data and document time-stamps."""
    FORMS = 2
    """Also filling in and signing."""
    ANNOTATIONS = 3


@dataclass(frozen=True)
class Seal:
    """A picture of a seal (印影). Lengths are millimetres on the page as it is shown."""

    image: bytes
    """PNG, JPEG, TIFF, GIF or BMP. Its transparency is kept; where it has none, its paper is left out."""
    page: int = 1
    """Counted from 1, or from -1 for the last."""
    left: float | None = None
    """From the left edge to the picture. By default the picture ends 15 mm from the right edge, or
    goes beside the seals that are there."""
    top: float = 15
    width: float = 21

    @property
    def is_placed(self) -> bool:
        return self != Seal(self.image)


@dataclass(frozen=True)
class SignOptions:
    level: Level = Level.BES
    """BES, T, LT or LTA."""
    pades: bool | None = None
    """Write ETSI.CAdES.detached and not adbe.pkcs7.detached. By default, from level T up."""
    algorithm: SignatureAlgorithm | None = None
    name: str = ""
    """The /Name entry. By default the card holder's or representative's name, or else the common name."""
    reason: str = ""
    location: str = ""
    contact: str = ""
    field_name: str = ""
    """An empty signature field to fill, or the name of a new one."""
    seal: Seal | None = None
    properties: Properties = field(default_factory=Properties)
    certify: Certification | None = None
    password: str = field(default="", repr=False)
    """The password that opens an encrypted PDF, or its owner's, which also lifts its permissions."""


@dataclass(frozen=True)
class Signed:
    data: bytes
    field_name: str
    findings: tuple[Finding, ...] = ()
