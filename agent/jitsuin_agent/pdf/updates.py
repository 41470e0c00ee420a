"""Incremental updates (ISO 32000-1, 7.5.6): a signature or time-stamp in its field, and validation data."""

# pyHanko leaves many of its functions without types.
# mypy: allow-untyped-calls

from collections.abc import Callable
from io import BytesIO
from itertools import count
from typing import Any

from pyhanko.pdf_utils import generic
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.sign.signers.pdf_byterange import PdfSignedData

from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.pdf.changes import compare
from jitsuin_agent.pdf.fields import STORE_KEYS, read_fields
from jitsuin_agent.pdf.revision import Revision, damaged, entry, members, reading, resolve
from jitsuin_agent.pki.validation.facts import ValidationData

TOKEN_ROOM = 24 << 10
"""The bytes kept free for a time-stamp token."""
_PRINTED_AND_LOCKED = 132
_SIGNED_AND_APPEND_ONLY = 3


class _Real(generic.FloatObject):
    def __repr__(self) -> str:
        return f"{self:f}"


def convert(value: Any) -> Any:
    """A Python value as a PDF object. A `str` is a name; text is given as a `TextStringObject`."""
    if isinstance(value, generic.PdfObject):
        return value
    if isinstance(value, dict):
        return generic.DictionaryObject(
            {generic.NameObject(key): convert(item) for key, item in value.items()}
        )
    if isinstance(value, list):
        return generic.ArrayObject(map(convert, value))
    if isinstance(value, float):
        return generic.FloatObject(f"{value:.4f}")
    return generic.NameObject(value) if isinstance(value, str) else generic.NumberObject(value)


class Update(IncrementalPdfFileWriter):
    """One update of `data`. Build it inside `reading()`."""

    def __init__(self, data: bytes) -> None:
        # Without a line end, the first new object would be part of the %%EOF comment.
        self.base = Revision(data if data.endswith((b"\n", b"\r")) else data + b"\n")
        super().__init__(self.base.stream, prev=self.base)
        self.fields = read_fields(self.base)

    def _update_meta(self) -> None:
        """pyHanko would write its own name and the system's time over the document's metadata."""

    def free_name(self, stem: str) -> str:
        taken = {field.name.partition(".")[0] for field in self.fields}
        return next(name for number in count(1) if (name := f"{stem}{number}") not in taken)

    def add_field(self, name: str, page: Any = None, rectangle: list[float] | None = None) -> Any:
        """A new signature field, which is invisible unless it has a rectangle."""
        page = page or self.find_page_for_modification(0)[0]
        widget = {"/Type": "/Annot", "/Subtype": "/Widget", "/F": _PRINTED_AND_LOCKED, "/P": page}
        field = {"/FT": "/Sig", "/T": generic.TextStringObject(name), "/Rect": rectangle or [0, 0, 0, 0]}
        reference = self.add_object(convert(widget | field))
        # A fresh array, as pages may share one.
        self.put(resolve(page), "/Annots", [*members(entry(resolve(page), "/Annots")), reference])
        form = self.form()
        self.put(form, "/Fields", [*members(entry(form, "/Fields")), reference])
        return resolve(reference)

    def form(self) -> Any:
        if not isinstance(entry(self.root, "/AcroForm"), dict):
            self.put(self.root, "/AcroForm", self.add_object(convert({})))
        return entry(self.root, "/AcroForm")

    def put(self, dictionary: Any, key: str, value: Any) -> None:
        for name, kept in list(dict.items(dictionary)):
            # pyHanko would write these in another form, which can change what viewers make of them.
            if isinstance(kept, generic.TextStringObject):
                kept.force_output_encoding = kept.autodetected_encoding
            elif isinstance(kept, generic.FloatObject):
                dictionary[name] = _Real(kept)
        dictionary[generic.NameObject(key)] = convert(value)
        self.update_container(dictionary)

    def declare_pades(self) -> None:
        """ETSI EN 319 142-1, 5.6: before PDF 2.0, its entries are an extension."""
        declared = entry(self.root, "/Extensions")
        if self.base.input_version < (2, 0) and entry(declared, "/ESIC") is None:
            ours = {"/ESIC": {"/BaseVersion": "/1.7", "/ExtensionLevel": 2}}
            self.put(self.root, "/Extensions", (dict(dict.items(declared)) if declared else {}) | ours)

    def store(self, data: ValidationData) -> None:
        """Add to the document security store."""
        old = entry(self.root, "/DSS")
        store = dict(dict.items(old)) if isinstance(old, dict) else {"/Type": "/DSS"}
        values = ([found.raw for found in data.certificates], data.crls, data.ocsp_responses)
        for key, added in zip(STORE_KEYS, values, strict=True):
            streams = [self.add_object(generic.StreamObject(stream_data=raw)) for raw in added]
            if listed := members(entry(old, key)) + streams:
                store[key] = listed
        self.put(self.root, "/DSS", self.add_object(convert(store)))
        self.declare_pades()

    def finish(self) -> bytes:
        output = BytesIO()
        self.write(output)
        return self._checked(output.getvalue())

    def finish_signed(
        self, field: Any, value: PdfSignedData, hash_: Hash, make: Callable[[Digest], bytes]
    ) -> bytes:
        """Put `value` in `field`, and fill it with what `make` gives for the digest of the result."""
        with reading():
            self.put(field, "/V", self.add_object(value))
            self.put(self.form(), "/SigFlags", _SIGNED_AND_APPEND_ONLY)
            prepared, output = next(value.fill(self, hash_.value))
            self._checked(output.getvalue())
        contents = make(Digest(hash_, prepared.document_digest))
        if 2 * len(contents) > prepared.reserved_region_end - prepared.reserved_region_start - 2:
            raise Unavailable(
                "PDF_TIMESTAMP_TOO_LARGE",
                f"The TSA's token is larger than the {TOKEN_ROOM >> 10} KiB kept for it. Use another TSA.",
            )
        prepared.fill_reserved_region(output, contents)
        return bytes(output.getvalue())

    def _checked(self, result: bytes) -> bytes:
        """An update to a file with faulty cross-references can overwrite what is there."""
        if compare(Revision(self.base.data), Revision(result)):
            raise damaged("it cannot be added to without changing what it shows")
        return result
