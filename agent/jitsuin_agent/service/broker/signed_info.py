"""Checking that bytes from a worker are an XML signature's SignedInfo (XML-DSig, 4.4), and can be nothing else.

They start with "<", as no DER value and no challenge does, and they are one element in canonical form.
"""

import re
from xml.parsers import expat

_DSIG = "http://www.w3.org/2000/09/xmldsig# "
_WHOLE = re.compile(rb"<(\w{1,32}:)?SignedInfo[ >].*</(\w{1,32}:)?SignedInfo>", re.DOTALL)
_FIRST = [f"{_DSIG}CanonicalizationMethod", f"{_DSIG}SignatureMethod"]
_MAX_DEPTH = 8
_MAX_ELEMENTS = 50_000
# What a name may hold beyond ASCII (XML 1.0, fifth edition, 2.3): at its start, and then after it.
_NOT_ASCII = re.compile(
    r"[\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f\u2c00-\u2fef"
    r"\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff]+|(?<![\s</:])[\u0300-\u036f\u203f\u2040]+"
)


def is_signed_info(data: bytes) -> bool:
    children: list[str] = []
    depth = count = 0

    def start(name: str, attributes: object) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > _MAX_DEPTH or count > _MAX_ELEMENTS or (depth == 1 and name != f"{_DSIG}SignedInfo"):
            raise ValueError
        if depth == 2:
            children.append(name)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: object) -> None:
        raise ValueError

    # Nothing comes before the element, so there is no DTD and no entity.
    if not _WHOLE.fullmatch(data):
        return False
    parser = expat.ParserCreate("UTF-8", " ")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CommentHandler = parser.ProcessingInstructionHandler = parser.StartCdataSectionHandler = refuse
    try:
        parser.Parse(_with_ascii_names(data.decode()), True)
    except (ValueError, expat.ExpatError):
        return False
    return children[:2] == _FIRST and set(children[2:]) == {f"{_DSIG}Reference"}


def _with_ascii_names(text: str) -> str:
    """expat knows only the names of the fourth edition, which lack half-width kana and full-width letters.

    In an inclusive canonical form, SignedInfo repeats the prefixes and `xml:` attributes of the document round it.
    """
    return _NOT_ASCII.sub(lambda found: f"_{found[0].encode().hex()}", text, _MAX_ELEMENTS)
