"""Opening a PDF, or an earlier revision of one, with pyHanko."""

# pyHanko leaves many of its functions without types.
# mypy: allow-untyped-calls

import logging
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from types import SimpleNamespace
from typing import Any

from pyhanko.pdf_utils import generic, misc, reader, xref
from pyhanko.pdf_utils.decode_limits import DecodeContext, DecodeLimits, DecodePurpose

from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pdf import corrections
from jitsuin_agent.pdf.options import check_size, too_large

MAX_OBJECTS = 500_000
MAX_REVISIONS = 1000

WHITESPACE = b"\0\t\n\f\r "
_CONTENTS = re.compile(rb"/Contents\s*<([0-9A-Fa-f]{1024,}+)>")

# pyHanko's warnings quote the document, which must stay out of the agent's log.
logging.getLogger("pyhanko").setLevel(logging.CRITICAL)
corrections.install()


def damaged(cause: str) -> BadInput:
    return BadInput(
        "PDF_MALFORMED",
        f"The PDF is damaged or cut short: {cause}. Copy it again, or save it anew from its source.",
    )


def raise_if_out_of_memory(error: Exception) -> None:
    """A lack of memory says nothing about the file, but pyHanko calls it damage if it meets it in a key."""
    if isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
        raise MemoryError from None


@contextmanager
def reading() -> Iterator[None]:
    """pyHanko reads lazily, and meets damage with whichever exception comes first."""
    try:
        yield
    except AgentError:
        raise
    except Exception as error:
        raise_if_out_of_memory(error)
        raise damaged(f"{str(error)[:100] or type(error).__name__!r}") from None


class _CrossReferenceCheck(xref.XRefBuilder):
    """pyHanko follows any number of sections, and believes a stream's count of entries."""

    _entries = 0

    def _read_xref_table(self, declared_startxref: int) -> Any:
        self._count(0)
        return super()._read_xref_table(declared_startxref)

    def _read_xref_stream_object(self) -> Any:
        reference, stream = super()._read_xref_stream_object()
        self._count(sum(map(abs, members(entry(stream, "/Index"))[1::2] or [entry(stream, "/Size")])))
        return reference, stream

    def _count(self, entries: int) -> None:
        self._entries += entries
        if self._entries > MAX_OBJECTS or len(self.sections) >= MAX_REVISIONS:
            raise too_large(f"{MAX_OBJECTS:,} objects or {MAX_REVISIONS:,} revisions")


