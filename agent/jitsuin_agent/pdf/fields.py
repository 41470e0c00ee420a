"""Signature fields (ISO 32000-1, 12.7.4.5 and 12.8.1), and validation data (ISO 32000-2, 12.8.4.3)."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from jitsuin._language import tr
from jitsuin_agent.pdf.file.objects import WHITESPACE, Damaged, Malformed, Stream, read_text
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.validation.facts import ValidationData

MAX_SIGNATURES = 100
"""Signatures and document time-stamps together."""

STORE_KEYS = ("/Certs", "/CRLs", "/OCSPs")
_MAX_GROUPS = 32
_HEXADECIMAL = re.compile(rb"<([0-9A-Fa-f\s]*+)>")


class ByteRange(NamedTuple):
    start: int
    gap_start: int
    gap_end: int
    rest: int

    @property
    def end(self) -> int:
        """The length of the file that was signed, by its own account."""
        return self.gap_end + self.rest

    def gap(self, data: bytes) -> bytes | None:
        """The digits that it leaves out, provided that it is a whole revision less one hexadecimal string."""
        if not self.start == 0 < self.gap_start < self.gap_end < self.end <= len(data):
            return None
        gap = _HEXADECIMAL.fullmatch(data, self.gap_start, self.gap_end)
        is_whole = gap and data[self.gap_end : self.end].rstrip(WHITESPACE).endswith(b"%%EOF")
        return b"".join(gap[1].lower().split()) if gap and is_whole else None


class Signature(NamedTuple):
    """What every signature dictionary has, a document time-stamp's too."""

    form: Any
    """Its /SubFilter."""
    contents: bytes
    byte_range: ByteRange

    @property
    def is_timestamp(self) -> bool:
        return bool(self.form == "/ETSI.RFC3161")

    def is_whole(self, data: bytes) -> bool:
        """Whether it covers a whole revision less itself."""
        return self.byte_range.gap(data) == self.contents.hex().encode()


class Field(NamedTuple):
    name: str
    reference: Any
    widgets: tuple[Any, ...]
    """References to its annotations. A field is often its own."""
    is_signature: bool
    value: Any
    """The signature dictionary, or None while the field is empty."""
    groups: tuple[Any, ...]
    """The fields above it, nearest first."""

    def signature(self, revision: Revision) -> Signature | None:
        if self.value is None:
            return None
        contents = revision.get(self.value, "/Contents")
        numbers = [revision.get(number) for number in revision.members(self.value, "/ByteRange")]
        return Signature(
            revision.get(self.value, "/SubFilter"),
            contents if isinstance(contents, bytes) else b"",
            ByteRange(*numbers if list(map(type, numbers)) == [int] * 4 else [0] * 4),
        )


_FIELDS: WeakKeyDictionary[Revision, list[Field]] = WeakKeyDictionary()


def read_fields(revision: Revision) -> list[Field]:
    """Every field of the form that has no fields below it."""
    if revision not in _FIELDS:
        _FIELDS[revision] = list(
            _fields_from(revision, revision.members(revision.root, "/AcroForm", "/Fields"))
        )
    return _FIELDS[revision]


def loose_field(revision: Revision, annotation: Any) -> Field | None:
    """The signature that an annotation holds by itself, whether or not the form lists it."""
    is_alone = revision.get(annotation, "/Parent") is None and revision.get(annotation, "/Kids") is None
    return next((f for f in _fields_from(revision, [annotation] * is_alone) if f.value is not None), None)


def _fields_from(revision: Revision, top: list[Any]) -> Iterator[Field]:
    get, seen = revision.get, set()
    pending: list[tuple[Any, str, Any, tuple[Any, ...]]] = [(found, "", None, ()) for found in top[::-1]]
    while pending:
        reference, above, kind, groups = pending.pop()
        field = get(reference)
        if id(field) in seen or not isinstance(field, dict):
            continue
        seen.add(id(field))
        own, kind = read_text(get(field.get("/T"))), get(field.get("/FT")) or kind
        name = f"{above}.{own}" if above and own else above or own
        below, widgets = [], []
        for kid in revision.members(field["/Kids"]) if "/Kids" in field else ():
            if get(kid, "/T") is None:
                widgets.append(kid)
            else:
                below.append((kid, name, kind, (field, *groups[:_MAX_GROUPS])))
        pending += below[::-1]
        value = get(field.get("/V")) if kind == "/Sig" else None
        # Some forms give an empty field an empty value.
        value = value if isinstance(value, Damaged) or (isinstance(value, dict) and value) else None
        if not below or value is not None:
            yield Field(name, reference, tuple(widgets) or (reference,), kind == "/Sig", value, groups)


def read_store(revision: Revision) -> ValidationData:
    """The document security store, less what is damaged."""
    if "/DSS" not in revision.root:
        return ValidationData()
    listed = [revision.members(revision.root, "/DSS", key) for key in STORE_KEYS]
    cms.require_at_most(len(listed[0]), cms.MAX_CERTIFICATES, tr("certificates"))
    cms.require_at_most(len(listed[1] + listed[2]), cms.MAX_REVOCATION_VALUES, tr("CRLs and OCSP answers"))

    def contents(streams: list[Any]) -> Iterator[bytes]:
        for stream in map(revision.get, streams):
            with suppress(Malformed):
                yield from [revision.decode(stream)] if isinstance(stream, Stream) else ()

    encoded, crls, answers = (tuple(contents(streams)) for streams in listed)
    return ValidationData(cms.readable_certificates(encoded), crls, answers)
