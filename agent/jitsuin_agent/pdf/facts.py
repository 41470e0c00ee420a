"""Gathering the facts of a PDF's signatures (ISO 32000-1, 12.8; ETSI EN 319 142-1)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.facts import gather as gather_cms
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pdf.ambiguity import is_read_from_elsewhere
from jitsuin_agent.pdf.changes import Change, compare
from jitsuin_agent.pdf.claims import read_claims, read_time
from jitsuin_agent.pdf.fields import NO_CHANGES, Field, read_store, signed_fields
from jitsuin_agent.pdf.revision import WHITESPACE, Revision, entry, reading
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
    "The ByteRange is not a whole revision less the signature, so the file was rewritten or cut.",
)


@dataclass(frozen=True)
class _Stated:
    """What a signature's dictionary said when it was signed."""

    claims: PdfClaims
    time: datetime | None
    permission: int | None


_NOTHING_STATED = _Stated(PdfClaims(), None, None)


@dataclass(frozen=True)
class _State:
    """The document at the end of a signature or time-stamp."""

    store: ValidationData
    changes_after: frozenset[Change]
    stated: dict[tuple[int, ...], _Stated]
    """By ByteRange, for the signature that ends here."""


def gather(data: bytes, certificates: Sequence[Certificate] = ()) -> tuple[SignatureFacts, ...]:
    with reading():
        return tuple(_SignedPdf(data, certificates).signatures())


class _SignedPdf:
    def __init__(self, data: bytes, certificates: Sequence[Certificate]) -> None:
        self._data, latest = data, Revision(data)
        fields = signed_fields(latest)
        sound = [field for field in fields if field.signed_bytes(data) is not None]
        by_end = _states(latest, sorted({field.end for field in sound}))
        self._states = {field: by_end[field.end] for field in sound}
        self._latest_store = read_store(latest)
        self._store = sum((state.store for state in by_end.values()), self._latest_store)
        known = (*self._store.certificates, *certificates)
        self._signers = {field: _signer(field, data, known) for field in fields if not field.is_timestamp}
        self._stamps: dict[Field, StampFacts] = {}
        for field in fields:
            if field.is_timestamp:
                self._stamps[field] = _stamp(field, data, frozenset(self._held_before(field)))

    def _held_before(self, stamp: Field) -> Iterator[bytes]:
        if stamp in self._states:
            yield from self._states[stamp].store.encodings()
            for field, facts in self._signers.items():
                yield from facts.encodings() if self._precedes(field, stamp) else ()
            for field, earlier in self._stamps.items():
                yield from [earlier.token.raw] if earlier.token and self._precedes(field, stamp) else ()

    def _precedes(self, first: Field, second: Field) -> bool:
        return first in self._states and second in self._states and first.end <= second.byte_range[1]

    def signatures(self) -> Iterator[SignatureFacts]:
        for number, (field, facts) in enumerate(self._signers.items()):
            after = {other: stamp for other, stamp in self._stamps.items() if self._precedes(field, other)}
            # A stamp that follows no signature is checked too. It shows only that the content existed.
            rest = [stamp for other, stamp in self._stamps.items() if other not in after and number == 0]
            before = (replace(stamp, kind=StampKind.CONTENT) for stamp in rest)
            facts = replace(
                facts, timestamps=(*before, *facts.timestamps, *after.values()), data=facts.data + self._store
            )
            if state := self._states.get(field):
                followed = any(self._precedes(field, other) for other in self._signers)
                stated = state.stated.get(field.byte_range, _NOTHING_STATED)
                problems = _change_problems(state.changes_after, stated.permission, followed=followed)
                updated = self._data[field.end :].strip(WHITESPACE) and not state.changes_after
                facts = replace(
                    facts,
                    claimed_time=facts.claimed_time or stated.time,
                    pdf_claims=stated.claims if facts.intact is Check.PASSED else PdfClaims(),
                    level=self._level(facts, state, list(after)),
                    problems=(*facts.problems, *problems),
                    findings=(*facts.findings, *([_UPDATED] if updated else [])),
                )
            yield facts

    def _level(self, facts: SignatureFacts, state: _State, stamps_after: list[Field]) -> Level:
        """ETSI EN 319 142-1, 6.3, by what follows the signature."""

        def has_grown(store: ValidationData) -> bool:
            return len(list(store.encodings())) > len(list(state.store.encodings()))

        if not any(stamp.kind is StampKind.SIGNATURE for stamp in facts.timestamps):
            if not stamps_after:
                return facts.level
            # The first document time-stamp gives the time.
            stamps_after = stamps_after[1:]
        if any(has_grown(self._states[stamp].store) for stamp in stamps_after):
            return Level.LTA
        return Level.LT if has_grown(self._latest_store) else Level.T


