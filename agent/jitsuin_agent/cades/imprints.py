"""What each time-stamp is over, apart from archive version 3 (handbook I, 1.5, and III, 2.4 and 2.5).

Producers have read the rules in several ways. Each function yields the readings, the handbook's first: that
one is written, and any of them is accepted.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.cades import oids
from jitsuin_agent.cades.canonical import as_der
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.editing import frame
from jitsuin_agent.cades.parties import Party, Stamp
from jitsuin_agent.cades.signed_content import Opening
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.validation.facts import StampKind

_REFERENCES = (oids.CERTIFICATE_REFERENCES, oids.REVOCATION_REFERENCES)
_VALUES = (cms.CERTIFICATE_VALUES, cms.REVOCATION_VALUES)
_X_STAMPS = (oids.X1_TIMESTAMP, oids.X2_TIMESTAMP)
_ARCHIVES = (oids.ARCHIVE_V1, oids.ARCHIVE_V2, oids.ARCHIVE_V3)


@dataclass(frozen=True)
class Reading:
    """A digest that a stamp may hold, with what the stamp then covers."""

    digest: Digest
    attributes: Sequence[cms.Attribute] = ()
    """The unsigned attributes that it covers."""
    covers_lists: bool = False
    """The certificates and crls fields."""


class _Form(Enum):
    STORED = auto()
    DER = auto()
    """With the members of certificates, crls and unsignedAttrs left in their order."""
    SORTED = auto()


def signed_fields(party: Party) -> list[der.Node]:
    """The fields of the SignerInfo before its unsigned attributes."""
    return [node for node in party.info.node.children if node is not party.info.unsigned_attributes_node]


def content_digest(file: SignatureFile, party: Party, algorithm: Hash) -> Digest | None:
    """The digest of what `party` signed, or None if that is not at hand."""
    if party.countersigned is not None:
        return algorithm.of(party.countersigned)
    return file.content.digest(algorithm)


class Imprints:
    """The imprints of one party's stamps. Passing no stamp gives the imprint for a new one."""

    def __init__(self, file: SignatureFile, party: Party) -> None:
        self._file = file
        self._party = party
        self._der: dict[int, bytes] = {}
        self._states: dict[tuple[Opening, _Form, Hash], hashlib._Hash] = {}

    def readings(self, kind: StampKind, algorithm: Hash, stamp: Stamp | None = None) -> Iterator[Reading]:
        """Nothing if the stamp is over a document that is not at hand."""
        if kind is StampKind.CONTENT:
            if digest := content_digest(self._file, self._party, algorithm):
                yield Reading(digest)
        elif kind is StampKind.SIGNATURE:
            yield Reading(algorithm.of(self._party.info.signature))
        elif not kind.is_archive:
            yield from self._x(kind, algorithm, stamp)
        elif self._file.content.at_hand:
            yield from self._archive(kind, algorithm, stamp)

    def _x(self, kind: StampKind, algorithm: Hash, stamp: Stamp | None) -> Iterator[Reading]:
        references = self._party.attributes(*_REFERENCES)
        start, choices = b"", [references]
        if kind is StampKind.X1:
            stamps = self._party.stamped(StampKind.SIGNATURE)
            # A signature time-stamp may have been added since.
            older = [found for found in stamps if stamp and found.age < stamp.age]
            start, choices = (
                self._party.info.signature,
                [_attributes(s) + references for s in (stamps, older)],
            )
        for attributes in choices:
            yield Reading(
                algorithm.of(start + b"".join(found.node.content for found in attributes)), attributes
            )
            try:
                parts = [self._encoded(part) for found in attributes for part in found.node.children]
            except BadInput:
                continue
            yield Reading(algorithm.of(start + b"".join(parts)), attributes)

    def _archive(self, kind: StampKind, algorithm: Hash, stamp: Stamp | None) -> Iterator[Reading]:
        histories = self._histories(stamp)
        openings = [Opening.STORED, Opening.DER] if self._file.content.is_ber else [Opening.STORED]
        if kind is StampKind.ARCHIVE_V1:
            for earlier in histories:
                yield from self._rfc_3126(algorithm, earlier)
            if not self._file.content.embedded:
                openings.append(Opening.WITHOUT_DETACHED)
        for form in _Form:
            for earlier in histories:
                kept = {found.node.start for found in earlier}
                attributes = [
                    found
                    for found in self._party.info.unsigned_attributes
                    if found.oid not in _ARCHIVES or found.node.start in kept
                ]
                try:
                    for opening in openings:
                        yield from self._whole(opening, form, algorithm, attributes)
                except BadInput as error:
                    # What is not even BER inside has no DER form for a producer to have hashed.
                    if not error.reason.startswith("DER_"):
                        raise

    def _histories(self, stamp: Stamp | None) -> list[list[cms.Attribute]]:
        """The archive stamps that came before `stamp`: by their times, or by the order of the file."""
        stamps = self._party.archive_stamps
        if stamp is None:
            return [_attributes(stamps)]
        others = [found for found in stamps if found.attribute is not stamp.attribute]
        by_time = [found for found in others if found.age < stamp.age]
        by_place = [found for found in others if found.node.start < stamp.node.start]
        return [_attributes(found) for found in ([by_time] if by_time == by_place else [by_time, by_place])]

    def _rfc_3126(self, algorithm: Hash, earlier: list[cms.Attribute]) -> Iterator[Reading]:
        """Values without their tags and lengths. The ECOM profile leaves out the X stamps."""
        info = self._party.info
        signed = info.signed_attributes_node.content if info.signed_attributes_node else b""
        for optional in (_X_STAMPS, ()):
            attributes = self._party.attributes(oids.SIGNATURE_TIMESTAMP, *_REFERENCES, *_VALUES, *optional)
            attributes += earlier
            pieces = [signed, info.signature, *(found.node.content for found in attributes)]
            state = self._file.content.start(Opening.OCTETS, algorithm)
            yield Reading(_finish(state, algorithm, pieces), attributes)

    def _whole(
        self, opening: Opening, form: _Form, algorithm: Hash, attributes: list[cms.Attribute]
    ) -> Iterator[Reading]:
        """Whole fields, with and without the header of the unsigned attributes."""
        members = self._members([found.node for found in attributes], form)
        size, node = sum(map(len, members)), self._party.info.unsigned_attributes_node
        frames = [(der.header(der.context(1), size), b""), (b"", b"")]
        if node is not None and form is _Form.STORED:
            frames.insert(0, frame(node, size))
        for before, after in dict.fromkeys(frames):
            state = self._before_attributes(opening, form, algorithm)
            yield Reading(_finish(state, algorithm, [before, *members, after]), attributes, covers_lists=True)

    def _before_attributes(self, opening: Opening, form: _Form, algorithm: Hash) -> "hashlib._Hash":
        """What all generations share, hashed once."""
        if (opening, form, algorithm) not in self._states:
            state, signed = self._file.content.start(opening, algorithm), self._file.signed
            for node in filter(None, (signed.certificates_node, signed.crls_node)):
                stored = form is _Form.STORED
                state.update(
                    node.view if stored else der.tlv(node.tag, b"".join(self._members(node.children, form)))
                )
            for node in signed_fields(self._party):
                state.update(node.view if form is _Form.STORED else self._encoded(node))
            self._states[opening, form, algorithm] = state
        return self._states[opening, form, algorithm].copy()

    def _members(self, nodes: Sequence[der.Node], form: _Form) -> Sequence[bytes | memoryview]:
        if form is _Form.STORED:
            return [node.view for node in nodes]
        encoded = [self._encoded(node) for node in nodes]
        return sorted(encoded) if form is _Form.SORTED else encoded

    def _encoded(self, node: der.Node) -> bytes:
        if node.start not in self._der:
            self._der[node.start] = as_der(node)
        return self._der[node.start]


def _attributes(stamps: Iterable[Stamp]) -> list[cms.Attribute]:
    return list({stamp.attribute.node.start: stamp.attribute for stamp in stamps}.values())


def _finish(state: "hashlib._Hash", algorithm: Hash, pieces: Iterable[bytes | memoryview]) -> Digest:
    for piece in pieces:
        state.update(piece)
    return Digest(algorithm, state.digest())
