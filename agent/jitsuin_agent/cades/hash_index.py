"""Archive time-stamps of version 3 and their hash index (ETSI EN 319 122-1, 5.5.2 and 5.5.3).

The stamp is over the signature and an index of digests, so what is added later does not disturb it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.cades import oids
from jitsuin_agent.cades.canonical import as_der
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.imprints import content_digest, signed_fields
from jitsuin_agent.cades.parties import Party
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.timestamp import Token

_TYPES = (oids.HASH_INDEX_V1, oids.HASH_INDEX_V2, oids.HASH_INDEX_V3)
_LISTS = (tr("certificate"), tr("CRL or OCSP answer"), tr("unsigned attribute"))

_Encode = Callable[[der.Node], bytes]
_Entry = tuple[tuple[der.Node, ...], tuple[der.Node, ...]]
"""The nodes that one digest of an index is over, and the values that it so covers."""


def _as_stored(node: der.Node) -> bytes:
    return node.raw


@dataclass(frozen=True)
class HashIndex:
    node: der.Node
    algorithm: Hash
    per_value: bool
    """Whether attributes are listed value by value. Before version 3 of the index they are listed whole."""
    lists: tuple[frozenset[bytes], ...]

    @classmethod
    def read(cls, token: Token) -> "HashIndex":
        found = [(oid, value) for oid in _TYPES for value in token.signer.unsigned(oid)]
        if len(found) != 1:
            raise der.malformed(
                tr("the time-stamp has {count} hash indexes, and must have one", count=len(found))
            )
        oid, node = found[0]
        fields = node.fields()
        named = len(node.children) > len(_LISTS)
        algorithm = identifiers.read_hash(fields.take()) if named else Hash.SHA256
        lists = tuple(frozenset(member.octets() for member in fields.take().members()) for _ in _LISTS)
        fields.finish()
        return cls(node, algorithm, oid == oids.HASH_INDEX_V3, lists)


@dataclass(frozen=True)
class Coverage:
    values: tuple[der.Node, ...]
    """The certificates, revocation data and attribute values that an index lists."""
    absent: tuple[str, ...]
    """The kinds of thing that it lists and the file lacks."""


class Indexer:
    """Makes and checks the indexes of one party. Each value is hashed once, however many indexes list it."""

    def __init__(self, file: SignatureFile, party: Party) -> None:
        self._file = file
        self._party = party
        self._tables: dict[tuple[Hash, bool, _Encode], list[dict[bytes, tuple[der.Node, ...]]]] = {}

    def write(self, algorithm: Hash) -> der.Node:
        """The index of all that the file now holds."""
        lists = (
            der.sequence(*(der.octet_string(_digest(nodes, algorithm, _as_stored)) for nodes, _ in entries))
            for entries in self._entries(per_value=True)
        )
        return der.read(der.sequence(identifiers.write_hash(algorithm), *lists))

    def imprint(self, index: der.Node, algorithm: Hash, encode: _Encode = _as_stored) -> Digest | None:
        """None if the document is not at hand."""
        content = content_digest(self._file, self._party, algorithm)
        if content is None:
            return None
        rest = map(encode, (*signed_fields(self._party), index))
        return algorithm.of(b"".join((encode(self._file.signed.content_type_node), content.value, *rest)))

    def coverage(self, index: HashIndex) -> Coverage:
        values: list[der.Node] = []
        absent = []
        for number, digests in enumerate(index.lists):
            left = set(digests)
            for encode in (_as_stored, as_der):
                table = self._table(index, encode)[number] if left else {}
                values += (value for digest in left & table.keys() for value in table[digest])
                left -= table.keys()
            if left:
                absent.append(_LISTS[number])
        return Coverage(tuple(values), tuple(absent))

    def _table(self, index: HashIndex, encode: _Encode) -> list[dict[bytes, tuple[der.Node, ...]]]:
        key = (index.algorithm, index.per_value, encode)
        if key not in self._tables:
            self._tables[key] = []
            for entries in self._entries(per_value=index.per_value):
                table: dict[bytes, tuple[der.Node, ...]] = {}
                for nodes, values in entries:
                    try:
                        digest = _digest(nodes, index.algorithm, encode)
                    except BadInput:
                        continue
                    table[digest] = table.get(digest, ()) + values
                self._tables[key].append(table)
        return self._tables[key]

    def _entries(self, *, per_value: bool) -> list[list[_Entry]]:
        signed, attributes = self._file.signed, self._party.info.unsigned_attributes
        entries: list[_Entry] = (
            [((found.node.children[0], value), (value,)) for found in attributes for value in found.values]
            if per_value
            else [((found.node,), found.values) for found in attributes]
        )
        return [
            [((node,), (node,)) for node in signed.certificate_nodes],
            [((node,), (node,)) for node in signed.revocation_nodes],
            entries,
        ]


def _digest(nodes: Iterable[der.Node], algorithm: Hash, encode: _Encode) -> bytes:
    return algorithm.of(b"".join(map(encode, nodes))).value
