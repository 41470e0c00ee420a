"""A file while it is being added to, with the rules on what its archive time-stamps leave open."""

from collections.abc import Iterator, Sequence

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.cades import evidence
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.cades.facts import gather
from jitsuin_agent.cades.parties import Party
from jitsuin_agent.cades.stamps import StampChecker
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData
from jitsuin_agent.pki.verdicts import Check

Place = tuple[int, ...]


def would_break(what: str, way_out: str) -> BadInput:
    return BadInput(
        "ARCHIVE_WOULD_BREAK",
        tr("Adding {what} would break an archive time-stamp. {way_out}", what=what, way_out=way_out),
    )


class Draft:
    def __init__(self, file: SignatureFile, certificates: Sequence[Certificate] = ()) -> None:
        """`certificates` may hold that of a signer whom the file does not name in full."""
        self.file = file
        self._certificates = certificates
        self._facts: dict[Place, SignatureFacts] | None = None
        self._sound_at_first = self._sound_stamps()

    @property
    def facts(self) -> dict[Place, SignatureFacts]:
        if self._facts is None:
            self._facts = dict(_by_place(gather(self.file, self._certificates), ()))
        return self._facts

    def party(self, place: Place) -> Party:
        return self.file.parties[place]

    def apply(self, editor: Editor) -> None:
        changed = self.file.after(editor)
        if changed is not self.file:
            self.file, self._facts = changed, None

    def is_sealed(self, place: Place) -> bool:
        """Whether this is a counter-signer that an archive time-stamp above it covers, and so cannot change."""
        value = self.party(place).info.signature
        return any(
            self.party(above).closed or any(value in stamp.protects for stamp in self.facts[above].timestamps)
            for above in (place[:depth] for depth in range(1, len(place)))
        )

    def is_open(self, place: Place) -> bool:
        """Whether any unsigned attribute may be added."""
        return not self.party(place).closed and not self.is_sealed(place)

    def add_attributes(self, place: Place, *attributes: bytes, at_end: bool = False) -> None:
        editor = Editor(self.file.signed.content_info) if at_end else self.file.edit()
        evidence.add_attributes(editor, self.party(place).info, *attributes)
        self.apply(editor)

    def add_archive_stamp(self, place: Place, attribute: bytes) -> None:
        """Add the stamp at its sorted place, or last if the stamps' times would not show which of them came first."""
        before, info = self.file, self.party(place).info
        editor = Editor(before.signed.content_info, [info.unsigned_attributes_node])
        evidence.add_attributes(editor, info, attribute)
        self.apply(editor)
        if before.parties[place].closed:
            stamps = StampChecker(self.file, self.party(place)).check_all()
            if any(stamp.imprint is Check.FAILED for stamp in stamps):
                self.file = before
                self.add_attributes(place, attribute, at_end=True)

    def sets_under_archive(self, place: Place) -> list[der.Node]:
        """The sets whose order a version 2 archive stamp of this signer covers."""
        attributes = (party.info.unsigned_attributes_node for party in self.party(place).walk())
        return list(
            filter(None, (self.file.signed.certificates_node, self.file.signed.crls_node, *attributes))
        )

    def sort_for_archive(self, signers: Sequence[Place]) -> None:
        """Put in DER order those of these sets whose order no stamp covers yet."""
        before, editor = self.file, self.file.edit()
        lists = () if before.lists_closed else (before.signed.certificates_node, before.signed.crls_node)
        parties = (
            party for place in signers for party in self.party(place).walk() if self.is_open(party.place)
        )
        for node in filter(None, (*lists, *(party.info.unsigned_attributes_node for party in parties))):
            editor.sort(node)
        sound = self._sound_stamps()
        self.apply(editor)
        # An X type 1 stamp covers the order of several signature time-stamps.
        if not sound <= self._sound_stamps():
            self.file, self._facts = before, None

    def add_to_lists(self, data: ValidationData) -> None:
        editor = self.file.edit()
        evidence.add_to_lists(editor, self.file.signed, data)
        self.apply(editor)

    def add_to_attributes(self, place: Place, data: ValidationData) -> None:
        editor = self.file.edit()
        evidence.add_to_attributes(editor, self.party(place).info, data)
        self.apply(editor)

    def add_to_newest_token(self, place: Place, data: ValidationData) -> None:
        """Nothing covers the newest archive time-stamp yet, so it has room (handbook II, 2.1.5)."""
        # Two TSAs' clocks differ, so the newest is told by what covers what, and not by the times alone.
        covered = {raw for stamp in self.facts[place].timestamps for raw in stamp.protects}
        stamp = max(
            self.party(place).archive_stamps, key=lambda found: (found.node.raw not in covered, found.age)
        )
        if stamp.token is None:
            raise BadInput("TIMESTAMP_MALFORMED", stamp.error)
        inner = Editor(stamp.token.signed_data.content_info, [stamp.token.signer.unsigned_attributes_node])
        outer = self.file.edit()
        evidence.add_to_attributes(inner, stamp.token.signer, data)
        outer.replace(stamp.node, inner.write())
        self.apply(outer)

    def finish(self) -> SignatureFile:
        """The result, once it is seen that every time-stamp that held at the start still does."""
        if not self._sound_at_first <= self._sound_stamps():
            raise would_break(
                "this", tr("Nothing was changed. Work from the file as it was before it was archived.")
            )
        return self.file

    def _sound_stamps(self) -> set[tuple[bytes, bytes]]:
        return {
            (facts.value, stamp.token.signer.signature)
            for facts in self.facts.values()
            for stamp in facts.timestamps
            if stamp.token and stamp.imprint is Check.PASSED and not stamp.proves_nothing
        }


def _by_place(signatures: Sequence[SignatureFacts], above: Place) -> Iterator[tuple[Place, SignatureFacts]]:
    for number, signature in enumerate(signatures, 1):
        yield (*above, number), signature
        yield from _by_place(signature.counter_signatures, (*above, number))
