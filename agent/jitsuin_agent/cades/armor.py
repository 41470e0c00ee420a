"""A signature that came as text (PEM or bare base64), which goes back as text."""

import re
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import pem

_LABELS = ("CMS", "PKCS7", "PKCS #7", "PKCS #7 SIGNED DATA")
_BLOCK = re.compile(rb"-----BEGIN (?:%b)-----(\r\n|\r|\n)" % "|".join(_LABELS).encode())


@dataclass(frozen=True)
class Armor:
    """The text on either side of the base64 lines."""

    before: bytes = b"-----BEGIN CMS-----\n"
    after: bytes = b"-----END CMS-----\n"
    line_end: bytes = b"\n"

    def wrap(self, value: bytes) -> bytes:
        lines = pem.wrap(value, "CMS").encode().splitlines()[1:-1]
        return self.before + b"".join(line + self.line_end for line in lines) + self.after


def unwrap(text: bytes) -> tuple[bytes, Armor]:
    values = pem.unwrap(text, _LABELS, tr("signature"))
    if len(values) > 1:
        raise BadInput(
            "SIGNATURE_AMBIGUOUS",
            tr("The file holds {count} signature blocks. Put each in a file of its own.", count=len(values)),
        )
    begin = _BLOCK.search(text)
    end = text.find(b"-----END ", begin.end()) if begin else -1
    if begin is None or end < 0:
        return values[0], Armor()
    return values[0], Armor(text[: begin.end()], text[end:], begin[1])
