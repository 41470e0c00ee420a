"""What a caller may choose when signing XML, and what comes back."""

from dataclasses import dataclass, field
from enum import Enum

from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.xades.xml.c14n import Canonicalization
from jitsuin_agent.xades.xml.encoding import Reading


class Packaging(Enum):
    ENVELOPED = "enveloped"
    """Inside the first file, which is XML. Further files are referred to by name."""
    ENVELOPING = "enveloping"
    """The files, of any kind, are inside the signature."""
    DETACHED = "detached"
    """The files are referred to by name, and their digests are enough below the archive levels."""


@dataclass(frozen=True)
class SignOptions:
    level: Level = Level.BES
    """`Level.PLAIN` is XML-DSig with no XAdES properties."""
    packaging: Packaging = Packaging.ENVELOPED
    algorithm: SignatureAlgorithm | None = None
    """The key's usual one by default."""
    canonicalization: Canonicalization | None = None
    """By default exclusive for XAdES, and inclusive for plain XML-DSig."""
    properties: Properties = field(default_factory=Properties)
    timestamp_each_file: bool = False
    """With `properties.content_timestamp`: one IndividualDataObjectsTimeStamp for each signed thing."""
    signature_id: str = ""
    """Random by default."""
    parent: str = ""
    """Enveloped: the element to sign inside, as a name, a path or "#" and an ID. The root by default."""
    element_ids: tuple[str, ...] = ()
    """Enveloped: sign the elements with these IDs, and not the whole document."""
    escape_ids: bool = False
    """Percent-encode Japanese IDs in references."""
    allow_parallel: bool | None = None
    """Enveloped: leave the parent's other signatures uncovered, so that more can be added. By default on for
    XAdES, and off for plain XML-DSig, whose readers often lack the XPath filter that it takes."""
    reading: Reading = Reading.JIS
    egov: bool = False
    """The first file is an e-Gov application's kousei.xml, which `egov.sign` signs."""

    @property
    def is_plain(self) -> bool:
        return self.level is Level.PLAIN

    @property
    def method(self) -> Canonicalization:
        default = Canonicalization.INCLUSIVE if self.is_plain else Canonicalization.EXCLUSIVE
        return self.canonicalization or default


@dataclass(frozen=True)
class Signed:
    data: bytes
    signature_id: str
    warnings: tuple[Finding, ...] = ()
