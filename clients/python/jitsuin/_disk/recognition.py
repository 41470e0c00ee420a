"""Telling a signature's format from its first bytes. The agent and the client share this one rule."""

import re
from typing import Literal

FormatName = Literal["cades", "xades", "pdf"]

HEAD_SIZE = 1024

# An optional byte-order mark, white space and "<". The zero bytes are those of UTF-16 and UTF-32.
_XML = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\0{0,2}\xfe\xff)?[\0\t\n\r ]*<")


def format_of(head: bytes) -> FormatName:
    """For a file that begins with `head`. CAdES stands for all else, as PEM may have any text around it."""
    if head.startswith(b"%PDF-"):
        return "pdf"
    return "xades" if _XML.match(head) else "cades"
