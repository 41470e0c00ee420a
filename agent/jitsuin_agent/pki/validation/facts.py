"""What a format gathers from a signature, with no trust, clock or network. The validator decides from these.

Things are identified by their bytes. A stamp says what it protects by listing those bytes in `protects`, so
one stamp can protect parts of several signatures, as a PDF's document time-stamp does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum

from jitsuin_agent.algorithms import Hash, SignatureAlgorithm
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import PdfClaims, Properties
from jitsuin_agent.pki.references import CertificateReference, RevocationReference
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.verdicts import Check, Problem, indeterminate


class Format(Enum):
    """Plain CMS counts as CAdES, and plain XML-DSig as XAdES, at `Level.PLAIN`."""

    CADES = "cades"
    XADES = "xades"
    PDF = "pdf"
    NONE = "none"
    """An answer to a login challenge, or a certificate alone."""


class StampKind(Enum):
    CONTENT = "content"
    ALL_DATA_OBJECTS = "all_data_objects"
    INDIVIDUAL_DATA_OBJECTS = "individual_data_objects"
    SIGNATURE = "signature"
    X1 = "x1"
    """Over the signature, its time-stamps and the references: SigAndRefsTimeStamp in XAdES."""
    X2 = "x2"
    """Over the references alone: RefsOnlyTimeStamp in XAdES."""
    ARCHIVE_V1 = "archive_v1"
    ARCHIVE_V2 = "archive_v2"
    ARCHIVE_V3 = "archive_v3"
    ARCHIVE = "archive"
    """XAdES's ArchiveTimeStamp, in any namespace."""
    DOCUMENT = "document"
    """A PDF's document time-stamp. List it under every signature that it follows."""

    @property
    def is_archive(self) -> bool:
        return self is StampKind.DOCUMENT or self.value.startswith("archive")

    @property
    def covers_signature(self) -> bool:
        """Whether the stamp shows that the signature value existed."""
        return self.is_archive or self in (StampKind.SIGNATURE, StampKind.X1)

    @property
    def precedes_signature(self) -> bool:
        return self in (StampKind.CONTENT, StampKind.ALL_DATA_OBJECTS, StampKind.INDIVIDUAL_DATA_OBJECTS)


@dataclass(frozen=True)
class ValidationData:
    """Certificates and revocation data. `a + b` joins and `a - b` removes, by bytes and keeping order."""

    certificates: tuple[Certificate, ...] = ()
    crls: tuple[bytes, ...] = ()
    ocsp_responses: tuple[bytes, ...] = ()
    """From a file, an OCSPResponse or a BasicOCSPResponse as stored. From the `Extender`, always the former;
    `ocsp.OcspResponse(raw).basic` gives the latter."""

    @classmethod
    def join(cls, parts: Sequence["ValidationData"]) -> "ValidationData":
        return cls(
            tuple({found: None for part in parts for found in part.certificates}),
            tuple({found: None for part in parts for found in part.crls}),
            tuple({found: None for part in parts for found in part.ocsp_responses}),
        )

    @classmethod
    def in_lists(cls, signed: cms.SignedData) -> "ValidationData":
        """What the certificates and crls fields hold."""
        return cls(signed.certificates, signed.crls, signed.ocsp_responses)

    def __add__(self, other: "ValidationData") -> "ValidationData":
        return self.join((self, other))

    def __sub__(self, other: "ValidationData") -> "ValidationData":
        held = set(other.encodings())
        return ValidationData(
            tuple(found for found in self.certificates if found.raw not in held),
            tuple(found for found in self.crls if found not in held),
            tuple(found for found in self.ocsp_responses if found not in held),
        )

    def __bool__(self) -> bool:
        return bool(self.certificates or self.crls or self.ocsp_responses)

    def encodings(self) -> Iterator[bytes]:
        yield from (certificate.raw for certificate in self.certificates)
        yield from self.crls
        yield from self.ocsp_responses


@dataclass(frozen=True)
class StampFacts:
    """One time-stamp of a signature. The validator checks the token's own signature."""

    kind: StampKind
    token: Token | None
    """None if it cannot be read; then give the reason in `problems`."""
    imprint: Check
    """Whether the token is over the data that its kind calls for. UNKNOWN for lack of the content."""
    protects: frozenset[bytes] = frozenset()
    """What the imprint covers, of: earlier tokens (`Token.raw`), CRLs and OCSP answers (as in `data`), and
    counter-signatures (`SignatureFacts.encodings()`). An X type 1 stamp lists the signature time-stamps. The
    signature's own value follows from `kind`, and what is inside a protected token is protected with it."""
    proves_nothing: bool = False
    """The imprint matches, but its hash index names something that is no longer in the file."""
    problems: tuple[Problem, ...] = ()
    findings: tuple[Finding, ...] = ()
    is_borrowed: bool = False
    """It belongs to another signature, which covers this one. It can help this one, and not harm it."""

    @classmethod
    def unreadable(cls, kind: StampKind, message: str) -> "StampFacts":
        return cls(kind, None, Check.UNKNOWN, problems=(indeterminate("TIMESTAMP_MALFORMED", message),))


