"""The signers and counter-signers of a file, each with its time-stamps."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.cades import oids
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.facts import StampKind

MAX_DEPTH = 24
"""How deep counter-signatures of counter-signatures may be nested."""
MAX_STAMPS = 1000
"""Time-stamps in one file."""

STAMP_TYPES = {
    StampKind.SIGNATURE: oids.SIGNATURE_TIMESTAMP,
    StampKind.X1: oids.X1_TIMESTAMP,
    StampKind.X2: oids.X2_TIMESTAMP,
    StampKind.ARCHIVE_V1: oids.ARCHIVE_V1,
    StampKind.ARCHIVE_V2: oids.ARCHIVE_V2,
    StampKind.ARCHIVE_V3: oids.ARCHIVE_V3,
}
_KINDS = {oid: kind for kind, oid in STAMP_TYPES.items()}


@dataclass(frozen=True, eq=False)
class Stamp:
    """One value of a time-stamp attribute. One that cannot be read has an `error` and no `token`."""

    kind: StampKind
    attribute: cms.Attribute
    node: der.Node
    token: Token | None
    error: str = ""

    @property
    def age(self) -> tuple[datetime, int]:
        """Sorts oldest first. Some producers sort the attributes, so the place in the file only breaks ties."""
        time = self.token.time if self.token else datetime.max.replace(tzinfo=UTC)
        return time, self.node.start


@dataclass(frozen=True, eq=False)
class Party:
    """A signer or counter-signer."""

    info: cms.SignerInfo
    place: tuple[int, ...]
    """Counted from 1: (2, 1) is the first counter-signer of the second signer."""
    countersigned: bytes | None
    """The signature value that a counter-signer signed."""
    stamps: tuple[Stamp, ...]
    """In the order of the file."""
    counter_signers: tuple["Party", ...]

    @property
    def label(self) -> str:
        return ".".join(map(str, self.place))

    def stamped(self, *kinds: StampKind) -> list[Stamp]:
        return [stamp for stamp in self.stamps if stamp.kind in kinds]

    @cached_property
    def archive_stamps(self) -> list[Stamp]:
        """Oldest first."""
        return sorted((stamp for stamp in self.stamps if stamp.kind.is_archive), key=lambda stamp: stamp.age)

    @property
    def closed(self) -> bool:
        """Whether a stamp covers the attributes as a whole, so that only archive stamps may follow."""
        return bool(self.stamped(StampKind.ARCHIVE_V1, StampKind.ARCHIVE_V2))

    def attributes(self, *types: str) -> list[cms.Attribute]:
        """The unsigned attributes of these types: all of the first type, then all of the next."""
        return [found for oid in types for found in self.info.unsigned_attributes if found.oid == oid]

    def walk(self) -> Iterator["Party"]:
        yield self
        for counter_signer in self.counter_signers:
            yield from counter_signer.walk()


class PartyReader:
    """Reads the parties of one file, and holds the file to the limits."""

    def __init__(self, tokens: dict[bytes, Token]) -> None:
        """`tokens` are those read so far, from this file or an earlier state of it."""
        self._tokens = tokens
        self._parties = self._stamps = 0

    def read(self, info: cms.SignerInfo, place: tuple[int, ...], countersigned: bytes | None = None) -> Party:
        self._parties += 1
        cms.require_at_most(self._parties, cms.MAX_SIGNERS, tr("or more signers and counter-signers"))
        cms.require_at_most(len(place) - 1, MAX_DEPTH, tr("or more levels of counter-signatures"))
        attributes = [
            (StampKind.CONTENT, found)
            for found in info.signed_attributes
            if found.oid == oids.CONTENT_TIMESTAMP
        ]
        attributes += [
            (_KINDS[found.oid], found) for found in info.unsigned_attributes if found.oid in _KINDS
        ]
        self._stamps += sum(len(found.values) for _, found in attributes)
        cms.require_at_most(self._stamps, MAX_STAMPS, tr("or more time-stamps"))
        stamps = tuple(
            self._stamp(kind, found, value) for kind, found in attributes for value in found.values
        )
        counter_signers = tuple(
            self.read(cms.SignerInfo(value), (*place, number), info.signature)
            for number, value in enumerate(info.unsigned(cms.COUNTER_SIGNATURE), 1)
        )
        return Party(info, place, countersigned, stamps, counter_signers)

    def _stamp(self, kind: StampKind, attribute: cms.Attribute, node: der.Node) -> Stamp:
        raw = node.raw
        try:
            if raw not in self._tokens:
                self._tokens[raw] = Token(raw)
        except BadInput as error:
            return Stamp(kind, attribute, node, None, error.message)
        return Stamp(kind, attribute, node, self._tokens[raw])
