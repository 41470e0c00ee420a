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
        parser.Parse(data, True)
    except (ValueError, expat.ExpatError):
        return False
    return children[:2] == _FIRST and set(children[2:]) == {f"{_DSIG}Reference"}
