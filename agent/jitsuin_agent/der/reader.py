"""BER decoding (X.690, clause 8) that never re-encodes: a node is a view of the bytes as they were received.

Children are read on first use, so a large value costs nothing until it is opened. Any input yields either
nodes or a `BadInput`.
"""

import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import islice

from jitsuin._language import join, tr
from jitsuin_agent.der import tags, writer
from jitsuin_agent.errors import BadInput

MAX_SIZE = 16 << 20
"""Bytes of input, unless the caller states another limit."""
MAX_DEPTH = 128
MAX_CHILDREN = 200_000
"""Values directly inside one SEQUENCE or SET."""
MAX_VALUES = 1_500_000
"""Values read from one input."""
MAX_INTEGER_SIZE = 1025
MAX_OID_SIZE = 128

_TEXT_CODECS = {
    tags.UTF8_STRING: "utf-8",
    tags.NUMERIC_STRING: "ascii",
    tags.PRINTABLE_STRING: "ascii",
    tags.TELETEX_STRING: "latin-1",
    tags.IA5_STRING: "ascii",
    tags.VISIBLE_STRING: "ascii",
    tags.UNIVERSAL_STRING: "utf-32-be",
    tags.BMP_STRING: "utf-16-be",
}
_TIME = rb"(\d\d)(\d\d)(\d\d)(\d\d)(?:(\d\d)(?:[.,](\d{1,20}))?)?(Z|[+-]\d{4})"
_TIME_FORMS = {
    tags.UTC_TIME: re.compile(rb"(\d\d)" + _TIME),
    tags.GENERALIZED_TIME: re.compile(rb"(\d{4})" + _TIME),
}


def malformed(cause: str) -> BadInput:
    return BadInput("DER_MALFORMED", tr("The ASN.1 data is malformed: {cause}.", cause=cause))


def _past_limit(cause: str) -> BadInput:
    return BadInput("DER_LIMIT", tr("The ASN.1 data is past a limit: {cause}.", cause=cause))


