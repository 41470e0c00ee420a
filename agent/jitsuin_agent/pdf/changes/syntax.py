"""The syntax of ISO 32000-1, 7.2, 7.3 and 7.5, to the letter, for bytes that were added after signing.

Our parser forgives slips in syntax, and each viewer does so in a way of its own. Only bytes without any slip are read
alike by all. Each function takes bytes that we have already read, and raises `Unclear` at a slip.
"""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from jitsuin_agent.pdf.file import filters
from jitsuin_agent.pdf.file.objects import REPEATED, Damaged, Stream
from jitsuin_agent.pdf.file.parser import REFERENCES, read_object

_MAX_DEPTH = 32
"""PDFium reads no deeper than 64."""
_SPACE = rb"[\t\n\f\r ]"
_GAP = rb"(?:%b++|%%[\t -\xff]*+[\r\n])*+" % _SPACE
_DELIMITED = rb"(?=[\t\n\f\r ()<>\[\]/%]|\Z)"
_NAME = rb"/(?:[^\0- ()<>\[\]{}/%#]++|#(?!00)[0-9A-Fa-f]{2})*+"
_WORD = rb"[+-]?(?:[0-9]{1,40}+(?:\.[0-9]{0,80}+)?|\.[0-9]{1,80}+)|true|false|null|R|" + _NAME
_TOKEN = re.compile(
    rb"%b(?:(?P<open><<|\[)|(?P<close>>>|\])|(?P<string>\()|<[0-9A-Fa-f\t\n\f\r ]*+>|(?:%b)%b)"
    % (_GAP, _WORD, _DELIMITED)
)
_IN_STRING = re.compile(rb"(?:[^()\\]++|\\.)*+([()])", re.DOTALL)
_HEADER = re.compile(rb"%b*+[0-9]{1,10}%b++[0-9]{1,5}%b++obj%b" % (_SPACE, _SPACE, _SPACE, _DELIMITED))
_STREAM = re.compile(_GAP + rb"stream\r?\n")
_STREAM_END = re.compile(rb"%b*+endstream%b" % (_SPACE, _DELIMITED))
_OBJECT_END = re.compile(_GAP + rb"endobj" + _DELIMITED)
_REST = re.compile(_GAP + rb"\Z")
_BLANK = re.compile(rb"[\0\t\n\f\r ]*+")
_BETWEEN = re.compile(rb"(?:[\0\t\n\f\r ]++|%[^\r\n]*+[\r\n]|startxref\s++[0-9]{1,20}\s++%%EOF)*+")
_INDEX = re.compile(rb"(?:%b*+[0-9]{1,10}+(?![0-9]))*+%b*+\Z" % (_SPACE, _SPACE))
_ROW = rb"[0-9]{10} [0-9]{5} [fn](?: \r| \n|\r\n)"
_TABLE = re.compile(
    rb"%b*+xref(?:%b*+(?<=[\r\n ])[0-9]{1,7} [0-9]{1,7} *+(?>\r\n|\r|\n)(?:%b)*+)++%b*+trailer"
    % (_SPACE, _SPACE, _ROW, _SPACE)
)
_ENCODED = {
    "/ASCIIHexDecode": re.compile(rb"(?:%b*+[0-9A-Fa-f]%b*+[0-9A-Fa-f])*+%b*+>" % (_SPACE, _SPACE, _SPACE)),
    "/ASCII85Decode": re.compile(rb"[!-uz\t\n\f\r ]*+~>"),
} | dict.fromkeys(("/FlateDecode", "/LZWDecode", "/RunLengthDecode"), re.compile(b""))
"""How the data of each filter must begin."""
_PARAMETERS = {
    "/EarlyChange": (0, 1),
    "/Predictor": (1, 2, 10, 11, 12, 13, 14, 15),
    "/Columns": range(1, 1 << 16),
    "/Colors": (1, 2, 3, 4),
    "/BitsPerComponent": (8,),
}


class Unclear(Exception):
    """Viewers may read these bytes otherwise than we do."""


def require(condition: object) -> None:
    if not condition:
        raise Unclear


