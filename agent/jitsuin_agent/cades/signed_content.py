"""What a signature is over, wherever it is: inside the file, beside it, or known by its digests alone."""

import hashlib
from collections.abc import Iterable
from enum import Enum, auto
from functools import cached_property
from typing import cast

from jitsuin._language import join, tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, Hash
from jitsuin_agent.cades.template import encapsulation
from jitsuin_agent.content import Content, digest_needed
from jitsuin_agent.der.tags import CONSTRUCTED
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms


class Opening(Enum):
    """How the data under an archive time-stamp of version 1 or 2 begins (handbook I, 1.5)."""

    STORED = auto()
    """encapContentInfo as it is in the file, and then a detached document."""
    DER = auto()
    """The same, with encapContentInfo in DER."""
    WITHOUT_DETACHED = auto()
    """encapContentInfo alone, as ETSI TS 101 733 V1.5.1 has it."""
    OCTETS = auto()
    """The document alone, as RFC 3126 has it."""


class SignedContent:
    """One encapContentInfo. It outlives edits to the file, so a large document is hashed only once."""

    def __init__(self, signed: cms.SignedData, supplied: Content | None, *, enclose: bool = False) -> None:
        """With `enclose`, `signed` is detached and is to be written with `supplied` inside."""
        self._signed = signed
        self._enclose = enclose
        self._states: dict[tuple[Opening, Hash], hashlib._Hash] = {}
        self.supplied = supplied
        self.type = signed.content_type
        self.embedded = signed.content_node is not None
        self.lead, self.size = b"", len(signed.encapsulated_node.view)
        """encapContentInfo is `lead` and then `size` more bytes: `received`, or the enclosed document."""
        if enclose:
            if supplied is None or supplied.size is None:
                raise BadInput(
                    "CONTENT_NEEDED", tr("An attached signature needs the document's size. Send it.")
                )
            self.lead, self.size = encapsulation(supplied.size), supplied.size

    @property
    def received(self) -> memoryview:
        return self._signed.encapsulated_node.view

    @property
    def at_hand(self) -> bool:
        return self.embedded or self.supplied is not None

    @property
    def is_ber(self) -> bool:
        """Whether encapContentInfo has a DER form other than the one in the file."""
        return self._der_lead is not None

    def digest(self, algorithm: Hash) -> Digest | None:
        """None when a detached signature came without its document."""
        if self.embedded or self.supplied is None:
            return self._signed.content_digest(algorithm)
        return self.supplied.digest(algorithm)

    def require(self, hashes: Iterable[Hash], *, whole: bool = False) -> None:
        """Tell a client that sent a digest all that it must send instead, before any work is done."""
        if self.embedded or self.supplied is None or self.supplied.has_data:
            return
        wanted = sorted(set(hashes), key=lambda hash_: hash_.value)
        if whole or not set(wanted) <= set(SIGNING_HASHES):
            raise BadInput(
                "CONTENT_NEEDED", tr("This needs the document's bytes, and only its digest was sent.")
            )
        if not all(_has_digest(self.supplied, hash_) for hash_ in wanted):
            raise BadInput(
                "CONTENT_NEEDED",
                tr(
                    "This needs the document's digest in {what}. Send that, or the document's bytes.",
                    what=join(tr(" and "), (hash_.name for hash_ in wanted)),
                ),
                faults=[digest_needed(hash_) for hash_ in wanted],
            )

    def differs_from_supplied(self) -> bool:
        """Whether the caller named a document, and the file holds another."""
        if not self.embedded or self.supplied is None:
            return False
        hash_ = next((hash_ for hash_ in SIGNING_HASHES if _has_digest(self.supplied, hash_)), Hash.SHA256)
        return self.supplied.digest(hash_) != self.digest(hash_)

    def start(self, opening: Opening, algorithm: Hash) -> "hashlib._Hash":
        """A hash that has taken in the `opening`. The document must be at hand."""
        if (opening, algorithm) not in self._states:
            state = cast("hashlib._Hash", hashlib.new(algorithm.value))
            for piece in self._pieces(opening):
                state.update(piece)
            self._states[opening, algorithm] = state
        return self._states[opening, algorithm].copy()

    def _pieces(self, opening: Opening) -> list[bytes | memoryview]:
        stored = self.lead if self._enclose else self.received
        if opening is Opening.WITHOUT_DETACHED:
            return [stored]
        document = self.document()
        if opening is Opening.OCTETS:
            return [*document]
        if opening is Opening.DER:
            return [self._der_lead or b"", *document]
        return [stored] if self.embedded else [stored, *document]

    def document(self) -> list[memoryview]:
        """In pieces. It must be at hand."""
        if self.embedded or self.supplied is None:
            return self._signed.content_chunks()
        return [memoryview(self.supplied.data)]

    @cached_property
    def _der_lead(self) -> bytes | None:
        """What precedes the document in the DER form, or None if the file has that form already."""
        node = self._signed.content_node
        if self._enclose or (node is not None and node.tag & ~CONSTRUCTED != der.OCTET_STRING):
            return None
        size = sum(map(len, self._signed.content_chunks()))
        lead = der.sequence(der.oid(self.type)) if node is None else encapsulation(size, self.type)
        return None if len(lead) + size == self.size and self.received[: len(lead)] == lead else lead


def _has_digest(content: Content, algorithm: Hash) -> bool:
    try:
        content.digest(algorithm)
    except BadInput:
        return False
    return True
