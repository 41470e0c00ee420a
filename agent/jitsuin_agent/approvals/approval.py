"""One request for approval, and the rules for deciding and using it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.errors import Refused
from jitsuin_agent.pki.clock import show


class State(StrEnum):
    WAITING = "waiting"
    GRANTED = "granted"
    DENIED = "denied"
    SPENT = "spent"


@dataclass(frozen=True)
class Document:
    name: str
    digests: tuple[Digest, ...]
    """One for each hash."""
    spent: bool = False

    def agrees_with(self, other: "Document") -> bool:
        """In every hash that both have, and they have one."""
        theirs = {digest.algorithm: digest for digest in other.digests}
        shared = [digest for digest in self.digests if digest.algorithm in theirs]
        return bool(shared) and all(theirs[digest.algorithm] == digest for digest in shared)


@dataclass(frozen=True)
class Approval:
    id: str
    key: str
    requester: str
    note: str
    documents: tuple[Document, ...]
    requested_at: datetime
    expires_at: datetime
    state: State = State.WAITING
    approver: str = ""

    def granted(self, approver: str, presented: Sequence[Document], until: datetime) -> "Approval":
        """The granted approval. It takes the approver's digests, so that none of them rests on the requester's word."""
        if approver == self.requester:
            raise Refused("APPROVAL_OWN", tr("Nobody approves their own request. Ask another approver."))
        self._require(State.WAITING)
        by_digest = {digest: document for document in presented for digest in document.digests}
        documents = []
        for wanted in self.documents:
            found = next((by_digest[digest] for digest in wanted.digests if digest in by_digest), None)
            if not found or not found.agrees_with(wanted):
                raise _mismatch(
                    tr(
                        "None of the files that you gave is the requested document {wanted!r}.",
                        wanted=wanted.name,
                    )
                )
            documents.append(replace(wanted, digests=found.digests))
        approved = {document.digests for document in documents}
        for document in presented:
            if document.digests not in approved:
                raise _mismatch(
                    tr("The file {document!r} is not among the requested documents.", document=document.name)
                )
        return replace(
            self, documents=tuple(documents), state=State.GRANTED, approver=approver, expires_at=until
        )

    def denied(self, approver: str) -> "Approval":
        self._require(State.WAITING, State.GRANTED)
        return replace(self, state=State.DENIED, approver=approver)

    def require_current(self, now: datetime) -> None:
        if now >= self.expires_at:
            raise Refused(
                "APPROVAL_EXPIRED",
                tr(
                    "Approval {id} expired at {expires_at}. Request a new one.",
                    id=self.id,
                    expires_at=show(self.expires_at),
                ),
                field="approval",
            )

    def require_granted(self) -> None:
        self._require(State.GRANTED)

    def places_of(self, documents: Sequence[Sequence[Digest]], taken: Collection[int] = ()) -> set[int]:
        """Where each of `documents` is among those that may still be signed. Every digest of it must be approved."""
        places: set[int] = set()
        for digests in documents:
            matching = [
                place
                for place in self._places.get(digests[0], ())
                if set(digests) <= set(self.documents[place].digests)
            ]
            if not matching:
                raise _mismatch(
                    tr(
                        "Approval {id} is not for the document with the digest {digest}.",
                        id=self.id,
                        digest=digests[0],
                    )
                )
            free = (place for place in matching if not self.documents[place].spent)
            place = next((place for place in free if place not in taken and place not in places), None)
            if place is None:
                raise Refused(
                    "APPROVAL_SPENT",
                    tr("Approval {id} has been used for this document. Request a new one.", id=self.id),
                    field="approval",
                )
            places.add(place)
        return places

    def spent(self, places: Collection[int]) -> "Approval":
        documents = tuple(
            replace(document, spent=True) if place in places else document
            for place, document in enumerate(self.documents)
        )
        done = all(document.spent for document in documents)
        return replace(self, documents=documents, state=State.SPENT if done else self.state)

    @cached_property
    def _places(self) -> dict[Digest, list[int]]:
        places: dict[Digest, list[int]] = {}
        for place, document in enumerate(self.documents):
            for digest in document.digests:
                places.setdefault(digest, []).append(place)
        return places

    def _require(self, *states: State) -> None:
        if self.state in states:
            return
        match self.state:
            case State.WAITING:
                message = tr("Approval {id} is still waiting for an approver.", id=self.id)
                raise Refused("APPROVAL_WAITING", message, field="approval")
            case State.GRANTED:
                message = tr(
                    "Approval {id} has already been granted by {approver}.",
                    id=self.id,
                    approver=self.approver,
                )
                raise Refused("APPROVAL_GRANTED", message, field="approval")
            case State.DENIED:
                message = tr("Approval {id} was denied by {approver}.", id=self.id, approver=self.approver)
                raise Refused("APPROVAL_DENIED", message, field="approval")
            case State.SPENT:
                message = tr("Approval {id} has been used for all its documents.", id=self.id)
                raise Refused("APPROVAL_SPENT", message, field="approval")


def _mismatch(message: str) -> Refused:
    return Refused("APPROVAL_MISMATCH", message, field="documents")
