"""What a signature is for, as the daemon itself has hashed it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.audit.records import MAX_TEXT
from jitsuin_agent.errors import BadInput

Digests = tuple[Digest, ...]
"""One document, in each hash that the daemon has of it. The first is the one to record."""


class Coverage(NamedTuple):
    documents: Sequence[Digests]
    reference: str = ""
    signature_format: str = ""

    def facts(self) -> dict[str, Any]:
        """As fields of an audit record."""
        documents = self.documents
        facts: dict[str, Any] = {"digest": str(documents[0][0]), "reference": self.reference}
        if len(documents) > 1:
            facts["digests"] = tuple(str(digests[0]) for digests in documents)
        if self.signature_format:
            facts["signature_format"] = self.signature_format
        return facts


def read_reference(text: str) -> str:
    """Refuse a reference that the audit log would cut short, as it could then be mistaken for another."""
    if len(text) > MAX_TEXT:
        raise BadInput(
            "FIELD_INVALID",
            tr(
                "A reference may have {limit} characters, and this one has {count:,}.",
                limit=MAX_TEXT,
                count=len(text),
            ),
            field="reference",
        )
    return text
