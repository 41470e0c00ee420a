"""Telling from marks in its bytes whether a file is worth sending to the agent. Nothing is parsed here."""

import binascii
import re
from collections.abc import Iterable
from enum import Enum, auto
from itertools import chain, islice

from jitsuin._disk import recognition
from jitsuin._folders.files import File


class Kind(Enum):
    OTHER = auto()
    ZIP = auto()
    ASIC = auto()
    """A zip that is itself a signature. It is not supported, and the agent says so."""
    XML = auto()
    PDF = auto()
    """These two have a signature or a time-stamp in them."""
    DETACHED = auto()
    """CMS that is sure to need its document."""
    SIGNED = auto()
    """Any other signature or time-stamp."""


_SIGNED_DATA = bytes.fromhex("06092a864886f70d010702")
_DATA = bytes.fromhex("06092a864886f70d010701")
_NO_CONTENT = (b"\x30\x0b" + _DATA, b"\x30\x80" + _DATA + b"\0\0")
_ARMOR = re.compile(rb"-----BEGIN (?:CMS|PKCS ?#?7)")
_BASE64 = re.compile(rb"(?:\A[\xef\xbb\xbf\xff\xfe]*|[\r\n])[ \t]*(M[A-Za-z0-9+/]{59})")
_MAIL = re.compile(rb"(?im)^content-type:\s*multipart/signed")
_BLANK_LINE = re.compile(rb"\n\r?\n")
_SIGNED_ENDINGS = (".p7s", ".p7m", ".tsr", ".tst", ".sig.xml", ".signed.xml", ".signed.pdf", ".stamped.pdf")
_HEAD_CHUNKS = 4


def is_named_as_signed(name: str) -> bool:
    """Such a file is always verified, so that one which was emptied or overwritten is not taken for a document."""
    # macOS keeps a file's metadata in "._" and its name.
    return name.lower().endswith(_SIGNED_ENDINGS) and not name.startswith("._")


def kind_of(file: File) -> Kind:
    chunks = file.chunks()
    head = b"".join(islice(chunks, _HEAD_CHUNKS))
    if head.startswith(recognition.ZIP_MARKS):
        return Kind.ASIC if b"mimetypeapplication/vnd.etsi.asic" in head[:256] else Kind.ZIP
    if _is_cms(head):
        at = head.find(_DATA, 0, 256)
        return Kind.DETACHED if at > 0 and head.startswith(_NO_CONTENT, at - 2) else Kind.SIGNED
    match recognition.format_of(head[: recognition.HEAD_SIZE]):
        case "xades":
            # Without its zero bytes, the ASCII in UTF-16 and UTF-32 is plain.
            if _has(b"SignedInfo", (chunk.replace(b"\0", b"") for chunk in chain([head], chunks))):
                return Kind.XML
        case "pdf":
            if _has(b"/ByteRange", chain([head], chunks)):
                return Kind.PDF
        case _:
            if _is_cms_as_text(head.replace(b"\0", b"")):
                return Kind.SIGNED
    return Kind.SIGNED if is_named_as_signed(file.name) else Kind.OTHER


def _is_cms(head: bytes) -> bool:
    """In a TimeStampResp, the status and its text come first."""
    return head[:1] == b"\x30" and _SIGNED_DATA in head[:512]


def _is_cms_as_text(head: bytes) -> bool:
    if _ARMOR.search(head) or _MAIL.search(_BLANK_LINE.split(head, maxsplit=1)[0]):
        return True
    found = _BASE64.search(head, 0, 8192)
    # A signature that is only attached to a mail does not sign the mail.
    return bool(
        found and _is_cms(binascii.a2b_base64(found[1])) and b"boundary=" not in head[: found.start()]
    )


def _has(mark: bytes, chunks: Iterable[bytes]) -> bool:
    tail = b""
    for chunk in chunks:
        if mark in tail + chunk:
            return True
        tail = chunk[-len(mark) :]
    return False
