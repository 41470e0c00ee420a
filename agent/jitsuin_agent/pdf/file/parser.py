"""Reading one object from a PDF's bytes (ISO 32000-1, 7.2 and 7.3), as leniently as viewers do."""

import re
from decimal import Decimal
from typing import Any

from jitsuin_agent.pdf.file.objects import Damaged, Reference, Repeated, references

MAX_DEPTH = 100

GAP = rb"(?:[\0\t\n\f\r ]++|%[^\r\n]*+)*+"
REGULAR = rb"[^\0\t\n\f\r ()<>\[\]{}/%]"
HEADER = re.compile(GAP + rb"([0-9]{1,40}+)[\0\t\n\f\r ]++([0-9]{1,40}+)[\0\t\n\f\r ]*+obj")
"""The start of an indirect object, with its number and generation."""

REFERENCES = re.compile(rb"((?:[\n\r ]*+[0-9]{1,10}+ 0 R(?=[\n\r \]]))++)[\n\r ]*+\]")
"""The rest of an array that holds only references, as most long ones do."""

_TOKEN = re.compile(
    rb"%b(?:(?P<name>/%b*+)" % (GAP, REGULAR)
    + rb"|(?:([0-9]{1,40}+)[\t\n\f\r ]++(?P<reference>[0-9]{1,9}+)[\t\n\f\r ]++R"
    + rb"|(?P<integer>[+-]?[0-9]{1,40}+)|(?P<real>[+-]?(?:[0-9]++\.[0-9]*+|\.[0-9]++)))(?!%b)" % REGULAR
    + rb"|(?P<open><<|\[)|(?P<close>>>|\])|(?P<string>\()"
    + rb"|<(?P<hexadecimal>[0-9A-Fa-f\0\t\n\f\r ]*+)>"
    + rb"|(?P<word>%b++|.|\Z))" % REGULAR,
    re.DOTALL,
)
_IN_STRING = re.compile(rb"(?:[^()\\]++|\\.)*+([()])", re.DOTALL)
_ESCAPE = re.compile(rb"\\(?:([0-7]{1,3})|\r\n?|\n|(.))", re.DOTALL)
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"f": b"\f"}
_NAME_ESCAPE = re.compile(rb"#([0-9A-Fa-f]{2})")
_KEYWORDS = {b"true": True, b"false": False, b"null": None}
_NOT_HEXADECIMAL = bytes(set(range(256)) - set(b"0123456789ABCDEFabcdef"))


def read_object(data: bytes, place: int) -> tuple[Any, int]:
    """The object that begins at `place`, and where it ends. Of a stream, only the dictionary is read."""
    found: list[Any] = []
    outer: list[tuple[list[Any], bytes]] = []
    is_sound = True
    while outer or not found:
        token: Any = _TOKEN.match(data, place)
        kind, place = token.lastgroup, token.end()
        word = token[kind]
        if kind == "name":
            found.append(read_name(word))
        elif kind == "reference":
            found.append(Reference(int(token[2]), int(word)))
        elif kind == "integer":
            found.append(int(word))
        elif kind == "open" and word == b"[" and (listed := REFERENCES.match(data, place)):
            numbers = map(int, listed[1].split()[::3])
            found.append([Reference(number) for number in numbers])
            place = listed.end()
        elif kind == "open":
            outer.append((found, word))
            found, is_sound = [], is_sound and len(outer) <= MAX_DEPTH
        elif kind == "close" and outer and len(word) == len(outer[-1][1]):
            value = found if word == b"]" else _dictionary(found)
            is_sound = is_sound and not isinstance(value, Damaged)
            found = outer.pop()[0]
            found.append(value)
        elif kind == "real":
            found.append(Decimal(word.decode()))
        elif kind == "string":
            string, place = _read_string(data, place)
            found.append(string)
        elif kind == "hexadecimal":
            found.append(read_hexadecimal(word))
        elif word in _KEYWORDS:
            found.append(_KEYWORDS[word])
        elif word == b"R" and [type(number) for number in found[-2:]] == [int, int]:
            found[-2:] = [Reference(*found[-2:])]
        elif word in (b"endobj", b""):
            # An object that holds nothing is null.
            return (Damaged(references([found, *(held for held, _ in outer)])) if outer else None), place
        else:
            found.append(None)
            is_sound = False
    return found[0] if is_sound else Damaged(references(found)), place


def read_name(word: bytes) -> str:
    if b"#" in word:
        word = _NAME_ESCAPE.sub(lambda found: bytes([int(found[1], 16)]), word)
    return word.decode("latin-1")


def read_hexadecimal(word: bytes) -> bytes:
    digits = word.translate(None, _NOT_HEXADECIMAL).decode()
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def _dictionary(words: list[Any]) -> dict[str, Any] | Damaged:
    keys, values = words[::2], words[1::2]
    if len(keys) != len(values) or not set(map(type, keys)) <= {str}:
        return Damaged(references(words))
    entries = dict(zip(keys, values, strict=True))
    if len(entries) == len(keys):
        return entries
    repeated = Repeated(entries)
    last = {key: repr(value) for key, value in entries.items()}
    others: dict[str, dict[str, Any]] = {}
    for key, value in zip(keys, values, strict=True):
        if (spelt := repr(value)) != last[key]:
            others.setdefault(key, {})[spelt] = value
    repeated.first = {
        key: found.popitem()[1] if len(found) == 1 else Damaged(references(found))
        for key, found in others.items()
    }
    return repeated if repeated.first else entries


def _read_string(data: bytes, start: int) -> tuple[bytes, int]:
    place, depth = start, 1
    while depth:
        if (bracket := _IN_STRING.match(data, place)) is None:
            return b"", len(data)
        place, depth = bracket.end(), depth + (1 if bracket[1] == b"(" else -1)
    return _ESCAPE.sub(_unescaped, data[start : place - 1]), place


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return bytes([int(escape[1], 8) & 0xFF]) if escape[1] else _ESCAPES.get(escape[2], escape[2] or b"")
