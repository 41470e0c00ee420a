"""A CMS signature file, opened for checking and for adding to.

    file = SignatureFile.read(data, document)
    editor = file.edit()
    ...
    pieces = file.after(editor).write()

The attached document is set aside when the file is opened and put back when it is written, so the work in
between never copies it.
"""

import mmap
from dataclasses import dataclass, field, replace
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.cades import armor, mail, token_file
from jitsuin_agent.cades.editing import Editor, Gap, join
from jitsuin_agent.cades.parties import Party, PartyReader
from jitsuin_agent.cades.signed_content import SignedContent
from jitsuin_agent.cades.template import Envelope
from jitsuin_agent.content import Content
from jitsuin_agent.der.tags import CONSTRUCTED
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.timestamp import TST_INFO, Token

MAX_SIZE = 64 << 20
"""Bytes of a file apart from its attached document, and of a whole file that is text."""
_FILLER = b"\0\r\n\t \x1a"


def is_binary(start: bytes) -> bool:
    """Whether a file that begins so is a BER ContentInfo: a SEQUENCE that opens with an OID."""
    if len(start) < 2 or start[0] != der.SEQUENCE:
        return False
    return 0x80 <= start[1] <= 0x88 or start[2:3] == bytes((der.OID,))


@dataclass(frozen=True, eq=False)
class SignatureFile:
    signed: cms.SignedData
    """The file without its attached document."""
    content: SignedContent
    token: Token | None = None
    """Set if the file is a time-stamp, whose signature is over its own time and not over a document."""
    _filler: bytes = b""
    _armor: armor.Armor | None = None
    _tokens: dict[bytes, Token] = field(default_factory=dict)

    @classmethod
    def read(cls, data: bytes | mmap.mmap, document: Content | None = None) -> "SignatureFile":
        """Open a file in BER, PEM or base64, or a signed mail. `document` is what the caller says that it signs."""
        text = message = None
        if not is_binary(data[:3]):
            _refuse_zip(data[:256])
            _require_size(
                len(data), tr("is not DER or BER, and has"), tr(" Convert a larger PEM file to DER.")
            )
            message = mail.read(bytes(data)) if document is None else None
            data, text = (message.signature, message.armor) if message else armor.unwrap(bytes(data))
        root = der.read(data, max_size=len(data), allow_trailing=True)
        filler = data[root.end :]
        root = token_file.token_in(root) or root
        if not root.fields().optional(der.OID):
            raise BadInput("NOT_A_SIGNATURE", tr("The file is ASN.1, but not a CMS signature."))
        _require_size(len(data) - _encapsulated_size(root), tr("apart from its document has"))
        whole = cms.SignedData(root)
        if whole.content_node and whole.content_type == cms.DATA:
            whole.content_node.expect(der.OCTET_STRING, der.OCTET_STRING | CONSTRUCTED)
        document = message.document(whole) if message else document
        if filler.strip(_FILLER):
            raise der.malformed(tr("{count} bytes follow its end", count=len(filler)))
        token = Token(root.raw) if whole.content_type == TST_INFO else None
        editor = Editor(root)
        editor.replace(whole.encapsulated_node, der.sequence(whole.content_type_node.raw))
        return cls(_open(editor.write()), SignedContent(whole, document), token, filler, text)

    @classmethod
    def enclosing(cls, detached: bytes, document: Content) -> "SignatureFile":
        """The attached form of a detached signature over `document`."""
        signed = _open(detached)
        return cls(signed, SignedContent(signed, document, enclose=True))

    @cached_property
    def signers(self) -> tuple[Party, ...]:
        reader = PartyReader(self._tokens)
        return tuple(reader.read(info, (number,)) for number, info in enumerate(self.signed.signers, 1))

    @cached_property
    def parties(self) -> dict[tuple[int, ...], Party]:
        """Every signer and counter-signer by place, each before its own counter-signers."""
        return {party.place: party for signer in self.signers for party in signer.walk()}

    @property
    def lists_closed(self) -> bool:
        """Whether an archive time-stamp covers the lists of certificates and CRLs as a whole."""
        return any(party.closed for party in self.parties.values())

    def find(self, label: str) -> tuple[int, ...]:
        """The place of the party with a label such as "2.1". A file's only signer needs none."""
        places = {party.label: place for place, party in self.parties.items()}
        if not label and len(self.signers) == 1:
            return self.signers[0].place
        if label not in places:
            cause = (
                tr("The file has no signature {label!r}.", label=label[:40])
                if label
                else tr("The file has several signers.")
            )
            choices = ", ".join(list(places)[:20])
            raise BadInput(
                "SIGNER_NOT_FOUND",
                tr("{cause} Name one of: {choices}.", cause=cause, choices=choices),
                field="signature_id",
            )
        return places[label]

    def edit(self) -> Editor:
        """An editor that keeps sorted sets sorted.

        Other programs write DER when they renew an archive, which would break a stamp over a set in any other order.
        Counter-signers are known by their places, so several of them stay in their order until they are archived.
        """
        parties = (party for party in self.parties.values() if party.closed or len(party.counter_signers) < 2)
        sets = (party.info.unsigned_attributes_node for party in parties)
        return Editor(self.signed.content_info, (self.signed.certificates_node, self.signed.crls_node, *sets))

    def after(self, editor: Editor) -> "SignatureFile":
        changed = editor.write()
        if changed == self.signed.content_info.view:
            return self
        _require_size(len(changed), tr("would, apart from its document, have"))
        return replace(self, signed=_open(changed))

    def envelope(self) -> Envelope:
        """The BER on either side of what was set aside."""
        editor, gap = Editor(self.signed.content_info), Gap(self.content.size)
        editor.replace(self.signed.encapsulated_node, self.content.lead, gap)
        pieces = editor.pieces()
        at = next(at for at, piece in enumerate(pieces) if piece is gap)
        return Envelope(join(pieces[:at]), join(pieces[at:]) + self._filler)

    def write(self) -> tuple[bytes | memoryview, ...]:
        """A file that was `read`, in pieces and in the form that it came in."""
        envelope = self.envelope()
        pieces = (envelope.head, self.content.received, envelope.tail)
        return (self._armor.wrap(b"".join(pieces)),) if self._armor else pieces


def _refuse_zip(start: bytes) -> None:
    if not start.startswith(b"PK\3\4"):
        return
    if b"application/vnd.etsi.asic" in start:
        message = tr(
            "The file is an ASiC container, which is not supported. Unpack it, and verify each signature in it."
        )
    else:
        message = tr(
            "The file is a zip or an ASiC container, not a signature. Unpack it, and name a signature in it."
        )
    raise BadInput("NOT_A_SIGNATURE", message)


def _open(data: bytes) -> cms.SignedData:
    return cms.SignedData.read(data, max_size=MAX_SIZE)


def _encapsulated_size(root: der.Node) -> int:
    """The size of the attached document with its wrapping, found without opening anything else."""
    fields = root.fields()
    if fields.take().oid() != cms.SIGNED_DATA:
        return len(root.view)
    signed = fields.take(der.context(0)).inner().fields()
    signed.take(der.INTEGER)
    signed.take(der.SET)
    return len(signed.take(der.SEQUENCE).view)


def _require_size(size: int, how: str, way_out: str = "") -> None:
    if size > MAX_SIZE:
        raise BadInput(
            "SIGNATURE_LIMIT",
            tr(
                "The signature {how} {size:,} bytes; at most {limit:,} are read.{way_out}",
                how=how,
                size=size,
                limit=MAX_SIZE,
                way_out=way_out,
            ),
        )
