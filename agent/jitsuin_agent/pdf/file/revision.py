"""A PDF as it is, or as it was when it ended at an earlier byte (ISO 32000-1, 7.5).

    latest = Revision.open(data)
    title = latest.get(latest.trailer, "/Info", "/Title")

The revisions of one file share what has been read. So an object that no update touched is the same Python
object in all of them, and is never changed in place.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.file import filters, xref
from jitsuin_agent.pdf.file.encryption import Encryption
from jitsuin_agent.pdf.file.objects import Damaged, Malformed, Reference, Repeated, Stream, write
from jitsuin_agent.pdf.file.parser import HEADER, read_object
from jitsuin_agent.pdf.file.xref import FREE, PACKED, PLAIN, Entry, Section
from jitsuin_agent.pdf.options import check_size

HEADER_WITHIN = 1024

DEFINITION = re.compile(rb"(?<![0-9])([0-9]++)[\0\t\n\f\r ]++([0-9]++)[\0\t\n\f\r ]*+obj")
"""What a viewer that repairs a file takes for the start of an object."""
_STARTXREF = re.compile(rb"startxref[\0\s]*+([0-9]{1,20})")
_SMALL_SECTION = 1000
_MAX_PARENTS = 64
_MISSING = Entry(FREE)


@contextmanager
def reading(data: bytes) -> Iterator[None]:
    """Report damage to `data`, with a way out that cannot cost a signature."""
    try:
        yield
    except (
        Malformed,
        TypeError,
        ValueError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        # A value of the wrong type is met with whichever exception comes first.
        cause = error if isinstance(error, Malformed) else tr("A value in it is not of the type that is due.")
        advice = (
            tr("It is signed, and repairing it would destroy the signature. Ask its sender for another copy.")
            if b"/ByteRange" in data
            else tr(
                "Copy it again, or repair it with `qpdf --warning-exit-0 --linearize FILE.pdf repaired.pdf`, "
                "and look the result over before you sign it."
            )
        )
        raise BadInput(
            "PDF_MALFORMED",
            tr("The PDF is damaged or cut short. {cause} {advice}", cause=cause, advice=advice),
        ) from None


def header_offset(data: bytes) -> int:
    """Viewers pass over some bytes before the header."""
    check_size(len(data))
    if (offset := data.find(b"%PDF-", 0, HEADER_WITHIN + 5)) < 0:
        raise BadInput(
            "PDF_MALFORMED",
            tr("The file is not a PDF, or is damaged: it does not begin with %PDF-. Save it as a PDF."),
        )
    return offset


class _Pack(NamedTuple):
    """An object stream."""

    content: bytes
    places: dict[int, tuple[int, int]]
    """The position of each object among the others, and its offset."""
    objects: dict[int, Any]
    """Those read so far."""


@dataclass
class _File:
    """What has been read of one file, by offset."""

    data: bytes
    password: str
    base: int
    """Where offsets are counted from."""
    sections: dict[int, Section] = field(default_factory=dict)
    objects: dict[tuple[Encryption | None, int, int], tuple[Any, int]] = field(default_factory=dict)
    """By key, number and offset: the object, and where it ends."""
    packs: dict[int, _Pack] = field(default_factory=dict)
    """By the `id` of each object stream."""
    encryptions: dict[bytes, Encryption] = field(default_factory=dict)

    @cached_property
    def definitions(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for start in DEFINITION.finditer(self.data):
            found.setdefault(int(start[1].lstrip(b"0")[:20] or 0), []).append(start.start())
        return found


class Revision:
    """Use it inside `reading()`."""

    @classmethod
    def open(cls, data: bytes, password: str = "", end: int | None = None) -> "Revision":
        # Offsets count from the header (7.5.2), but some writers count the bytes before it too.
        base, stated = header_offset(data), _STARTXREF.match(data, max(data.rfind(b"startxref", 0, end), 0))
        counts_from_header = stated and xref.begins_at(data, base + int(stated[1]))
        return cls(_File(data, password, base if counts_from_header else 0), end or len(data))

    def until(self, end: int) -> "Revision":
        """The same file, cut after `end` bytes."""
        return Revision(self._file, end)

    def __init__(self, file: _File, end: int) -> None:
        self._file, self.data, self.base, self.end = file, file.data, file.base, end
        self._objects: dict[int, Any] = {}
        self.ends: dict[int, int] = {}
        """Where each object read so far ends, unless it is packed. In a crafted file, that is past `end`."""
        self.misplaced: set[int] = set()
        """The objects read so far that are not where they are listed."""
        stated = _STARTXREF.match(self.data, max(self.data.rfind(b"startxref", 0, end), 0), end)
        if stated is None or self.data.find(b"%%EOF", stated.end(), end) < 0:
            raise Malformed(tr("It does not end with startxref and %%EOF."))
        self.offsets: dict[Section, int] = {}
        """Where each section is said to be."""
        self.sections = self._read_sections(int(stated[1]))
        """Newest first. A hybrid section's stream follows its table."""
        self._listed = self._merged_entries()
        self.trailer = next((s.trailer for s in self.sections if "/Root" in s.trailer), {})
        self.encryption: Encryption | None = None
        self.encryption = self._read_encryption()
        self.root: dict[str, Any] = self.get(self.trailer, "/Root")
        if not isinstance(self.get(self.root, "/Pages"), dict):
            raise Malformed(tr("It has no pages."))

    def get(self, value: Any, *keys: str) -> Any:
        """What lies behind `value`, and under each of `keys` in turn. None if there is no such thing."""
        if type(value) is Reference:
            value = self.object(value.number)
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
            if type(value) is Reference:
                value = self.object(value.number)
        return value

    def members(self, value: Any, *keys: str) -> list[Any]:
        """An array's members, with references left as they are. Anything else has none."""
        found = self.get(value, *keys)
        return found if type(found) is list else []

    def numbers(self, value: Any, *keys: str) -> list[float]:
        """An array's members, if all are numbers."""
        found = [self.get(member) for member in self.members(value, *keys)]
        return [float(n) for n in found] if all(type(n) in (int, Decimal) for n in found) else []

    def lineage(self, node: Any) -> list[dict[str, Any]]:
        """A page or a field, and those above it, nearest first."""
        found: list[dict[str, Any]] = []
        while isinstance(node := self.get(node), dict) and len(found) <= _MAX_PARENTS:
            found.append(node)
            node = node.get("/Parent")
        return found

    def inherited(self, node: Any, key: str) -> Any:
        """A page's or field's own value, or else that of the nearest parent."""
        values = (self.get(holder, key) for holder in self.lineage(node))
        return next((value for value in values if value is not None), None)

    def decode(self, stream: Stream) -> bytes:
        return filters.decode(stream, self.get)

    def entry(self, number: int) -> Entry:
        for entries in self._listed:
            if number in entries:
                return entries[number]
        return _MISSING

    def exists(self, reference: Reference) -> bool:
        """Whether all viewers find it. Some ignore the generation, and so does `get`."""
        found = self.entry(reference.number)
        return found.kind != FREE and reference.generation == (found.generation if found.kind == PLAIN else 0)

    def is_stale(self, value: Any) -> bool:
        """Whether it refers to an object that is there under another generation."""
        return type(value) is Reference and not self.exists(value) and self.entry(value.number).kind != FREE

    def object(self, number: int) -> Any:
        if number not in self._objects:
            # A stream may give itself as its length.
            self._objects[number] = None
            kind, place, _ = self.entry(number)
            if kind != FREE:
                read = self._read_packed if kind == PACKED else self._read_plain
                self._objects[number] = read(number, place)
        return self._objects[number]

    @property
    def size(self) -> int:
        """One more than the highest object number. The trailer's own account is often too low."""
        stated = self.trailer.get("/Size")
        highest = max(max(section.entries, default=0) for section in self.sections)
        return max(stated if isinstance(stated, int) and stated <= xref.MAX_OBJECTS else 0, highest + 1)

    @property
    def definitions(self) -> dict[int, int]:
        """Where each object is last written, listed or not. It takes a search of the whole file."""
        everywhere = self._file.definitions.items()
        return {number: start for number, starts in everywhere for start in starts if start < self.end}

    def packed_at(self, number: int) -> int | None:
        """The place in its object stream of an object that has been read."""
        pack = self._file.packs.get(id(self.object(self.entry(number).place)))
        return pack.places.get(number, (None,))[0] if pack else None

    def written_in(self, number: int) -> int:
        """The revision that last wrote an object, counted from 1. For object 0, this revision."""
        newest = next((section for section in self.sections if number in section.entries), self.sections[0])
        # A linearized file's first section lies before the one that it follows, and belongs with it.
        chain = [newer for newer, older in pairwise(self.sections) if newer.start > older.start]
        streams = {older for newer, older in pairwise(self.sections) if self.is_hybrid(newer)}
        last = newest.start if newest not in streams else self.sections[self.sections.index(newest) - 1].start
        return 1 + sum(s.start <= last and bool(s.entries) and s not in streams for s in chain)

    @staticmethod
    def is_hybrid(section: Section) -> bool:
        return not isinstance(section.trailer, Stream) and isinstance(section.trailer.get("/XRefStm"), int)

    def _read_sections(self, offset: Any) -> list[Section]:
        sections: list[Section] = []
        seen = set()
        # Some writers give the first section a /Prev of 0.
        while not sections or (offset and offset not in seen):
            seen.add(offset)
            sections.append(section := self._section(offset))
            if self.is_hybrid(section):
                sections.append(self._section(section.trailer["/XRefStm"]))
            offset = section.trailer.get("/Prev")
        return sections

    def _merged_entries(self) -> list[dict[int, Entry]]:
        """Newest first. Small sections are joined, so that many updates do not slow every look-up."""
        merged: list[dict[int, Entry]] = [{}]
        older: dict[int, Entry] = {}
        for section in reversed(self.sections):
            entries = section.entries
            if self.is_hybrid(section):
                # 7.5.8.4: its stream may define what its table calls free.
                entries = {n: found for n, found in entries.items() if found.kind != FREE or n not in older}
            if len(entries) < _SMALL_SECTION:
                merged[-1] |= entries
            else:
                merged += (entries, {})
            older = entries
        return [entries for entries in reversed(merged) if entries]

    def _section(self, offset: int) -> Section:
        known, offset = self._file.sections, self.base + offset
        if offset not in known:
            found = xref.find_section(self.data, offset, self.base)
            known[offset] = known.setdefault(found.start, found)
        if known[offset].end > self.end:
            raise Malformed(tr("Its cross-references lie past its end."))
        self.offsets[known[offset]] = offset
        return known[offset]

    def _read_encryption(self) -> Encryption | None:
        def whole(value: Any) -> Any:
            value = self.get(value)
            return {key: whole(value[key]) for key in sorted(value)} if isinstance(value, dict) else value

        if (entries := whole(self.trailer.get("/Encrypt"))) is None:
            return None
        if not isinstance(entries, dict):
            raise Malformed(tr("Its encryption dictionary cannot be read."))
        # An update may write the same settings again. The key of AES-256 does not depend on the file's ID.
        file_id = (
            next(map(self.get, self.members(self.trailer, "/ID")), b"") if entries.get("/V") != 5 else b""
        )
        known, settings = self._file.encryptions, write([entries, file_id])
        if settings not in known:
            known[settings] = Encryption(entries, file_id, self._file.password)
        return known[settings]

    def _read_plain(self, number: int, offset: int) -> Any:
        if (self.encryption, number, offset) not in self._file.objects and not self._is_at(number, offset):
            # Viewers then repair the file, and take the last definition.
            self.misplaced.add(number)
            starts = [start for start in self._file.definitions.get(number, ()) if start < self.end]
            if not starts or not self._is_at(number, offset := starts[-1]):
                return None
        if (key := (self.encryption, number, offset)) not in self._file.objects:
            header: Any = HEADER.match(self.data, offset)
            self._file.objects[key] = self._parse(Reference(number, int(header[2])), header.end())
        value, self.ends[number] = self._file.objects[key]
        return value

    def _is_at(self, number: int, offset: int) -> bool:
        header = HEADER.match(self.data, min(offset, len(self.data)))
        return header is not None and int(header[1]) == number

    def _parse(self, owner: Reference, place: int) -> tuple[Any, int]:
        value, place = read_object(self.data, place)
        if encryption := self.encryption:
            value = _decrypted(value, partial(encryption.decrypt, owner))
        if not isinstance(value, dict) or not xref.is_stream(self.data, place):
            return value, place
        start, end = xref.stream_span(self.data, place, self.get(value, "/Length"))

        def fetch() -> bytes:
            if encryption is None:
                return self.data[start:end]
            method = encryption.stream_method(value, filters.stages(value, self.get))
            return encryption.decrypt(owner, self.data[start:end], method)

        return Stream(value, fetch), end

    def _read_packed(self, number: int, holder: int) -> Any:
        """7.5.7."""
        stream = self.object(holder) if self.entry(holder).kind == PLAIN else None
        if not isinstance(stream, Stream):
            return Damaged()
        if id(stream) not in self._file.packs:
            try:
                content, first = self.decode(stream), int(self.get(stream, "/First"))
            except (Malformed, TypeError, ValueError):
                content, first = b"", 0
            index = [int(word) for word in re.findall(rb"[0-9]{1,20}", content[:first])]
            listed = enumerate(zip(index[::2], index[1::2], strict=False))
            places = {found: (position, first + start) for position, (found, start) in listed}
            self._file.packs[id(stream)] = _Pack(content, places, {})
        content, places, objects = self._file.packs[id(stream)]
        if number not in objects:
            objects[number] = read_object(content, places[number][1])[0] if number in places else Damaged()
        return objects[number]


def _decrypted(value: Any, decrypt: Any) -> Any:
    """Every string in a fresh object but a signature's own value (ISO 32000-2, 7.6.2)."""
    if isinstance(value, bytes):
        return decrypt(value)
    if isinstance(value, list):
        value[:] = [_decrypted(member, decrypt) for member in value]
    elif isinstance(value, dict):
        clear = "/Contents" if "/ByteRange" in value else None
        value.update({key: _decrypted(member, decrypt) for key, member in value.items() if key != clear})
        if isinstance(value, Repeated):
            _decrypted(value.first, decrypt)
    return value
