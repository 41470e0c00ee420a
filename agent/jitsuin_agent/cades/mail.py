"""Signed mail of the type multipart/signed (RFC 1847, 2.1, and RFC 8551, 3.5.3)."""

import re
from dataclasses import dataclass
from email.message import Message
from email.parser import BytesHeaderParser
from itertools import islice

from jitsuin._language import tr
from jitsuin_agent.cades.armor import Armor
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms, identifiers, pem

MAX_HEADER_SIZE = 256 << 10
_HEADER_END = re.compile(rb"\r?\n\r?\n")
_NAME = tr("the mail's body and attachments, without its headers")


@dataclass(frozen=True)
class SignedMail:
    part: bytes
    """The first body part, with its own headers."""
    signature: bytes
    armor: Armor
    """All of the mail but the signature."""

    def document(self, signed: cms.SignedData) -> Content:
        """The part with CRLF line ends, which mail stores often change, unless it was signed as binary."""
        stored = Content(self.part, name=_NAME)
        canonical = self.part.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
        if canonical == self.part or any(_has_digest_of(signer, stored) for signer in signed.signers):
            return stored
        return Content(canonical, name=_NAME)


def read(text: bytes) -> SignedMail | None:
    """The signed mail in a text, or None if the text is something else."""
    headers, start = _headers(text, 0)
    boundary = headers.get_boundary()
    if headers.get_content_type() != "multipart/signed" or not boundary:
        return None
    marker = re.escape(boundary.encode(errors="replace"))
    delimiter = re.compile(rb"\n--%b(--)?[ \t]*+(?:\r?\n|\Z)" % marker)
    found = list(islice(delimiter.finditer(text, start - 1), 4))
    # A reader would show a third part beside the signed one.
    if [bool(line[1]) for line in found] != [False, False, True]:
        raise BadInput(
            "MAIL_MALFORMED",
            tr("The signed mail is not one part and its signature. Save the original again."),
        )
    headers, start = _headers(text, found[1].end())
    if not headers.get_content_type().endswith("pkcs7-signature"):
        kind = headers.get_content_type()[:60]
        raise BadInput(
            "NOT_A_SIGNATURE", tr("The mail's signature is {kind!r}. Only S/MIME is supported.", kind=kind)
        )
    letters = text[start : found[2].start()].rstrip()
    line_end = b"\r\n" if found[1][0].endswith(b"\r\n") else b"\n"
    after = text[start + len(letters) :].removeprefix(line_end)
    part = text[found[0].end() : found[1].start()].removesuffix(line_end[:-1])
    return SignedMail(part, pem.unwrap(letters, (), tr("signature"))[0], Armor(text[:start], after, line_end))


def _headers(text: bytes, start: int) -> tuple[Message, int]:
    """The headers that begin at `start`, and where their body begins."""
    blank = _HEADER_END.search(text, start, start + MAX_HEADER_SIZE)
    end = blank.end() if blank else start
    return BytesHeaderParser().parsebytes(text[start:end].removeprefix(b"\xef\xbb\xbf")), end


def _has_digest_of(signer: cms.SignerInfo, content: Content) -> bool:
    try:
        digest = content.digest(identifiers.read_signers_hash(signer.digest_algorithm))
        return [value.octets() for value in signer.signed(cms.MESSAGE_DIGEST)] == [digest.value]
    except BadInput:
        return False
