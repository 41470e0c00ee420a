"""Reading text and secrets in whatever encoding people save them, and showing text that others wrote."""

import codecs
import re
import unicodedata
from pathlib import Path

from jitsuin._disk.reading import read_bytes
from jitsuin._language import tr
from jitsuin.errors import BadInput

MAX_SECRET_FILE = 4096
_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def printable(text: str) -> str:
    """`text` with line ends, control characters and direction overrides shown as escapes."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNSAFE else c for c in text)


def decode(data: bytes, name: object) -> str:
    """Text in UTF-8, UTF-16 or CP932, without its byte-order mark. `name` is for the error."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        # With no mark, the zero bytes of ASCII characters show the order.
        encodings = ["utf-16-le" if data[1::2].count(0) >= data[::2].count(0) else "utf-16-be"]
    line = 1
    for encoding in encodings or ("utf-8", "cp932"):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            line = max(line, error.object[: error.start].decode(encoding, "replace").count("\n") + 1)
    raise BadInput(
        "FILE_ENCODING",
        tr(
            "{name} is not text in UTF-8, UTF-16 or CP932, at line {line}. Save it as UTF-8.",
            name=name,
            line=line,
        ),
    )


def read_text(path: Path, limit: int) -> str:
    """A text file, with every kind of line end as "\\n"."""
    text = decode(read_bytes(path, limit), path).removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_secret(path: Path) -> str:
    """A secret exactly as it is in its file, but for a byte-order mark and one final line end."""
    text = decode(read_bytes(path, MAX_SECRET_FILE), path)
    return text.removesuffix("\n").removesuffix("\r")


def read_pin(path: Path) -> str:
    """A PIN's file. What is surely a slip is refused here, where it costs no try."""
    pin = read_secret(path).rstrip("\r\n")
    if not pin.strip():
        raise BadInput("PIN_MALFORMED", tr("{path} is empty. Put the PIN in it.", path=path), field="pin")
    if pin != pin.strip() or any(character < " " or character == "\x7f" for character in pin):
        raise BadInput(
            "PIN_MALFORMED",
            tr(
                "{path} has several lines, a control character or a space at one end. Leave only the PIN.",
                path=path,
            ),
            field="pin",
        )
    return pin


def syntax_error(error: Exception) -> str:
    """A TOML or JSON parser's complaint. Its words stay English, but the reader must at least find the place."""
    if found := re.fullmatch(r"(.*?)(?: \(at|:) line (\d+),? column (\d+)(?: \(char \d+)?\)", str(error)):
        return tr("{cause} (at line {line}, column {column})", cause=found[1], line=found[2], column=found[3])
    return str(error)