class Revision(reader.PdfFileReader):
    """The document as it is in `data`. Use it inside `reading()`."""

    def __init__(self, data: bytes) -> None:
        check_size(len(data))
        if not data.startswith(b"%PDF-"):
            raise BadInput(
                "PDF_MALFORMED",
                "The file is not a PDF, or is damaged: it does not begin with %PDF-. Save it as a PDF.",
            )
        if b"%%EOF" not in data[-1024:] or b"startxref" not in data[-1024:]:
            raise damaged("it does not end with startxref and %%EOF")
        self.data = data
        self.packed: dict[int, tuple[bytes, list[int]]] = {}
        """The content and index of each object stream that was read."""
        stream = BytesIO(data)
        stream.seek(len(data) - 1)
        start = reader.process_data_at_eof(stream)
        handler: Any = SimpleNamespace(strict=False, decode_context=DecodeContext(DecodeLimits(), len(data)))
        _CrossReferenceCheck(handler, stream, strict=False, last_startxref=start).read_xrefs()
        # Strict reading turns away much of what office software writes. `changes` does not rely on it.
        super().__init__(stream, strict=False)
        if "/Encrypt" in self.trailer:
            raise BadInput(
                "PDF_ENCRYPTED",
                "The PDF is encrypted, or a password restricts it. Save a copy without security settings.",
            )
        if not isinstance(entry(self.root, "/Pages"), dict):
            raise damaged("it has no pages")

    def _read_object(self, ref: generic.Reference, marker: Any, *arguments: Any, **options: Any) -> Any:
        signature = self._read_signature(ref, marker) if isinstance(marker, int) else None
        return signature or super()._read_object(ref, marker, *arguments, **options)

    def _get_object_from_stream(self, idnum: int, stmnum: int, idx: int) -> Any:
        """ISO 32000-1, 7.5.7. pyHanko would read the stream's whole index again for each object."""
        stream = self.get_object(generic.Reference(stmnum, 0, self))
        if stmnum not in self.packed:
            content = stream.read_data(DecodePurpose.OBJECT_STREAM)
            index = content[: stream["/First"]].split()[: 2 * stream["/N"]]
            self.packed[stmnum] = content + b" ", [int(word) if word.isdigit() else -1 for word in index]
        content, numbers = self.packed[stmnum]
        if numbers[2 * idx : 2 * idx + 1] != [idnum] or numbers[2 * idx + 1] < 0:
            if self.strict:
                raise misc.PdfStrictReadError("an object is not where its stream lists it")
            if idnum not in numbers[::2]:
                return generic.NullObject()
            idx = numbers[::2].index(idnum)
            if numbers[2 * idx + 1] < 0:
                raise damaged("an object stream's index cannot be read")
        source = BytesIO(content)
        source.seek(stream["/First"] + numbers[2 * idx + 1])
        misc.read_non_whitespace(source, seek_back=True)
        return generic.read_object(source, generic.Reference(idnum, 0, self))

    def _read_signature(self, reference: generic.Reference, offset: int) -> Any:
        """A signature dictionary, or None. pyHanko would read its long /Contents one digit at a time."""
        head = self.data[offset : offset + 2048].partition(b"endobj")[0]
        key = head.find(b"/Contents")
        digits = _CONTENTS.match(self.data, offset + key) if key >= 0 else None
        if digits is None or b"stream" in head or len(digits[1]) % 2:
            return None
        mark = secrets.token_bytes(16)
        rest, ended, _ = self.data[digits.end(1) : digits.end(1) + 16384].partition(b"endobj")
        shortened = self.data[offset : digits.start(1)] + b"ff00" + mark.hex().encode() + rest + ended
        short = BytesIO(shortened)
        try:
            header = xref.read_object_header(short, strict=False)
            found: Any = generic.read_object(short, generic.Reference(header[0], header[1], self))
        except misc.PdfError as error:
            raise_if_out_of_memory(error)
            return None
        if header != (reference.idnum, reference.generation) or octets(entry(found, "/Contents"))[2:] != mark:
            return None
        found["/Contents"] = generic.ByteStringObject(bytes.fromhex(digits[1].decode()))
        return found


def resolve(value: Any) -> Any:
    """The value behind a reference. The null object becomes None."""
    value = value.get_object() if number_of(value) is not None else value
    return None if isinstance(value, generic.NullObject) else value


def entry(dictionary: Any, key: str) -> Any:
    """A dictionary's value, or None, also when there is no dictionary."""
    return resolve(dict.get(dictionary, key)) if isinstance(dictionary, dict) else None


def inherited(node: Any, key: str) -> Any:
    """A page's or field's own value, or else that of the nearest parent."""
    node = resolve(node)
    for _ in range(64):
        if node is None or entry(node, key) is not None:
            break
        node = entry(node, "/Parent")
    return entry(node, key)


def members(array: Any) -> list[Any]:
    """An array's members with references left as they are, or none if it is no array."""
    return list(list.__iter__(array)) if isinstance(array, list) else []


def number_of(value: Any) -> int | None:
    """The object number in a reference."""
    return value.idnum if isinstance(value, generic.IndirectObject) else None


def octets(value: Any) -> bytes:
    """A string's bytes, however pyHanko decoded them."""
    return bytes(getattr(value, "original_bytes", b""))