@lru_cache(maxsize=1024)
def _dotted(content: bytes) -> str | None:
    """An object identifier (X.690, 8.19), or None if an arc is padded."""
    arcs, arc = [], 0
    for byte in content:
        if byte == 0x80 and arc == 0:
            return None
        arc = arc << 7 | byte & 0x7F
        if byte < 0x80:
            arcs.append(arc)
            arc = 0
    first = min(arcs[0] // 40, 2)
    return ".".join(map(str, (first, arcs[0] - 40 * first, *arcs[1:])))


class _Input:
    """The bytes that all nodes of one input share, with what has been learnt about them."""

    __slots__ = ("data", "indefinite_ends", "values_read")

    def __init__(self, data: bytes | mmap.mmap) -> None:
        self.data = data
        self.indefinite_ends: dict[int, int] = {}
        self.values_read = 0

    def count(self, values: int = 1) -> None:
        self.values_read += values
        if self.values_read > MAX_VALUES:
            raise _past_limit(tr("it has more than {limit:,} values", limit=MAX_VALUES))

    def header(self, start: int, limit: int) -> tuple[int, int, int | None]:
        """Return the tag, the offset of the content, and its length or None if indefinite."""
        data, at = self.data, start + 1
        if at >= limit:
            raise malformed(tr("it ends inside the value at byte {start}", start=start))
        tag = data[start]
        if tag & ~tags.CONSTRUCTED == 0:
            raise malformed(
                tr("an end-of-contents marker stands in place of a value at byte {start}", start=start)
            )
        if tag & 0x1F == 0x1F:
            while at < limit and at - start < 5 and data[at] & 0x80:
                at += 1
            at += 1
            if at >= limit or data[at - 1] & 0x80 or data[start + 1] == 0x80 or data[start + 1] < 0x1F:
                raise malformed(tr("the tag at byte {start} is not well formed", start=start))
            tag = int.from_bytes(data[start:at])
        length = data[at]
        at += 1
        if length == 0x80:
            if not data[start] & tags.CONSTRUCTED:
                raise malformed(tr("the primitive value at byte {start} has no length", start=start))
            return tag, at, None
        if length > 0x80:
            size = length & 0x7F
            if size > 8:
                raise malformed(tr("the length at byte {start} is not well formed", start=start))
            length = int.from_bytes(data[at : at + size])
            at += size
        if at + length > limit:
            raise malformed(tr("it ends inside the value at byte {start}", start=start))
        return tag, at, length

    def end_of_indefinite(self, content: int, limit: int, depth: int) -> int:
        """Find where indefinite content ends. Inner ends are remembered, so nesting costs one pass in all."""
        unclosed, at = [content], content
        while content not in self.indefinite_ends:
            if at + 2 <= limit and self.data[at : at + 2] == b"\0\0":
                self.indefinite_ends[unclosed.pop()] = at
                at += 2
                continue
            self.count()
            _, at, length = self.header(at, limit)
            if length is not None:
                at += length
            elif depth + len(unclosed) >= MAX_DEPTH:
                raise _past_limit(tr("it is nested deeper than {limit} levels", limit=MAX_DEPTH))
            else:
                unclosed.append(at)
        return self.indefinite_ends[content]


class Node:
    """One value. Its four offsets count from the start of the input."""

    __slots__ = ("_children", "_depth", "_input", "content_end", "content_start", "end", "start", "tag")

    def __init__(self, source: _Input, start: int, limit: int, depth: int) -> None:
        if depth >= MAX_DEPTH:
            raise _past_limit(tr("it is nested deeper than {limit} levels", limit=MAX_DEPTH))
        self._input, self._depth, self.start = source, depth, start
        self._children: tuple[Node, ...] | None = None
        self.tag, self.content_start, length = source.header(start, limit)
        if length is None:
            self.content_end = source.end_of_indefinite(self.content_start, limit, depth)
            self.end = self.content_end + 2
        else:
            self.end = self.content_end = self.content_start + length

    @property
    def raw(self) -> bytes:
        """The whole value, header included, as received."""
        return self._input.data[self.start : self.end]

    @property
    def content(self) -> bytes:
        """The content octets, as received."""
        return self._input.data[self.content_start : self.content_end]

    @property
    def view(self) -> memoryview:
        """`raw` without the copy, for values that may be large."""
        return memoryview(self._input.data)[self.start : self.end]

    @property
    def constructed(self) -> bool:
        return bool(self._input.data[self.start] & tags.CONSTRUCTED)

    @property
    def indefinite(self) -> bool:
        return self.end != self.content_end

    @property
    def children(self) -> tuple["Node", ...]:
        if self._children is None:
            found: list[Node] = []
            most = MAX_CHILDREN if self._input.values_read <= MAX_VALUES else 0
            try:
                found.extend(islice(self._walk(), most + 1))
            finally:
                # Callers pass over what is malformed, so the members before the fault count too.
                self._input.count(len(found))
            if len(found) > MAX_CHILDREN:
                raise _past_limit(
                    tr(
                        "the value at byte {start} has over {limit:,} members",
                        start=self.start,
                        limit=MAX_CHILDREN,
                    )
                )
            self._children = tuple(found)
        return self._children

    def _walk(self) -> Iterator["Node"]:
        if not self.constructed:
            raise self._is_not(tr("a constructed value"))
        at = self.content_start
        while at < self.content_end:
            child = Node(self._input, at, self.content_end, self._depth + 1)
            yield child
            at = child.end

    def _is_not(self, wanted: str) -> BadInput:
        return malformed(
            tr(
                "the {tag} at byte {start} is not {wanted}",
                tag=tags.describe(self.tag),
                start=self.start,
                wanted=wanted,
            )
        )

    def expect(self, *allowed: int) -> "Node":
        """This node, if it has one of the `allowed` tags."""
        if self.tag not in allowed:
            raise self._is_not(
                tr("the {tags} that belongs there", tags=join(tr(" or "), map(tags.describe, allowed)))
            )
        return self

    def fields(self, tag: int = tags.SEQUENCE) -> "Fields":
        """A cursor over the fields of a SEQUENCE, or of one under an implicit `tag`."""
        return Fields(self if self.tag == tag else self.expect(tag))

    def members(self, tag: int = tags.SEQUENCE) -> tuple["Node", ...]:
        """The members of a SEQUENCE OF, or of a collection under another `tag`."""
        return self.expect(tag).children

    def inner(self) -> "Node":
        """The one value under an explicit tag."""
        if len(self.children) != 1:
            raise self._is_not(tr("a wrapper of exactly one value"))
        return self.children[0]

    def boolean(self, tag: int = tags.BOOLEAN) -> bool:
        content = self.expect(tag).content
        if len(content) != 1:
            raise self._is_not(tr("one byte long"))
        return content != b"\0"

    def integer(self, tag: int = tags.INTEGER) -> int:
        if not 0 < self.expect(tag).content_end - self.content_start <= MAX_INTEGER_SIZE:
            raise self._is_not(tr("a number of 1 to {limit} bytes", limit=MAX_INTEGER_SIZE))
        return int.from_bytes(self.content, signed=True)

    def oid(self, tag: int = tags.OID) -> str:
        content = self.expect(tag).content
        if not 0 < len(content) <= MAX_OID_SIZE or content[-1] & 0x80:
            raise self._is_not(tr("a complete object identifier"))
        if dotted := _dotted(content):
            return dotted
        raise self._is_not(tr("free of padding"))

    def chunks(self, tag: int = tags.OCTET_STRING) -> Iterator[memoryview]:
        """The pieces of an OCTET STRING, which BER may split, without copying them."""
        unfinished = [iter((self.expect(tag, tag | tags.CONSTRUCTED),))]
        data, seen = memoryview(self._input.data), 0
        while unfinished:
            piece = next(unfinished[-1], None)
            if piece is None:
                unfinished.pop()
                continue
            seen += 1
            if seen > MAX_VALUES:
                raise _past_limit(
                    tr(
                        "the string at byte {start} has over {limit:,} pieces",
                        start=self.start,
                        limit=MAX_VALUES,
                    )
                )
            if piece is not self:
                piece.expect(tags.OCTET_STRING, tags.OCTET_STRING | tags.CONSTRUCTED)
            if piece.constructed:
                unfinished.append(piece._walk())
            else:
                yield data[piece.content_start : piece.content_end]

    def octets(self, tag: int = tags.OCTET_STRING) -> bytes:
        return self.content if self.tag == tag else b"".join(self.chunks(tag))

    def bits(self, tag: int = tags.BIT_STRING) -> bytes:
        """A BIT STRING of whole bytes, such as a key or a signature."""
        content = self.expect(tag).content
        if content[:1] != b"\0":
            raise self._is_not(tr("a whole number of bytes"))
        return content[1:]

    def flags(self, tag: int = tags.BIT_STRING) -> frozenset[int]:
        """The numbers of the bits that are set in a BIT STRING of named bits."""
        content = self.expect(tag).content
        if not 0 < len(content) <= 64 or content[0] > 7:
            raise self._is_not(tr("a list of flags"))
        count = 8 * (len(content) - 1) - content[0]
        return frozenset(bit for bit in range(count) if content[1 + bit // 8] & 0x80 >> bit % 8)

    def text(self, errors: str = "strict") -> str:
        """Any of the string types. With `errors="replace"`, wrongly encoded text is read too."""
        if self.tag not in _TEXT_CODECS:
            raise self._is_not(tr("text"))
        if self.tag == tags.TELETEX_STRING:
            # CAs put UTF-8 in it, and real Latin-1 text is hardly ever also valid UTF-8.
            with suppress(UnicodeDecodeError):
                return self.content.decode()
        try:
            return self.content.decode(_TEXT_CODECS[self.tag], errors)
        except UnicodeDecodeError:
            raise self._is_not(tr("valid {encoding}", encoding=_TEXT_CODECS[self.tag])) from None

    def time(self) -> datetime:
        """A UTCTime or GeneralizedTime, in UTC."""
        match = _TIME_FORMS[self.expect(*_TIME_FORMS).tag].fullmatch(self.content)
        if not match:
            raise self._is_not(tr("a time with a zone"))
        year, month, day, hour, minute, second = map(int, match.groups(b"0")[:6])
        if self.tag == tags.UTC_TIME:
            year += 2000 if year < 50 else 1900
        microsecond = int((match[7] or b"").ljust(6, b"0")[:6])
        zone = match[8]
        offset = timedelta() if zone == b"Z" else timedelta(hours=int(zone[1:3]), minutes=int(zone[3:]))
        try:
            moment = datetime(year, month, day, hour, minute, second, microsecond, UTC)
            return moment + offset if zone.startswith(b"-") else moment - offset
        except (ValueError, OverflowError):
            raise self._is_not(tr("a date that exists")) from None

    def require_der(self) -> None:
        """Read every value below this one, and refuse what DER forbids whatever the schema."""
        size = self.content_end - self.content_start
        if self._input.data[self.start : self.content_start] != writer.header(self.tag, size):
            raise self._is_not(tr("in DER, as its length is indefinite or padded"))
        if self.constructed:
            if self.tag < 0x40 and self.tag not in (tags.SEQUENCE, tags.SET):
                raise self._is_not(tr("in DER, as it is split into pieces"))
            for child in self.children:
                child.require_der()
        elif not self._is_canonical():
            raise self._is_not(tr("in DER, which allows one encoding of each value"))

    def _is_canonical(self) -> bool:
        match self.tag:
            case tags.BOOLEAN:
                return self.raw == writer.boolean(self.boolean())
            case tags.INTEGER | tags.ENUMERATED:
                return self.raw == writer.integer(self.integer(self.tag), self.tag)
            case tags.NULL:
                return not self.content
            case tags.OID:
                return bool(self.oid())
            case tags.BIT_STRING:
                content = self.content
                return bool(content) and content[0] < 8 and not content[-1] & (1 << content[0]) - 1
        return self.tag | tags.CONSTRUCTED not in (tags.SEQUENCE, tags.SET)


class Fields:
    """Reads the fields of a SEQUENCE in order."""

    __slots__ = ("_next", "_parent")

    def __init__(self, parent: Node) -> None:
        self._parent = parent
        self._next = 0

    def optional(self, *allowed: int) -> Node | None:
        """The next field if it has one of the `allowed` tags, or any tag when none is given."""
        children = self._parent.children
        if self._next == len(children) or (allowed and children[self._next].tag not in allowed):
            return None
        self._next += 1
        return children[self._next - 1]

    def take(self, *allowed: int) -> Node:
        """The next field, which must exist and have one of the `allowed` tags if any is given."""
        children = self._parent.children
        if self._next == len(children):
            raise malformed(
                tr(
                    "the value at byte {start} lacks field {next}",
                    start=self._parent.start,
                    next=self._next + 1,
                )
            )
        field = children[self._next]
        self._next += 1
        return field if not allowed or field.tag in allowed else field.expect(*allowed)

    def finish(self) -> None:
        """Refuse fields that nobody took."""
        if extra := self.optional():
            raise malformed(
                tr(
                    "the {tag} at byte {start} does not belong there",
                    tag=tags.describe(extra.tag),
                    start=extra.start,
                )
            )


def read(data: bytes | mmap.mmap, *, max_size: int = MAX_SIZE, allow_trailing: bool = False) -> Node:
    """Open the one BER value in `data`."""
    if len(data) > max_size:
        raise _past_limit(
            tr(
                "it has {count:,} bytes, and at most {max_size:,} are read",
                count=len(data),
                max_size=max_size,
            )
        )
    if not len(data):
        raise malformed(tr("it is empty"))
    node = Node(_Input(data), 0, len(data), 0)
    if node.end != len(data) and not allow_trailing:
        raise malformed(tr("{count} bytes follow its end", count=len(data) - node.end))
    return node


def read_strict(data: bytes, *, max_size: int = MAX_SIZE) -> Node:
    """Read all of `data`, which must be one DER value."""
    node = read(data, max_size=max_size)
    node.require_der()
    return node
