"""The optional signed properties of a signature (RFC 5126, 5.8 to 5.11), whatever its format."""

from dataclasses import dataclass
from enum import Enum

from jitsuin_agent.algorithms import Digest


@dataclass(frozen=True)
class SignaturePolicy:
    """The policy that makes a signature EPES. An implied policy has no identifier."""

    identifier: str = ""
    """A dotted OID or, in XAdES, any URI."""
    digest: Digest | None = None
    """Of the policy document."""
    uri: str = ""
    notice: str = ""


class Commitment(Enum):
    """The commitment types of RFC 5126, 5.11.1, valued by the name that users type."""

    ORIGIN = "origin"
    RECEIPT = "receipt"
    DELIVERY = "delivery"
    SENDER = "sender"
    APPROVAL = "approval"
    CREATION = "creation"

    @property
    def oid(self) -> str:
        return f"1.2.840.113549.1.9.16.6.{list(Commitment).index(self) + 1}"

    @property
    def uri(self) -> str:
        return f"http://uri.etsi.org/01903/v1.2.2#ProofOf{self.value.capitalize()}"

    @staticmethod
    def find(identifier: str) -> "Commitment | None":
        """The standard type with this name, OID or URI."""
        return next((kind for kind in Commitment if identifier in (kind.value, kind.oid, kind.uri)), None)


@dataclass(frozen=True)
class SignerLocation:
    """Where the signer claims to be. CAdES has no field for `state` or `postal_code`."""

    country: str = ""
    locality: str = ""
    postal_address: tuple[str, ...] = ()
    state: str = ""
    postal_code: str = ""


@dataclass(frozen=True)
class ContentHints:
    """What the signed content is: content-hints in CAdES, and DataObjectFormat in XAdES."""

    description: str = ""
    content_type: str = ""
    """A dotted OID."""
    media_type: str = ""


@dataclass(frozen=True)
class ContentReference:
    """A link to another signature (RFC 2634, 2.11)."""

    content_type: str
    content_identifier: bytes
    signature_value: bytes


@dataclass(frozen=True)
class PdfClaims:
    """The texts of a PDF's signature dictionary (ISO 32000-1, table 252)."""

    name: str = ""
    reason: str = ""
    location: str = ""
    contact: str = ""


@dataclass(frozen=True)
class Properties:
    """What a signer asks to have signed along with the content, or what a signature was found to hold."""

    policy: SignaturePolicy | None = None
    commitments: tuple[str, ...] = ()
    """Each a `Commitment`'s value, or the OID or URI of another type."""
    location: SignerLocation | None = None
    claimed_roles: tuple[str, ...] = ()
    content_hints: ContentHints | None = None
    content_identifier: bytes | None = None
    content_reference: ContentReference | None = None
    content_timestamp: bool = False
    """Have the content time-stamped before it is signed. A stamp that is found is reported as a stamp."""
