"""What the worker reports about a card."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, Unavailable, Unsuitable


class Role(Enum):
    """One of the card's two keys, valued by its label. Each has its own PIN and certificate."""

    SIGN = "sign"
    AUTH = "auth"

    @staticmethod
    def of(label: str) -> "Role | None":
        return next((role for role in Role if role.value == label), None)

    @staticmethod
    def named(key_label: str) -> "Role":
        """The role that a request's `key_label` means."""
        if role := Role.of(key_label or Role.SIGN.value):
            return role
        raise BadInput("FIELD_INVALID", tr("A card's keys are labelled sign and auth."), field="key_label")

    @property
    def pin_name(self) -> str:
        return tr("signing password") if self is Role.SIGN else tr("authentication PIN")

    @property
    def max_tries(self) -> int:
        return 5 if self is Role.SIGN else 3


class CardKind(Enum):
    CARD = auto()
    ANDROID = auto()
    IPHONE = auto()


class Access(Enum):
    """What came of reading a certificate."""

    READ = auto()
    NEEDS_PIN = auto()
    ABSENT = auto()


@dataclass(frozen=True)
class Certificates:
    access: Access
    own: bytes = field(default=b"", repr=False)
    issuer: bytes = field(default=b"", repr=False)
    spki: bytes = field(default=b"", repr=False)


@dataclass(frozen=True)
class Card:
    reader: str
    kind: CardKind | None
    """None for a label that is not known here."""
    identity: bytes
    """A hash of the authentication certificate, which no two cards share, or else a random number."""
    recognisable: bool
    """False when that certificate is absent or needs the PIN: the card has a new identity each time."""


@dataclass(frozen=True)
class KeyReport:
    role: Role
    tries_left: int | None
    certificates: Certificates
    unlocked_until: datetime | None


@dataclass(frozen=True)
class CardReport:
    card: Card
    keys: tuple[KeyReport, ...]


def card_changed() -> Unavailable:
    return Unavailable(
        "CARD_CHANGED",
        tr(
            "The card was replaced or reset during the request, which stopped there. "
            "Check whose card is in the reader, and repeat it."
        ),
    )


def card_scheme_mismatch() -> Unsuitable:
    return Unsuitable("SCHEME_MISMATCH", tr("A card signs with rsa-pkcs1 only."), field="scheme")
