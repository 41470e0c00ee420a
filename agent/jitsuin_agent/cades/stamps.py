"""Checking each time-stamp of a signer against what it should be over (handbook III, 2.2, 2.4 and 2.5)."""

from collections.abc import Iterable
from contextlib import suppress

from jitsuin._language import join, tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades import evidence
from jitsuin_agent.cades.canonical import as_der
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.hash_index import HashIndex, Indexer
from jitsuin_agent.cades.imprints import Imprints
from jitsuin_agent.cades.parties import Party, Stamp
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation import weak
from jitsuin_agent.pki.validation.facts import StampFacts, StampKind
from jitsuin_agent.pki.verdicts import Check, indeterminate


class StampChecker:
    def __init__(self, file: SignatureFile, party: Party) -> None:
        self._file = file
        self._party = party
        self._imprints = Imprints(file, party)
        self._indexer = Indexer(file, party)
        self._inside = _inside(party)
        for node in file.signed.revocation_nodes:
            # An OCSP answer comes after the name of its format.
            members = node.children[-1:] if node.tag == der.context(1) else (node,)
            self._inside[node.start] = [member.raw for member in members]

    def check_all(self) -> tuple[StampFacts, ...]:
        """In the order in which they were added."""
        others = [stamp for stamp in self._party.stamps if not stamp.kind.is_archive]
        others.sort(
            key=lambda stamp: (not stamp.kind.precedes_signature, stamp.kind is not StampKind.SIGNATURE)
        )
        return tuple(map(self._check, (*others, *self._party.archive_stamps)))

    def _check(self, stamp: Stamp) -> StampFacts:
        token = stamp.token
        if token is None:
            return StampFacts.unreadable(stamp.kind, stamp.error)
        if token.hash is None:
            return StampFacts(stamp.kind, token, Check.UNKNOWN)
        if stamp.kind is StampKind.ARCHIVE_V3:
            return self._check_indexed(token, token.hash)
        outcome = Check.UNKNOWN
        for reading in self._imprints.readings(stamp.kind, token.hash, stamp):
            if reading.digest.value == token.imprint:
                covered = [value for found in reading.attributes for value in found.values]
                covered += self._file.signed.revocation_nodes if reading.covers_lists else ()
                return StampFacts(stamp.kind, token, Check.PASSED, self._protected(stamp.kind, covered))
            outcome = Check.FAILED
        return StampFacts(stamp.kind, token, outcome)

    def _check_indexed(self, token: Token, algorithm: Hash) -> StampFacts:
        kind = StampKind.ARCHIVE_V3
        try:
            index = HashIndex.read(token)
        except BadInput as error:
            reason = error.reason if error.reason == "ALGORITHM_UNSUPPORTED" else "HASH_INDEX_MALFORMED"
            problem = indeterminate(
                reason, tr("The archive time-stamp's hash index is unusable. {error}", error=error)
            )
            return StampFacts(kind, token, Check.UNKNOWN, problems=(problem,))
        outcome = token.matches(lambda _: self._indexer.imprint(index.node, algorithm))
        if outcome is Check.FAILED:
            with suppress(BadInput):
                outcome = token.matches(lambda _: self._indexer.imprint(index.node, algorithm, as_der))
        if outcome is not Check.PASSED:
            return StampFacts(kind, token, outcome)
        coverage = self._indexer.coverage(index)
        if coverage.absent:
            absent = Finding(
                "HASH_INDEX_ABSENT",
                tr(
                    "The hash index lists what is not in the file: {kinds}.",
                    kinds=join(", ", coverage.absent),
                ),
            )
            return StampFacts(kind, token, outcome, proves_nothing=True, findings=(absent,))
        if index.algorithm is not algorithm and weak.weaknesses([index.algorithm], []):
            # The validator sees only the imprint's hash, and would not notice that the index uses a weak one.
            message = tr(
                "The hash index uses {algorithm}, so what it lists is not taken as protected.",
                algorithm=index.algorithm.name,
            )
            return StampFacts(kind, token, outcome, findings=(Finding("WEAK_ALGORITHM", message),))
        return StampFacts(kind, token, outcome, self._protected(kind, coverage.values))

    def _protected(self, kind: StampKind, covered: Iterable[der.Node]) -> frozenset[bytes]:
        if kind.covers_signature:
            # The signature value vouches for the signed attributes, and so for a content time-stamp.
            covered = (*covered, *(stamp.node for stamp in self._party.stamped(StampKind.CONTENT)))
        return frozenset(raw for node in covered for raw in self._inside.get(node.start, ()))


def _inside(party: Party) -> dict[int, list[bytes]]:
    """The tokens, revocation data and counter-signatures in each of a party's attribute values, by offset."""
    found = {stamp.node.start: [stamp.token.raw] for stamp in party.stamps if stamp.token}
    for value in party.info.unsigned(cms.REVOCATION_VALUES):
        with suppress(BadInput):
            found[value.start] = [member.raw for member in evidence.revocation_data(value)]
    for other in party.counter_signers:
        nested = (raw for members in _inside(other).values() for raw in members)
        found[other.info.node.start] = [other.info.signature, *nested]
    return found
