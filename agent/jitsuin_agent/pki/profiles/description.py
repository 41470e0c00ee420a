"""The result of describing a certificate. Text is as the certificate has it, control characters included."""

from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto

from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.profiles.birth_date import BirthDate


class Profile(Enum):
    X509 = auto()
    JPKI_CARD_SIGNING = auto()
    JPKI_PHONE_SIGNING = auto()
    JPKI_CARD_AUTHENTICATION = auto()
    JPKI_PHONE_AUTHENTICATION = auto()
    JPKI_SIGNING_CA = auto()
    JPKI_AUTHENTICATION_CA = auto()
    JPKI_OTHER = auto()
    """It has JPKI's names or identifiers, and is none of the six profiles."""
    REGISTRY_SUBSCRIBER = auto()
    REGISTRY_REGISTRAR = auto()


class JpkiEnvironment(Enum):
    PRODUCTION = auto()
    TEST = auto()


class Gender(Enum):
    MALE = "1"
    FEMALE = "2"
    UNKNOWN = "3"


class NameKind(Enum):
    """The choices of GeneralName (RFC 5280, 4.2.1.6), valued by their tag numbers."""

    OTHER_NAME = 0
    EMAIL = 1
    DNS = 2
    X400_ADDRESS = 3
    DIRECTORY = 4
    EDI_PARTY = 5
    URI = 6
    IP_ADDRESS = 7
    REGISTERED_ID = 8


@dataclass(frozen=True)
class GeneralName:
    kind: NameKind
    text: str = field(repr=False)
    """Empty when the value has no text form."""
    raw: bytes = field(repr=False)
    """The name's encoding; for an otherName, that of its value alone."""
    oid: str = ""


@dataclass(frozen=True)
class Policy:
    oid: str
    notices: tuple[str, ...] = ()
    statement_urls: tuple[str, ...] = ()


@dataclass(frozen=True)
class OrdinaryFields:
    """The parts of RFC 5280 that `Certificate` leaves unread. One that is unreadable is empty here."""

    subject: Name
    issuer: Name
    signature_algorithm: str
    key_usage: frozenset[KeyUsage]
    extended_key_usage: tuple[str, ...]
    is_ca: bool
    path_length: int | None
    subject_key_identifier: bytes
    authority_key_identifier: bytes
    subject_alt_names: tuple[GeneralName, ...]
    issuer_alt_names: tuple[GeneralName, ...]
    policies: tuple[Policy, ...]
    crl_distribution_points: tuple[GeneralName, ...]
    ocsp_urls: tuple[str, ...]
    ca_issuer_urls: tuple[str, ...]


@dataclass(frozen=True)
class Substitute:
    """A character that stands in for one outside JIS X 0208 and X 0212. Positions count from 1."""

    position: int
    character: str


@dataclass(frozen=True, repr=False)
class JpkiIdentity:
    """The holder of a signing certificate (基本4情報). It has no repr, so that it cannot slip into a log."""

    name: str
    family_name: str
    given_name: str
    former_surname: str
    alias: str
    name_substitutes: tuple[Substitute, ...]
    address: str
    address_substitutes: tuple[Substitute, ...]
    moved_abroad: bool
    moved_abroad_on: date | None
    gender: Gender | None
    birth_date: BirthDate | None


@dataclass(frozen=True, repr=False)
class RegistryIdentity:
    """A company and its representative. A registrar's own certificate has only `registrar`."""

    registrar: str = ""
    corporate_name: str = ""
    corporate_number: str = ""
    corporate_address: str = ""
    representative_name: str = ""
    representative_title: str = ""
    registry_office: str = ""
    officer_number: str = ""
    corporate_name_romaji: str = ""
    representative_name_romaji: str = ""
    notice: str = ""


@dataclass(frozen=True)
class Description:
    certificate: Certificate
    profile: Profile
    fields: OrdinaryFields
    findings: tuple[Finding, ...]
    jpki: JpkiIdentity | None = None
    jpki_environment: JpkiEnvironment | None = None
    genuine_jpki_root: bool = False
    registry: RegistryIdentity | None = None
