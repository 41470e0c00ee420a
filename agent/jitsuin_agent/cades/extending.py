"""Raising the signers of a file to a level, and renewing an archive (handbook II, 2.1.2 to 2.1.5).

extended = extend(SignatureFile.read(data, document), Level.A, extender)

Each step is taken for every signer before the next, because an archive stamp covers what the signers share.
A step that a signer has behind it is passed over; only the archive stamp is added every time.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from jitsuin._language import tr
from jitsuin_agent.cades import evidence, oids, references
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.draft import Draft, Place, would_break
from jitsuin_agent.cades.editing import Editor, is_sorted
from jitsuin_agent.cades.facts import require_content
from jitsuin_agent.cades.hash_index import Indexer
from jitsuin_agent.cades.imprints import Imprints
from jitsuin_agent.cades.options import Extended
from jitsuin_agent.cades.parties import STAMP_TYPES
from jitsuin_agent.errors import BadInput, Finding, Indeterminate, InvalidSignature, Unsuitable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts, StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check
from jitsuin_agent.pki.writing import attribute

_X_STAMPS = {Level.X1: StampKind.X1, Level.X2: StampKind.X2}
_RENEWED_AS_LTA = Finding(
    "ARCHIVE_RENEWED_AS_LTA",
    tr("The signature has an archive time-stamp of version 3, so it got another, and its level stays lta."),
)
_NOT_DER = Finding(
    "ARCHIVE_ORDER_NOT_DER",
    tr(
        "An earlier time-stamp covers parts of this file in an order that is not DER's. "
        "Do not renew it with a program that sorts them, as the EU's DSS does: that would destroy the "
        "archive."
    ),
)


def extend(file: SignatureFile, level: Level, extender: Extender, only: Place | None = None) -> Extended:
    """Raise every signer and counter-signer to `level`, or `only` one. Failing that, raise an error."""
    if not level.has_timestamp:
        raise BadInput(
            "LEVEL_UNSUPPORTED",
            tr("A signature cannot be extended to {level}. Choose t or above.", level=level.value),
            field="level",
        )
    if only and len(only) > 1:
        require_not_archive(level)
    require_signed(file)
    require_content(file, *([extender.hash] if level is Level.LTA else []), whole=level is Level.A)
    return _Extension(Draft(file, extender.certificates), level, extender, only).run()


def require_signed(file: SignatureFile) -> None:
    if not file.signers:
        raise InvalidSignature("NO_SIGNATURE", tr("The file holds no signature."))
    if not file.content.at_hand:
        raise BadInput(
            "CONTENT_MISSING",
            tr("The signature is detached. Supply the document that it signs."),
            field="contents",
        )


def require_not_archive(level: Level) -> None:
    """Refuse an archive level for a counter-signature (handbook I, 1.5.3)."""
    if level.is_archive:
        raise BadInput(
            "LEVEL_UNSUPPORTED",
            tr(
                "A counter-signature is archived with the signature that it is in. "
                "Ask for level t, and then extend the whole file to {level}.",
                level=level.value,
            ),
            field="level",
        )


class _Extension:
    def __init__(self, draft: Draft, level: Level, extender: Extender, only: Place | None) -> None:
        self._draft = draft
        self._level = level
        self._extender = extender
        self._places = [only] if only else list(draft.file.parties)
        self._signers = [only] if only else [party.place for party in draft.file.signers]
        """The signers who must reach the level. Their counter-signers follow as far as they can."""
        self._findings: list[Finding] = []

    def run(self) -> Extended:
        self._require_fit()
        unstamped = [place for place in self._open() if self._wants_stamp(place)]
        if unstamped:
            self._extender.require_ready(self._level, ())
        for place in self._signers:
            if place in unstamped or self._draft.facts[place].level.has_timestamp:
                self._extender.require_evidence(self._level, self._draft.facts[place])
        self._extender.reserve_stamps(len(unstamped) + self._level.is_archive * len(self._signers))
        for place in unstamped:
            self._add_stamp(place, StampKind.SIGNATURE)
        self._add_validation_data()
        if self._level.is_archive:
            self._archive()
        self._require_reached()
        return Extended(
            self._draft.finish(), self._draft.facts[self._signers[0]].level, tuple(self._findings)
        )

    def _open(self) -> list[Place]:
        return [place for place in self._places if self._draft.is_open(place)]

    def _wants_stamp(self, place: Place) -> bool:
        if self._draft.party(place).stamped(StampKind.SIGNATURE):
            return False
        certificate, now = self._draft.facts[place].certificate, self._extender.validator.clock()
        if place in self._signers or certificate is None or certificate.valid_at(now):
            return True
        # A stamp would prove for good that the counter-signature was made outside its certificate's dates.
        label = self._draft.party(place).label
        message = tr(
            "Counter-signature {label} is not time-stamped, as its certificate is out of date.", label=label
        )
        self._findings.append(Finding("COUNTER_SIGNATURE_NOT_EXTENDED", message))
        return False

    def _require_fit(self) -> None:
        for place in self._places:
            facts = self._draft.facts[place]
            if place in self._signers:
                self._extender.require_fit(facts)
                self._extender.require_complete_references(facts, self._level)
            elif Check.FAILED in (
                facts.intact,
                facts.binding,
                *(stamp.imprint for stamp in facts.timestamps),
            ):
                message = tr(
                    "The signature cannot be extended. Counter-signature {identifier} was changed.",
                    identifier=facts.identifier,
                )
                raise InvalidSignature("COUNTER_SIGNATURE_INVALID", message)
        for place in self._signers:
            if not self._draft.is_open(place) and not self._level.is_archive and not self._has_level(place):
                raise would_break(
                    tr("the attributes of level {level}", level=self._level.value),
                    tr("Renew it with level a or lta."),
                )

    def _add_validation_data(self) -> None:
        # What one signer gains does not concern the next, so the facts are gathered once for each step.
        facts = self._draft.facts
        for place in self._open():
            with self._excusing_counter_signer(place):
                self._add_attributes(place, facts[place])
                if place not in self._signers and not self._level.has_references and self._level.has_values:
                    # A counter-signer's data is stored with its signer's, and a failure to get it would
                    # not be reported there.
                    self._extender.signer_evidence(facts[place])
        if self._level.has_values:
            facts = self._draft.facts
            for place in self._signers:
                self._store(place, self._extender.missing_data(facts[place]))

    @contextmanager
    def _excusing_counter_signer(self, place: Place) -> Iterator[None]:
        """Anyone can add a counter-signature, so one that can never be valid must not stop the archive."""
        try:
            yield
        except (Indeterminate, InvalidSignature) as error:
            if place in self._signers or error.reason.startswith("REVOCATION_"):
                raise
            message = tr(
                "Counter-signature {label} has no validation data. {error}",
                label=self._draft.party(place).label,
                error=error,
            )
            self._findings.append(Finding("COUNTER_SIGNATURE_NOT_EXTENDED", message))

    def _add_attributes(self, place: Place, facts: SignatureFacts) -> None:
        draft, level, extender = self._draft, self._level, self._extender
        data = ValidationData()
        if level.has_references and not references.present(draft.party(place).info):
            found = extender.signer_evidence(facts)
            draft.add_attributes(place, *references.write(draft.party(place).info, found, extender.hash))
            data = found.data
        party = draft.party(place)
        # At lt and lta too, a signer who has references gets their values, as a verifier looks for them there.
        wants_values = level.has_references or (references.present(party.info) and not party.archive_stamps)
        if not level.has_values:
            # A responder never gives the same answer twice, so what is referred to is kept (II, 2.1.3, step 4).
            if not draft.file.lists_closed:
                draft.add_to_lists(data)
        elif wants_values and not evidence.present(party.info):
            if not data:
                data = extender.signer_evidence(facts).data + extender.referenced_data(facts)
            draft.add_to_attributes(place, data)
        if level in _X_STAMPS and not draft.party(place).stamped(_X_STAMPS[level]):
            self._add_stamp(place, _X_STAMPS[level])

    def _store(self, place: Place, data: ValidationData) -> None:
        """Put `data` where the level has it, or else where no archive stamp is disturbed."""
        draft, party = self._draft, self._draft.party(place)
        if not data:
            return
        if party.archive_stamps and draft.file.lists_closed:
            draft.add_to_newest_token(place, data)
        elif evidence.present(party.info) and not party.archive_stamps:
            draft.add_to_attributes(place, data)
        elif draft.file.lists_closed:
            raise would_break(
                tr("validation data to the lists that the signers share"), tr("Use level xl or a.")
            )
        else:
            draft.add_to_lists(data)

    def _archive(self) -> None:
        """Each new stamp's own validation data follows it, so that the file verifies offline from the start."""
        draft = self._draft
        # ETSI EN 319 122-1, 5.5.3: a version 3 stamp is followed by no older kind.
        indexed = [
            place
            for place in self._signers
            if self._level is Level.LTA or draft.party(place).stamped(StampKind.ARCHIVE_V3)
        ]
        whole = [place for place in self._signers if place not in indexed]
        if indexed and self._level is Level.A:
            self._findings.append(_RENEWED_AS_LTA)
        if whole:
            draft.sort_for_archive(whole)
        if not all(is_sorted(node) for place in whole for node in draft.sets_under_archive(place)):
            self._findings.append(_NOT_DER)
        # In a sorted set, only their times show the order of version 2 stamps, so no two may have the same time.
        closed = (party for party in map(draft.party, self._signers) if party.closed)
        self._extender.await_next_second(s.token for party in closed for s in party.archive_stamps if s.token)
        tokens = [
            self._add_indexed_stamp(place)
            if place in indexed
            else self._add_stamp(place, StampKind.ARCHIVE_V2)
            for place in self._signers
        ]
        facts = self._draft.facts
        for place, token in zip(self._signers, tokens, strict=True):
            data = self._extender.stamp_evidence(token, facts[place]).data
            self._store(place, data - embedded.in_token(token))

    def _add_stamp(self, place: Place, kind: StampKind) -> Token:
        reading = next(
            Imprints(self._draft.file, self._draft.party(place)).readings(kind, self._extender.hash)
        )
        token = self._extender.stamp(reading.digest)
        add = self._draft.add_archive_stamp if kind.is_archive else self._draft.add_attributes
        add(place, attribute(STAMP_TYPES[kind], token.raw))
        self._extender.keep(self._draft.finish)
        return token

    def _add_indexed_stamp(self, place: Place) -> Token:
        indexer = Indexer(self._draft.file, self._draft.party(place))
        index = indexer.write(self._extender.hash)
        imprint = indexer.imprint(index, self._extender.hash)
        assert imprint is not None
        bare = self._extender.stamp(imprint)
        editor = Editor(bare.signed_data.content_info, [bare.signer.unsigned_attributes_node])
        evidence.add_attributes(editor, bare.signer, attribute(oids.HASH_INDEX_V3, index.raw))
        token = Token(editor.write())
        self._draft.add_archive_stamp(place, attribute(oids.ARCHIVE_V3, token.raw))
        self._extender.keep(self._draft.finish)
        return token

    def _has_level(self, place: Place) -> bool:
        party, level = self._draft.party(place), self._level
        if level.is_archive:
            return bool(party.archive_stamps)
        return (
            bool(party.stamped(StampKind.SIGNATURE))
            and (not level.has_references or references.present(party.info))
            and (level not in _X_STAMPS or bool(party.stamped(_X_STAMPS[level])))
            and (not level.has_values or self._draft.facts[place].level.has_values)
            and (level is not Level.XL or evidence.present(party.info))
        )

    def _require_reached(self) -> None:
        for place in self._signers:
            self._extender.require_fit(self._draft.facts[place])
            if not self._has_level(place):
                raise Unsuitable(
                    "LEVEL_UNREACHABLE",
                    tr(
                        "Signer {label} cannot reach level {level}: no revocation data applies to its "
                        "certificate. Use level xl, a or lta.",
                        label=self._draft.party(place).label,
                        level=self._level.value,
                    ),
                    field="level",
                )