@dataclass(frozen=True)
class Covered:
    """One thing that a signature covers, for the report: a file, an element, a PDF revision."""

    name: str
    """Such as "contract.pdf", "#構成情報", "the attached content" or "revision 2"."""
    matches: Check
    detail: str = ""
    """Such as the transforms, or the byte range."""


@dataclass(frozen=True)
class SignatureFacts:
    """One signer or counter-signer."""

    format: Format
    level: Level
    value: bytes
    """The signature value."""
    certificate: Certificate | None
    intact: Check
    """The signature value and every content digest. Say in `problems` why it did not pass."""
    binding: Check
    """Whether the signed signing-certificate property names `certificate`; UNKNOWN when there is none.
    The validator reports a failure."""
    algorithm: SignatureAlgorithm | None = None
    hashes: tuple[Hash, ...] = ()
    """The hashes of the content digests. The validator reports weak ones."""
    identifier: str = ""
    """The signature's XML Id, PDF field name, or place in a CMS file, such as "2.1"."""
    claimed_time: datetime | None = None
    properties: Properties = field(default_factory=Properties)
    pdf_claims: PdfClaims = field(default_factory=PdfClaims)
    covers: tuple[Covered, ...] = ()
    certificate_references: tuple[CertificateReference, ...] = ()
    revocation_references: tuple[RevocationReference, ...] = ()
    data: ValidationData = ValidationData()
    """All that the file holds for this signature. The validator adds what is inside tokens, and for a
    counter-signature what its parent holds."""
    timestamps: tuple[StampFacts, ...] = ()
    """In the order they were added."""
    counter_signatures: tuple["SignatureFacts", ...] = ()
    problems: tuple[Problem, ...] = ()
    """What the format found that makes this signature invalid or indeterminate."""
    findings: tuple[Finding, ...] = ()
    """Warnings, which leave the verdict alone."""
    has_signer: bool = True
    signed_message: bytes = b""
    """What the key signed: the signed attributes, or the canonical SignedInfo."""

    @classmethod
    def of_timestamps(
        cls, format: Format, timestamps: Sequence[StampFacts], data: ValidationData
    ) -> "SignatureFacts":
        """Time-stamps that stand alone. They are validated and extended as a signer's are, and reported apart."""
        return cls(
            format,
            Level.T,
            b"",
            None,
            Check.PASSED,
            Check.UNKNOWN,
            data=data,
            timestamps=tuple(timestamps),
            has_signer=False,
        )

    @classmethod
    def of_certificate(cls, certificate: Certificate, data: ValidationData) -> "SignatureFacts":
        """A certificate alone. It is validated as a signer's is."""
        return cls(Format.NONE, Level.PLAIN, b"", certificate, Check.PASSED, Check.UNKNOWN, data=data)

    @classmethod
    def unreadable(
        cls, format: Format, identifier: str, problem: Problem, value: bytes = b""
    ) -> "SignatureFacts":
        intact = Check.given(problem)
        return cls(
            format,
            Level.PLAIN,
            value,
            None,
            intact,
            Check.UNKNOWN,
            identifier=identifier,
            problems=(problem,),
        )

    def encodings(self) -> Iterator[bytes]:
        """What a stamp over the whole of this signature protects, for `StampFacts.protects`."""
        yield self.value
        yield from self.data.encodings()
        yield from (stamp.token.raw for stamp in self.timestamps if stamp.token)
        for counter_signature in self.counter_signatures:
            yield from counter_signature.encodings()


@dataclass(frozen=True)
class Link:
    """A certificate with the revocation data that vouches for it. An anchor has none."""

    certificate: Certificate
    crls: tuple[bytes, ...] = ()
    ocsp_responses: tuple[bytes, ...] = ()
    """Each a whole OCSPResponse."""


@dataclass(frozen=True)
class Evidence:
    """All that shows one certificate to be valid."""

    links: tuple[Link, ...]
    """The certificate itself, its issuers up to the anchor, and then the signers of the revocation data.
    That is the order of complete-revocation-references (RFC 5126, 6.2.2)."""

    @property
    def data(self) -> ValidationData:
        parts = [ValidationData((link.certificate,), link.crls, link.ocsp_responses) for link in self.links]
        return ValidationData.join(parts)