def check_parts(data: bytes, span: range, offsets: Iterable[int], resolve: filters.Resolve) -> None:
    """`span` holds the objects and tables at `offsets`, one after another, and nothing else but comments."""
    place = span.start
    for start in sorted({_match(_BLANK, data, min(offset, len(data))).end() for offset in offsets}):
        if start >= span.start:
            require(place <= start and _BETWEEN.fullmatch(data, place, start))
            if header := _HEADER.match(data, start):
                place = _after_value(data, header.end())
                if _STREAM.match(data, place):
                    entries = read_object(data, header.end())[0]
                    require(isinstance(entries, dict))
                    place = _after_stream(data, place, resolve(entries.get("/Length")))
                place = _match(_OBJECT_END, data, place).end()
            else:
                place = _after_value(data, _match(_TABLE, data, start).end())
    require(place <= span.stop and _BETWEEN.fullmatch(data, place, span.stop))


def check_object(data: bytes, offset: int, value: Any, length: Any = None) -> None:
    """The indirect object that was read as `value`. It may not be a mere reference, which few follow."""
    place = _after_value(data, _match(_HEADER, data, offset).end())
    require(not isinstance(value, Damaged))
    if isinstance(value, Stream):
        require(REPEATED not in value)
        place = _after_stream(data, place, length)
    _match(_OBJECT_END, data, place)


def check_table(data: bytes, offset: int) -> None:
    """A cross-reference table with its trailer."""
    _after_value(data, _match(_TABLE, data, offset).end())


def check_packing(stream: Any) -> None:
    """An object stream (7.5.7). Viewers read it from start to end, each object up to the next."""
    require(isinstance(stream, Stream) and stream.get("/Type") == "/ObjStm")
    content, first, count = check_filters(stream), stream.get("/First"), stream.get("/N")
    require(isinstance(first, int) and isinstance(count, int) and 0 < first <= len(content))
    index = [int(word) for word in _match(_INDEX, content[:first], 0)[0].split()]
    require(len(index) == 2 * count == 2 * len(set(index[::2])))
    for start, end in pairwise([*(first + offset for offset in index[1::2]), len(content)]):
        piece = content[start:end]
        place = _after_value(piece, 0)
        _match(_REST, piece, place)
        # A word that runs on into the next object is cut there by viewers, and not by us.
        require(re.compile(_DELIMITED).match(content, start + place) or piece[place - 1] in b")>]")


def check_filters(stream: Stream) -> bytes:
    """Return its content. Some viewers take /F and /DP for /Filter and /DecodeParms, as in an inline image."""
    require(not stream.keys() & {"/F", "/DP"})
    method, parameters = stream.get("/Filter"), stream.get("/DecodeParms")
    if not isinstance(method, list):
        method, parameters = [method] * (method is not None), [parameters] * (method is not None)
    parameters = [None] * len(method) if parameters is None else parameters
    require(type(parameters) is list and len(parameters) == len(method))
    data = stream.encoded
    for name, given in zip(method, parameters, strict=True):
        require(isinstance(name, str) and name in _ENCODED and (given is None or type(given) is dict))
        for key, value in (given or {}).items():
            require(type(value) is int and value in _PARAMETERS.get(key, ()))
        _match(_ENCODED[name], data, 0)
        data = filters.decode_stage(data, name, given or {})
    return data


def _after_stream(data: bytes, place: int, length: Any) -> int:
    require(isinstance(length, int) and 0 <= length <= len(data))
    return _match(_STREAM_END, data, _match(_STREAM, data, place).end() + length).end()


def _after_value(data: bytes, place: int) -> int:
    depth = 0
    while True:
        token = _match(_TOKEN, data, place)
        place, brackets = token.end(), int(token.lastgroup == "string")
        if token["open"] == b"[" and (listed := REFERENCES.match(data, place)):
            place, depth = listed.end(), depth - 1
        while brackets:
            bracket = _match(_IN_STRING, data, place)
            place, brackets = bracket.end(), brackets + (1 if bracket[1] == b"(" else -1)
        depth += (token.lastgroup == "open") - (token.lastgroup == "close")
        require(depth <= _MAX_DEPTH)
        if depth <= 0:
            return place


def _match(pattern: re.Pattern[bytes], data: bytes, place: int) -> re.Match[bytes]:
    if (found := pattern.match(data, place)) is None:
        raise Unclear
    return found
