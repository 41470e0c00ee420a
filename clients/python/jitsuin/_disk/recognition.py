"""Telling a signature's format from its first bytes. The agent and the client share this one rule."""

import re
from typing import Literal

FormatName = Literal["cades", "xades", "pdf"]

HEAD_SIZE = 1024 + len("%PDF-")
"""Viewers pass over 1,024 bytes before a PDF."""
ZIP_MARKS = (b"PK\3\4", b"PK\5\6")
"""What a zip begins with. The second is an empty one."""

# An optional byte-order mark, white space and "<". The zero bytes are those of UTF-16 and UTF-32.
_XML = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\0{0,2}\xfe\xff)?[\0\t\n\r ]*<")
# CMS in BER, in PEM or in a mail, any of which may enclose a PDF.
_CMS = re.compile(rb"\A0(?:[\x80-\x88]|.\x06)|-----BEGIN |multipart/signed", re.DOTALL | re.IGNORECASE)


def format_of(head: bytes) -> FormatName:
    """For a file that begins with `head`. CAdES stands for all else, as PEM may have any text around it."""
    if _XML.match(head):
        return "xades"
    before, header, _ = head.partition(b"%PDF-")
    return "pdf" if header and not _CMS.search(before) else "cades"
