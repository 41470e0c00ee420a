"""Signature fields (ISO 32000-1, 12.7.4.5 and 12.8.1), and validation data (ISO 32000-2, 12.8.4.3)."""

import re
from dataclasses import dataclass
from typing import Any

from jitsuin_agent.pdf.revision import WHITESPACE, Revision, entry, members, octets, resolve
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.validation.facts import ValidationData

MAX_SIGNATURES = 100
"""Signatures and document time-stamps together."""

NO_CHANGES = 1
"""The DocMDP permission that allows only validation data and document time-stamps."""
ANNOTATIONS_ALLOWED = 3

STORE_KEYS = ("/Certs", "/CRLs", "/OCSPs")
_MAX_GROUPS = 32
_HEX = re.compile(rb"<([0-9A-Fa-f\s]*+)>")


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    reference: Any
    widgets: tuple[Any, ...]
    """References to its annotations. A field is often its own."""
    is_signature: bool
    value: Any
    """The signature dictionary, or None while the field is empty."""
    groups: tuple[Any, ...]
    """The fields above it, nearest first."""

    @property
    def is_timestamp(self) -> bool:
        return bool(entry(self.value, "/SubFilter") == "/ETSI.RFC3161")

    @property
    def contents(self) -> bytes:
        return octets(entry(self.value, "/Contents"))

    @property
    def byte_range(self) -> tuple[int, ...]:
        found = [resolve(number) for number in members(entry(self.value, "/ByteRange"))]
        return tuple(map(int, found)) if len(found) == 4 and all(isinstance(n, int) for n in found) else ()

    @property
    def end(self) -> int:
        """The length of the file that was signed, by its own account."""
        return sum(self.byte_range[2:])

    def signed_bytes(self, data: bytes) -> bytes | None:
        """What the ByteRange names, provided that this is a whole revision less the signature itself."""
        if not self.byte_range:
            return None
        start, gap_start, gap_end, _ = self.byte_range
        if not start == 0 < gap_start < gap_end < self.end <= len(data):
            return None
        gap = _HEX.fullmatch(data, gap_start, gap_end)
        if gap is None or b"".join(gap[1].lower().split()) != self.contents.hex().encode():
            return None
        if not data[max(gap_end, self.end - 1024) : self.end].rstrip(WHITESPACE).endswith(b"%%EOF"):
            return None
        return data[:gap_start] + data[gap_end : self.end]

    @property
    def permission(self) -> int | None:
        """What a certifying or locking signature allows after it (12.8.2.2)."""
        found = [entry(entry(resolve(self.reference), "/Lock"), "/P")]
        for reference in map(resolve, members(entry(self.value, "/Reference"))):
            stated = entry(entry(reference, "/TransformParams"), "/P")
            found.append(stated or 2 if entry(reference, "/TransformMethod") == "/DocMDP" else stated)
        return min((int(level) for level in found if isinstance(level, int)), default=None)


def read_fields(revision: Revision) -> list[Field]:
    """Every field that has no fields below it."""
    found, seen = [], set()
    pending: list[tuple[Any, str, Any, tuple[Any, ...]]] = [
        (reference, "", None, ())
        for reference in members(entry(entry(revision.root, "/AcroForm"), "/Fields"))
    ]
    while pending:
        reference, above, kind, groups = pending.pop()
        field = resolve(reference)
        if id(field) in seen or not isinstance(field, dict):
            continue
        seen.add(id(field))
        own = entry(field, "/T")
        name = ".".join(filter(None, (above, str(own) if isinstance(own, str) else "")))
        kind, kids = entry(field, "/FT") or kind, members(entry(field, "/Kids"))
        below = [kid for kid in kids if entry(resolve(kid), "/T") is not None]
        lineage = (field, *groups[:_MAX_GROUPS])
        pending += [(kid, name, kind, lineage) for kid in below]
        value = entry(field, "/V") if kind == "/Sig" else None
        if not below or value is not None:
            widgets = tuple(kid for kid in kids if entry(resolve(kid), "/T") is None) or (reference,)
            found.append(Field(name, reference, widgets, kind == "/Sig", value, groups))
    return found[::-1]


def signed_fields(revision: Revision) -> list[Field]:
    """The signatures and document time-stamps, oldest first."""
    signed = [field for field in read_fields(revision) if field.value is not None]
    cms.require_at_most(len(signed), MAX_SIGNATURES, "signatures and document time-stamps")
    return sorted(signed, key=lambda field: field.end)


def read_store(revision: Revision) -> ValidationData:
    """The document security store."""
    store = entry(revision.root, "/DSS")
    listed = [members(entry(store, key)) for key in STORE_KEYS]
    cms.require_at_most(len(listed[0]), cms.MAX_CERTIFICATES, "certificates")
    cms.require_at_most(len(listed[1] + listed[2]), cms.MAX_REVOCATION_VALUES, "CRLs and OCSP answers")
    encoded, crls, answers = (
        tuple(bytes(stream.data) for stream in map(resolve, streams) if hasattr(stream, "encoded_data"))
        for streams in listed
    )
    return ValidationData(cms.readable_certificates(encoded), crls, answers)
