"""Gathering the facts of a PDF's signatures (ISO 32000-1, 12.8; ETSI EN 319 142-1)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.cades.facts import gather as gather_cms
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Finding, InvalidSignature
from jitsuin_agent.pdf.changes.kinds import Kind
from jitsuin_agent.pdf.claims import read_claims, read_time
from jitsuin_agent.pdf.fields import read_store
from jitsuin_agent.pdf.file.objects import WHITESPACE
from jitsuin_agent.pdf.file.revision import reading
from jitsuin_agent.pdf.history import Entry, History
from jitsuin_agent.pdf.permissions import check_changes
from jitsuin_agent.pdf.signed_bytes import SignedBytes
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import PdfClaims
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.facts import (
    Covered,
    Format,
    SignatureFacts,
    StampFacts,
    StampKind,
    ValidationData,
)
from jitsuin_agent.pki.verdicts import CONTENT_MISMATCH, Check, Problem, indeterminate, invalid

_DETACHED = ("/adbe.pkcs7.detached", "/ETSI.CAdES.detached")
_OF_SHA1 = "/adbe.pkcs7.sha1"
_REVOCATION_ARCHIVAL = "1.2.840.113583.1.1.8"
_BAD_RANGE = invalid(
    "PDF_BYTE_RANGE",
    tr("The ByteRange is not a whole revision less the signature, so the file was rewritten or cut."),
)
_REMOVED = invalid(
    "PDF_SIGNATURE_REMOVED", tr("A later update took it out of the PDF, so viewers do not show it.")
)
_PREAMBLE = indeterminate(
    "PDF_MARKED_AFTER_SIGNING",
    tr("After signing, bytes were put before the PDF. Another program may show those."),
)
_UPDATED = Finding(
    "PDF_UPDATED_AFTER_SIGNING",
    tr(
        "Signatures with their seals, time-stamps, validation data or metadata were added after this signature."
    ),
)


def gather(
    data: bytes, certificates: Sequence[Certificate] = (), password: str = ""
) -> tuple[SignatureFacts, ...]:
    """The facts of each signature, oldest first. `certificates` may hold a signer's.

    A PDF with document time-stamps and no signature gives `SignatureFacts.of_timestamps`.
    """
    with reading(data):
        return tuple(_SignedPdf(History(data, password), certificates).signatures())


def signed_revisions(data: bytes, password: str = "") -> list[memoryview]:
    """The PDF as each signer left it, oldest first. With no signer, as each document time-stamp did."""
    with reading(data):
        history = History(data, password)
    entries = [entry for entry in history.entries if not entry.signature.is_timestamp] or history.entries
    if not entries:
        raise BadInput("NOT_A_SIGNATURE", tr("The PDF holds no signature."), field="signature")
    if not all(entry.revision for entry in entries):
        raise InvalidSignature(_BAD_RANGE.reason, _BAD_RANGE.message)
    return [memoryview(history.data)[: entry.signature.byte_range.end] for entry in entries]


class _SignedPdf:
    def __init__(self, history: History, certificates: Sequence[Certificate]) -> None:
        self._history, self._bytes = history, SignedBytes(history.data)
        self._stores = {entry: read_store(entry.revision) for entry in history.entries if entry.revision}
        self._latest_store = read_store(history.latest)
        self._store = ValidationData.join([self._latest_store, *self._stores.values()])
        known = (*self._store.certificates, *certificates)
        self._signers: dict[Entry, SignatureFacts] = {}
        self._stamps: dict[Entry, StampFacts] = {}
        for entry in history.entries:
            if entry.signature.is_timestamp:
                self._stamps[entry] = self._stamp(entry)
            else:
                self._signers[entry] = self._signer(entry, known)

    def signatures(self) -> Iterator[SignatureFacts]:
        if self._stamps and not self._signers:
            yield self._stamps_alone()
        for number, (entry, facts) in enumerate(self._signers.items()):
            after = [other for other in self._stamps if entry.precedes(other)]
            before = [
                self._before_signing(other) for other in self._stamps if number == 0 and other not in after
            ]
            stamps = (*before, *facts.timestamps, *(self._stamps[other] for other in after))
            facts = replace(facts, timestamps=stamps, data=facts.data + self._store)
            if entry.revision:
                problems, findings = self._after(entry)
                is_intact, value = facts.intact is Check.PASSED, entry.field.value
                facts = replace(
                    facts,
                    claimed_time=facts.claimed_time or read_time(entry.revision, value),
                    pdf_claims=read_claims(entry.revision, value) if is_intact else PdfClaims(),
                    level=self._level(facts, entry, after),
                    problems=(*facts.problems, *problems, *[_REMOVED] * entry.is_removed),
                    findings=(*facts.findings, *findings),
                )
            yield facts

    def _stamps_alone(self) -> SignatureFacts:
        """With no signer, each time-stamp answers for what was done after it."""
        stamps, all_problems = [], []
        for entry, stamp in self._stamps.items():
            problems, _ = self._after(entry)
            stamps.append(replace(stamp, problems=(*stamp.problems, *problems)))
            all_problems += problems
        facts = SignatureFacts.of_timestamps(Format.PDF, stamps, self._store)
        whole = [entry for entry in self._stamps if entry.revision]
        level = self._level(facts, whole[0], whole) if whole else facts.level
        return replace(facts, level=level, problems=tuple(all_problems))

    def _before_signing(self, entry: Entry) -> StampFacts:
        """A stamp that follows no signature is checked too. It shows only that its own revision existed."""
        warnings = tuple(Finding(found.reason, found.message) for found in self._after(entry)[0])
        return replace(self._stamps[entry], kind=StampKind.CONTENT, findings=warnings)

    def _after(self, entry: Entry) -> tuple[list[Problem], list[Finding]]:
        changes = self._history.changes_after(entry)
        problems, findings = check_changes(changes, entry.permissions)
        if self._history.preamble.removeprefix(b"\xef\xbb\xbf").strip(WHITESPACE):
            problems.append(_PREAMBLE)
        is_updated = entry.revision and self._history.is_followed(entry.revision)
        if is_updated and all(change.kind is Kind.SIGNATURE for change in changes):
            findings.append(_UPDATED)
        return problems, findings

    def _level(self, facts: SignatureFacts, entry: Entry, stamps_after: list[Entry]) -> Level:
        """ETSI EN 319 142-1, 6.3, by what follows the signature."""
        held = len(list(self._stores[entry].encodings()))

        def has_grown(store: ValidationData) -> bool:
            return len(list(store.encodings())) > held

        if not any(stamp.kind is StampKind.SIGNATURE for stamp in facts.timestamps):
            if not stamps_after:
                return facts.level
            # The first document time-stamp gives the time.
            stamps_after = stamps_after[1:]
        if any(has_grown(self._stores[stamp]) for stamp in stamps_after):
            return Level.LTA
        return Level.LT if has_grown(self._latest_store) else Level.T

    def _signer(self, entry: Entry, certificates: Sequence[Certificate]) -> SignatureFacts:
        form, contents, byte_range = entry.signature
        if entry.revision is None:
            return _unread(entry, _BAD_RANGE)
        if form not in (*_DETACHED, _OF_SHA1):
            message = tr("The signature's SubFilter {form!r} is not supported.", form=str(form)[:60])
            return _unread(entry, indeterminate("PDF_FORM_UNSUPPORTED", message))
        try:
            facts = _read_cms(contents, self._bytes.of(byte_range), certificates, of_sha1=form == _OF_SHA1)
        except BadInput as error:
            return _unread(
                entry,
                indeterminate(
                    "PDF_SIGNATURE_MALFORMED", tr("The signature cannot be read. {error}", error=error)
                ),
            )
        if facts is None:
            message = tr(
                "The signature must have one signer, and no content but what its SubFilter calls for."
            )
            return _unread(entry, invalid("PDF_SIGNATURE_MALFORMED", message))
        matches = (
            Check.FAILED if any(p.reason == "CONTENT_MISMATCH" for p in facts.problems) else facts.intact
        )
        end, length = byte_range.end, len(self._history.data)
        name = (
            tr("the whole document")
            if end == length
            else tr("the first {end:,} of {length:,} bytes", end=end, length=length)
        )
        covered = Covered(name, matches, f"ByteRange {list(byte_range)}")
        return replace(facts, format=Format.PDF, identifier=entry.field.name, covers=(covered,))

    def _stamp(self, entry: Entry) -> StampFacts:
        try:
            token = Token(der.read(entry.signature.contents, allow_trailing=True).raw)
        except BadInput as error:
            return StampFacts.unreadable(StampKind.DOCUMENT, error.message)
        if entry.revision is None:
            return StampFacts(StampKind.DOCUMENT, token, Check.FAILED, problems=(_BAD_RANGE,))
        imprint = token.matches(self._bytes.of(entry.signature.byte_range).digest)
        protects = frozenset(self._held_before(entry))
        return StampFacts(
            StampKind.DOCUMENT, token, imprint, protects, problems=(_REMOVED,) * entry.is_removed
        )

    def _held_before(self, stamp: Entry) -> Iterator[bytes]:
        yield from self._stores[stamp].encodings()
        for entry, facts in self._signers.items():
            yield from facts.encodings() if entry.precedes(stamp) else ()
        for entry, earlier in self._stamps.items():
            yield from [earlier.token.raw] if earlier.token and entry.precedes(stamp) else ()


def _read_cms(
    contents: bytes, signed: Content, certificates: Sequence[Certificate], *, of_sha1: bool
) -> SignatureFacts | None:
    """None if it is not of the form that a PDF signature has."""
    parsed = cms.SignedData.read(contents, allow_trailing=True)
    inside, encoded = (
        b"".join(parsed.content_chunks()) if parsed.content_node else b"",
        parsed.content_info.raw,
    )
    # Content inside the CMS would be checked in place of the PDF.
    if len(parsed.signers) != 1 or bool(inside) != of_sha1:
        return None
    if parsed.content_node and not inside:
        # Some signers write an empty content where there should be none.
        editor = Editor(parsed.content_info)
        editor.replace(parsed.encapsulated_node, der.sequence(parsed.content_type_node.raw))
        encoded = editor.write()
    facts = gather_cms(SignatureFile.read(encoded, None if of_sha1 else signed), certificates)[0]
    facts = replace(facts, data=facts.data + _archived(parsed.signers[0]))
    if not of_sha1:
        return facts
    facts = replace(facts, hashes=(*facts.hashes, Hash.SHA1))
    if inside == signed.digest(Hash.SHA1).value:
        return facts
    return replace(facts, intact=Check.FAILED, problems=(*facts.problems, CONTENT_MISMATCH))


def _archived(signer: cms.SignerInfo) -> ValidationData:
    """Adobe's signed attribute with revocation data (ISO 32000-1, 12.8.3.3.2)."""
    lists: dict[int, tuple[bytes, ...]] = {}
    with suppress(BadInput):
        for value in signer.signed(_REVOCATION_ARCHIVAL):
            for found in value.members():
                lists[found.tag] = tuple(member.raw for member in found.inner().members())
    return ValidationData((), lists.get(der.context(0), ()), lists.get(der.context(1), ()))


def _unread(entry: Entry, problem: Problem) -> SignatureFacts:
    return SignatureFacts.unreadable(Format.PDF, entry.field.name, problem, entry.signature.contents)
