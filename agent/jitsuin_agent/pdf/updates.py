"""What we append to a PDF: a signature or time-stamp in its field, and validation data."""

import copy
import re
import zlib
from collections.abc import Callable
from itertools import count
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.pdf import mac, pdfa
from jitsuin_agent.pdf.changes.comparison import changes_between
from jitsuin_agent.pdf.fields import MAX_SIGNATURES, STORE_KEYS, ByteRange, read_fields
from jitsuin_agent.pdf.file.objects import Damaged, Malformed, Reference, Stream, Verbatim, write_text
from jitsuin_agent.pdf.file.pages import first_page
from jitsuin_agent.pdf.file.revision import DEFINITION, Revision, reading
from jitsuin_agent.pdf.file.writer import Writer
from jitsuin_agent.pdf.history import History
from jitsuin_agent.pdf.signed_bytes import SignedBytes
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.validation.facts import ValidationData

TOKEN_ROOM = 24 << 10
"""The bytes kept free for a time-stamp token."""
_PRINTED_AND_LOCKED = 132
_SIGNED_AND_APPEND_ONLY = 3
_VERSION = re.compile(r"[0-9]\.[0-9]")


class Update(Writer):
    """One update of a PDF. Build it inside `reading()`."""

    def __init__(self, data: bytes, password: str = "") -> None:
        self.history, self._password = History(data, password), password
        base = self.history.latest
        if not self.history.is_readable or DEFINITION.search(base.data, base.data.rfind(b"%%EOF")):
            raise Malformed(tr("Its last update cannot be read."))
        super().__init__(base)
        self.fields = read_fields(base)

    def root(self) -> dict[str, Any]:
        return self.edit(self.trailer["/Root"])

    def form(self) -> dict[str, Any]:
        stated: dict[str, Any] | Reference = self.get(self.trailer, "/Root").get("/AcroForm")
        if _is_replaceable(self.get(stated), dict):
            self.root()["/AcroForm"] = stated = self.add({})
        if not isinstance(stated, dict):
            return self.edit(stated)
        if stated is self.base.root["/AcroForm"]:
            self.root()["/AcroForm"] = stated = copy.copy(stated)
        return stated

    def free_name(self, stem: str) -> str:
        fields = [*self.fields, *(entry.field for entry in self.history.entries)]
        taken = {field.name.partition(".")[0] for field in fields}
        return next(name for number in count(1) if (name := f"{stem}{number}") not in taken)

    def add_field(
        self, name: str, page: Reference | None = None, rectangle: list[Any] | None = None
    ) -> Reference:
        """A new signature field, which is invisible unless it has a rectangle."""
        widget: dict[str, Any] = {
            "/Subtype": "/Widget",
            "/FT": "/Sig",
            "/T": write_text(name),
            "/Rect": rectangle or [0, 0, 0, 0],
        }
        if not rectangle and pdfa.limits(self.base).wants_every_appearance:
            blank = {"/Type": "/XObject", "/Subtype": "/Form", "/BBox": [0, 0, 0, 0], "/Resources": {}}
            widget["/AP"] = {"/N": self.add(Stream.of(blank, b""))}
        reference = self.annotate(page or first_page(self.base), widget)
        self._append(self.form(), "/Fields", reference)
        return reference

    def annotate(self, page: Reference, entries: dict[str, Any]) -> Reference:
        reference = self.add({"/Type": "/Annot", "/F": _PRINTED_AND_LOCKED, "/P": page} | entries)
        self._append(self.edit(page), "/Annots", reference)
        return reference

    def add_stream(self, entries: dict[str, Any], content: bytes) -> Reference:
        return self.add(Stream.of(entries | {"/Filter": "/FlateDecode"}, zlib.compress(content)))

    def declare_pades(self) -> None:
        """ETSI EN 319 142-1, 5.6: before PDF 2.0, its entries are an extension of PDF 1.7."""
        base = self.base
        header = base.data[:1100].partition(b"%PDF-")[2][:3].decode("latin-1")
        version = max(_VERSION.findall(f"{header} {base.get(base.root, '/Version')}"), default="")
        declared = self.get(self.trailer, "/Root", "/Extensions")
        if version < "2.0" and self.get(declared, "/ESIC") is None:
            ours = {"/ESIC": {"/BaseVersion": "/1.7", "/ExtensionLevel": 2}}
            self.root()["/Extensions"] = (declared if isinstance(declared, dict) else {}) | ours
            self.root().update({"/Version": "/1.7"} if version < "1.7" else {})

    def store(self, data: ValidationData) -> None:
        """Add to the document security store."""
        old = self.base.get(self.base.root, "/DSS")
        store = dict(old) if isinstance(old, dict) else {"/Type": "/DSS"}
        values = ([found.raw for found in data.certificates], data.crls, data.ocsp_responses)
        for key, added in zip(STORE_KEYS, values, strict=True):
            if listed := self.base.members(old, key) + [self.add(Stream.of({}, raw)) for raw in added]:
                store[key] = listed
        self.root()["/DSS"] = self.add(store)
        self.declare_pades()

    def add_signature(self, field: Reference, entries: dict[str, Any]) -> Reference:
        """Give `field` its signature dictionary, which `finish_signed` completes."""
        cms.require_at_most(
            len(self.history.entries) + 1, MAX_SIGNATURES, tr("signatures and document time-stamps")
        )
        self.edit(field)["/V"] = signature = self.add({"/Filter": "/Adobe.PPKLite"} | entries)
        self.form()["/SigFlags"] = _SIGNED_AND_APPEND_ONLY
        return signature

    def finish(self) -> bytes:
        if (key := mac.wrapping_key(self.base.encryption)) is None:
            return bytes(self._checked(self.write()))
        code = self.trailer["/AuthCode"] = {"/MACLocation": "/Standalone"}
        output, byte_range = self._write_with_gap(code, "/MAC", len(mac.token(key, Hash.SHA256.of(b""))))
        return _filled(
            output, byte_range, mac.token(key, SignedBytes(output).digest(byte_range, Hash.SHA256))
        )

    def finish_signed(
        self, signature: Reference, room: int, hash_: Hash, make: Callable[[Digest], bytes]
    ) -> bytes:
        """Fill `signature` with the CMS that `make` gives for the digest of the result, in `room` bytes."""
        with reading(self.base.data):
            if key := mac.wrapping_key(self.base.encryption):
                self.trailer["/AuthCode"] = {"/MACLocation": "/AttachedToSig", "/SigObjRef": signature}
                room += mac.ROOM
            output, byte_range = self._write_with_gap(self.edit(signature), "/Contents", room)
        signed = SignedBytes(output)
        contents = make(signed.digest(byte_range, hash_))
        if key:
            contents = mac.attach(contents, key, signed.digest(byte_range, Hash.SHA256))
        if len(contents) > room:
            raise Unavailable(
                "PDF_TIMESTAMP_TOO_LARGE",
                tr(
                    "The TSA's token is larger than the {token_room} KiB kept for it. Use another TSA.",
                    token_room=TOKEN_ROOM >> 10,
                ),
            )
        return _filled(output, byte_range, contents)

    def _append(self, holder: dict[str, Any], key: str, member: Reference) -> None:
        """A fresh array, as pages may share one."""
        present = self.get(holder, key)
        present = [] if _is_replaceable(present, list) else present
        if type(present) is not list or key in getattr(holder, "first", ()):
            raise Malformed(tr("Its {key} cannot be read.", key=key))
        holder[key] = [*present, member]

    def _write_with_gap(self, holder: dict[str, Any], key: str, room: int) -> tuple[bytearray, ByteRange]:
        """The file with zeros under `key`, and beside them a ByteRange of all the rest."""
        gap, numbers = b"<%b>" % (b"00" * room), b"[%b]" % (b" " * 36)
        holder |= {key: Verbatim(gap), "/ByteRange": Verbatim(numbers)}
        output = self.write()
        gap_end = output.rindex(b">\n/ByteRange " + numbers) + 1
        byte_range = ByteRange(0, gap_end - len(gap), gap_end, len(output) - gap_end)
        at = output.index(numbers, gap_end)
        output[at : at + len(numbers)] = (b"[%d %d %d %d]" % byte_range).ljust(len(numbers))
        return self._checked(output, byte_range), byte_range

    def _checked(self, result: bytearray, *own: ByteRange) -> bytearray:
        """Nothing that we add may count against a signature, or rest on a repair that viewers make."""
        if self.history.entries:
            new = Revision.open(bytes(result), self._password)
            if any(changes_between([new.until(self.base.end), new], set(own))):
                raise Malformed(tr("It cannot be added to without changing what was signed."))
        elif self.base.misplaced:
            raise Malformed(tr("Its objects are not where it lists them."))
        return result


def _is_replaceable(value: Any, due: type) -> bool:
    """It is missing or of the wrong type. Viewers draw nothing from it, and no repair would put it right."""
    return not isinstance(value, due | Damaged | Reference)


def _filled(output: bytearray, byte_range: ByteRange, contents: bytes) -> bytes:
    start = byte_range.gap_start + 1
    output[start : start + 2 * len(contents)] = contents.hex().encode()
    return bytes(output)
