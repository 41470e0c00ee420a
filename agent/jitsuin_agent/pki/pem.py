"""DER out of a file as people have it: binary, PEM or bare base64, with a BOM or text around it."""

import base64
import binascii
import re
from collections.abc import Iterable

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput

_BEGIN = re.compile(rb"-----BEGIN ([A-Z0-9 #]{1,40})-----")
# Possessive, or the pattern would keep a way back for every line. Python before 3.11.5 needs the (?>) too.
_BASE64_LINES = re.compile(rb"(?m)^[ \t]*+M[A-Za-z0-9+/]{15,}+={0,2}(?:(?>\s+[A-Za-z0-9+/=]+[ \t]*$))*+")
_SPACES = b" \t\n\r\v\f"
MAX_BLOCKS = 10_000


def unwrap(data: bytes, labels: tuple[str, ...], what: str) -> list[bytes]:
    """Every value in `data`. PEM blocks count only under one of `labels`; `what` names them in errors."""
    # Text can start with the digit 0, which is SEQUENCE's tag, but not go on with a long-form length.
    if data[:1] == b"\x30" and data[1:2] >= b"\x80" and data[1:2] <= b"\x88":
        return [data]
    text = _as_ascii(data)
    blocks: list[bytes] = []
    others: list[str] = []
    at = 0
    while begin := _BEGIN.search(text, at):
        if len(blocks) + len(others) == MAX_BLOCKS:
            raise BadInput(
                "TOO_LARGE", tr("The file has more than {limit:,} PEM blocks. Split it.", limit=MAX_BLOCKS)
            )
        at = text.find(b"-----END " + begin[1] + b"-----", begin.end())
        if at < 0:
            raise BadInput(
                "PEM_MALFORMED",
                tr("The {label} block has no END line. Copy it again.", label=begin[1].decode()),
            )
        if begin[1].decode() in labels:
            blocks.append(_decode(text[begin.end() : at], what))
        elif begin[1] == b"TRUSTED CERTIFICATE" and "CERTIFICATE" in labels:
            # OpenSSL's own notes on what to trust it for follow the certificate.
            blocks.append(der.read(_decode(text[begin.end() : at], what), allow_trailing=True).raw)
        else:
            others.append(begin[1].decode())
    if blocks:
        return blocks
    if others:
        raise BadInput(
            "PEM_WRONG_KIND", tr("The file holds a {label} block, not a {what}.", label=others[0], what=what)
        )
    if bare := _BASE64_LINES.search(text):
        return [_decode_leading(bare[0], what)]
    if data[:1] == b"\x30":
        return [data]
    raise BadInput("PEM_MALFORMED", tr("The file holds no {what} in DER, PEM or base64.", what=what))


def wrap(value: bytes, label: str) -> str:
    text = base64.b64encode(value).decode()
    lines = (text[at : at + 64] for at in range(0, len(text), 64))
    return "\n".join((f"-----BEGIN {label}-----", *lines, f"-----END {label}-----", ""))


def wrap_certificates(encodings: Iterable[bytes]) -> bytes:
    return "".join(wrap(raw, "CERTIFICATE") for raw in encodings).encode()


def _as_ascii(data: bytes) -> bytes:
    # What matters is ASCII, so dropping the zero bytes reads UTF-16 and UTF-32 in either order.
    text = data.replace(b"\0", b"")
    for mark in (b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"):
        text = text.removeprefix(mark)
    for space in (b"\xc2\xa0", b"\xe3\x80\x80"):
        text = text.replace(space, b" ")
    return text.removesuffix(b"\x1a").replace(b"\r", b"\n")


def _decode(text: bytes, what: str) -> bytes:
    letters = text.translate(None, _SPACES).rstrip(b"=")
    try:
        return base64.b64decode(letters + b"=" * (-len(letters) % 4), validate=True)
    except binascii.Error:
        raise BadInput(
            "PEM_MALFORMED", tr("The {what}'s base64 text is damaged. Copy it again.", what=what)
        ) from None


def _decode_leading(text: bytes, what: str) -> bytes:
    """Bare base64 has no END line, and a word below it looks like more, so the value's own length ends it."""
    letters = text.translate(None, _SPACES).partition(b"=")[0]
    if len(letters) % 4 == 1:
        letters = letters[:-1]
    return der.read(_decode(letters, what), allow_trailing=True).raw