_UPDATED = Finding(
    "PDF_UPDATED_AFTER_SIGNING",
    "Signatures with their seals, time-stamps, validation data or metadata were added after this signature.",
)


def _states(latest: Revision, ends: list[int]) -> dict[int, _State]:
    """By the length of each signed revision. A change counts against every signature before it."""
    states, changes, later = {}, frozenset[Change](), latest
    for end in reversed(ends):
        revision = latest if end == len(latest.data) else Revision(latest.data[:end])
        if later.data[end:].strip(WHITESPACE):
            changes |= compare(revision, later)
        moved = {Change.CONTENT} if is_read_from_elsewhere(revision, len(latest.data)) else set()
        stated = {
            field.byte_range: _Stated(read_claims(field), read_time(field), field.permission)
            for field in signed_fields(revision)
            if field.end == end
        }
        states[end], later = _State(read_store(revision), changes | moved, stated), revision
    return states


def _change_problems(
    changes: frozenset[Change], permission: int | None, *, followed: bool
) -> Iterator[Problem]:
    what = " and ".join(change.value for change in Change if change in changes)
    if Change.CONTENT in changes:
        yield invalid("PDF_CHANGED_AFTER_SIGNING", f"After this signature, changes were made to {what}.")
    elif permission == NO_CHANGES and (changes or followed):
        yield invalid(
            "PDF_CHANGES_FORBIDDEN",
            "This signature forbids changes, and the PDF was changed or signed again.",
        )
    elif changes:
        yield indeterminate(
            "PDF_MARKED_AFTER_SIGNING",
            f"After this signature, changes were made to {what}, so the PDF may not show what was signed.",
        )


def _signer(field: Field, data: bytes, certificates: Sequence[Certificate]) -> SignatureFacts:
    signed, form = field.signed_bytes(data), entry(field.value, "/SubFilter")
    if signed is None:
        return _unread(field, _BAD_RANGE)
    if form not in (*_DETACHED, _OF_SHA1):
        message = f"The signature's SubFilter {str(form)[:60]!r} is not supported."
        return _unread(field, indeterminate("PDF_FORM_UNSUPPORTED", message))
    try:
        facts = _read_cms(field.contents, signed, certificates, of_sha1=form == _OF_SHA1)
    except BadInput as error:
        return _unread(field, invalid("PDF_SIGNATURE_MALFORMED", f"The signature cannot be read. {error}"))
    matches = Check.FAILED if any(p.reason == "CONTENT_MISMATCH" for p in facts.problems) else facts.intact
    name = (
        "the whole document" if field.end == len(data) else f"the first {field.end:,} of {len(data):,} bytes"
    )
    return replace(
        facts,
        format=Format.PDF,
        identifier=field.name,
        covers=(Covered(name, matches, f"ByteRange {list(field.byte_range)}"),),
    )


def _read_cms(
    contents: bytes, signed: bytes, certificates: Sequence[Certificate], *, of_sha1: bool
) -> SignatureFacts:
    parsed = cms.SignedData.read(contents, allow_trailing=True)
    # Content inside the CMS would be checked in place of the PDF.
    if len(parsed.signers) != 1 or (parsed.content_node is not None) != of_sha1:
        raise der.malformed("it must have one signer, and no content but what its SubFilter calls for")
    facts = gather_cms(
        SignatureFile.read(parsed.content_info.raw, None if of_sha1 else Content(signed)), certificates
    )[0]
    facts = replace(facts, data=facts.data + _archived(parsed.signers[0]))
    if not of_sha1:
        return facts
    facts = replace(facts, hashes=(*facts.hashes, Hash.SHA1))
    if b"".join(parsed.content_chunks()) == Hash.SHA1.of(signed).value:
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


def _stamp(field: Field, data: bytes, protects: frozenset[bytes]) -> StampFacts:
    try:
        token = Token(der.read(field.contents, allow_trailing=True).raw)
    except BadInput as error:
        return StampFacts.unreadable(StampKind.DOCUMENT, error.message)
    signed = field.signed_bytes(data)
    if signed is None:
        return StampFacts(StampKind.DOCUMENT, token, Check.FAILED, problems=(_BAD_RANGE,))
    return StampFacts(StampKind.DOCUMENT, token, token.matches(lambda hash_: hash_.of(signed)), protects)


def _unread(field: Field, problem: Problem) -> SignatureFacts:
    return SignatureFacts.unreadable(Format.PDF, field.name, problem, field.contents)
