"""A document's character encoding (XML 1.0, 4.3.3 and appendix F), and the ways in which programs read it.

A signature is over characters, and programs disagree about which characters some Shift_JIS and EUC-JP
bytes stand for. Each `Reading` is one such table.
"""

import codecs
import re
from dataclasses import dataclass, field
from enum import Enum

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput


class Reading(Enum):
    """Whose table turns Shift_JIS or EUC-JP bytes into characters."""

    JIS = "jis"
    """The table of iconv, and so of libxml2 and xmlsec1. In Shift_JIS, 5C is the yen sign and 7E the overline."""
    JAVA = "java"
    """5C and 7E are ASCII, and the dash is U+2014."""
    WINDOWS = "windows"
    """5C and 7E are ASCII, and the wave dash, the minus and four more are full-width forms."""


@dataclass(frozen=True)
class _Table:
    codec: str
    changes: dict[int, int] = field(default_factory=dict)


_DASH = str.maketrans("\u2015", "\u2014")
_FULL_WIDTH = str.maketrans("\u301c\u2016\u2212\u00a2\u00a3\u00ac", "\uff5e\u2225\uff0d\uffe0\uffe1\uffe2")
_JAPANESE = {
    "shift_jis": {
        Reading.JIS: _Table("shift_jis", str.maketrans("\\~", "\u00a5\u203e")),
        Reading.JAVA: _Table("shift_jis", _DASH),
        Reading.WINDOWS: _Table("cp932"),
    },
    "euc_jp": {
        Reading.JIS: _Table("euc_jp"),
        Reading.JAVA: _Table("euc_jp", _DASH),
        Reading.WINDOWS: _Table("euc_jp", _FULL_WIDTH),
    },
}
_DISPUTED = frozenset("\\~\u00a5\u203e\u2014\u2015\uff3c") | set(
    map(chr, (*_FULL_WIDTH, *_FULL_WIDTH.values()))
)
_LABELS = {
    **dict.fromkeys(("utf-8", "utf8"), "utf-8"),
    **dict.fromkeys(("utf-16", "utf-16le", "utf-16be"), "utf-16"),
    **dict.fromkeys(("shift_jis", "shift-jis", "sjis", "x-sjis", "ms_kanji", "csshiftjis"), "shift_jis"),
    **dict.fromkeys(("windows-31j", "cp932", "ms932", "cswindows31j"), "cp932"),
    **dict.fromkeys(("euc-jp", "eucjp", "x-euc-jp"), "euc_jp"),
    **dict.fromkeys(("us-ascii", "ascii"), "ascii"),
    **dict.fromkeys(("iso-8859-1", "latin1"), "latin-1"),
    "iso-8859-2": "iso8859-2",
    "iso-8859-15": "iso8859-15",
    "windows-1250": "cp1250",
    "windows-1252": "cp1252",
}
_MARKS = ((codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"))
_UNMARKED = {b"<\0": "utf-16-le", b"\0<": "utf-16-be"}
_DECLARATION = re.compile(r"""<\?xml\s[^>]*?encoding\s*=\s*["']([A-Za-z][\w.-]{0,40})["']""", re.ASCII)
# Python reads this JIS X 0212 character as "~", where iconv and Java read a full-width tilde.
_EUC_TILDE = b"\x8f\xa2\xb7"


def sniff(data: bytes) -> tuple[bytes, str | None]:
    """The byte-order mark, and the codec if the first bytes fix it."""
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return mark, codec
    return b"", _UNMARKED.get(data[:2])


@dataclass(frozen=True)
class Encoding:
    label: str
    codec: str
    mark: bytes

    @classmethod
    def of(cls, data: bytes) -> "Encoding":
        mark, fixed = sniff(data)
        head = data[len(mark) : 1024].decode(fixed or "latin-1", "replace")
        if re.match(r"<\?xml\s", head) and "?>" not in head:
            raise BadInput(
                "XML_MALFORMED", tr("The XML declaration does not end within 1,024 bytes. Correct it.")
            )
        declared = _DECLARATION.match(head)
        if declared is None:
            return cls((fixed or "utf-8").upper(), fixed or "utf-8", mark)
        label = declared[1]
        codec = _LABELS.get(label.lower())
        if codec is None:
            raise BadInput(
                "XML_ENCODING",
                tr(
                    "The XML encoding {label} is not supported. Use UTF-8, UTF-16, Shift_JIS or EUC-JP.",
                    label=label,
                ),
            )
        if not fixed.startswith(codec) if fixed else codec == "utf-16":
            raise BadInput(
                "XML_ENCODING",
                tr(
                    "The XML declares {label}, but is saved as {fixed}. "
                    "Save it in the declared encoding, or correct the declaration.",
                    label=label,
                    fixed=fixed or tr("an 8-bit encoding"),
                ),
            )
        return cls(label, fixed or codec, mark)

    @property
    def is_disputed(self) -> bool:
        return self.codec in _JAPANESE

    def decode(self, data: bytes, reading: Reading) -> str:
        table = _JAPANESE[self.codec][reading] if self.is_disputed else _Table(self.codec)
        body = data[len(self.mark) :]
        try:
            text = body.decode(table.codec)
        except UnicodeDecodeError as error:
            raise self._undecodable(body, error.start) from None
        if self.codec == "euc_jp" and _EUC_TILDE in body:
            text = "\uff5e".join(part.decode(table.codec) for part in body.split(_EUC_TILDE))
        for old, new in table.changes.items():
            text = text.replace(chr(old), chr(new))
        return text

    def encode(self, markup: str) -> bytes:
        """Encode markup whose names are ASCII. What is missing or disputed becomes a character reference."""
        if self.is_disputed or self.codec == "cp932":
            for character in _DISPUTED:
                markup = markup.replace(character, f"&#{ord(character)};")
        return markup.encode(self.codec, "xmlcharrefreplace")

    def name_of(self, tag: bytes, name: str) -> bytes:
        """The bytes of `name`, which `tag` opens with. Not every character encodes back to its own bytes."""
        return name.encode(self.codec) if self.codec.startswith("utf-") else tag[1:].split(maxsplit=1)[0]

    def offset(self, data: bytes, text: str, position: int) -> int:
        """Where in `data` the "<" or ">" at `position` of its text is."""
        if self.codec.startswith("utf-"):
            return len(data) - len(text[position:].encode(self.codec))
        # Neither bracket is ever the second byte of a character, so they can be counted.
        bracket = text[position]
        return len(data) - len(data.split(bracket.encode(), text.count(bracket, 0, position) + 1)[-1]) - 1

    def _undecodable(self, body: bytes, start: int) -> BadInput:
        line = body[:start].decode(self.codec, "replace").count("\n") + 1
        character = body[start : start + 2].decode("cp932", "ignore") if self.codec == "shift_jis" else ""
        if len(character) == 1 and character.isprintable() and not character.isascii():
            return BadInput(
                "XML_ENCODING",
                tr(
                    "Line {line} of the XML has {character}, which Windows adds to Shift_JIS and other "
                    "systems cannot read. Write &#{code_point}; instead, declare Windows-31J, or use UTF-8.",
                    line=line,
                    character=character,
                    code_point=ord(character),
                ),
            )
        return BadInput(
            "XML_ENCODING",
            tr(
                "Line {line} of the XML has bytes that are not {label}. "
                "Declare the encoding that the file is saved in.",
                line=line,
                label=self.label,
            ),
        )
