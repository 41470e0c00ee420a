"""The approvals of one agent: in memory, and each as a JSON file in the home."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from jitsuin._language import system_cause, tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.approvals.approval import Approval, Document, State
from jitsuin_agent.durable import sync_folder, write_durably
from jitsuin_agent.errors import BadInput, Unavailable

log = logging.getLogger(__name__)

_FORMAT = 1


class ApprovalStore:
    def __init__(self, folder: Path) -> None:
        self.by_id: dict[str, Approval] = {}
        self.lock = asyncio.Lock()
        """Held from reading an approval until its successor is kept."""
        self._folder = folder
        self._claimed: dict[str, set[int]] = {}
        """The places of documents that are being signed at this moment."""
        # One thread keeps the writes in order, even those whose callers have left.
        self._writer = ThreadPoolExecutor(1, "approvals")
        for path in folder.glob("*.json"):
            try:
                self.by_id[path.stem] = _decode(path.stem, path.read_bytes())
            except (OSError, ValueError, LookupError, TypeError, AttributeError, BadInput):
                log.error("approval unreadable", extra={"file": path.name})

    async def keep(self, approval: Approval) -> None:
        """Return once it is on disk. The caller holds `lock`."""
        before, self.by_id[approval.id] = self.by_id.get(approval.id), approval
        try:
            await asyncio.shield(asyncio.wrap_future(self._writer.submit(self._write, approval)))
        except OSError as error:
            del self.by_id[approval.id]
            if before:
                self.by_id[before.id] = before
            raise Unavailable(
                "APPROVAL_UNWRITABLE",
                tr("The approval cannot be saved in the agent's home ({cause}).", cause=system_cause(error)),
            ) from None

    def forget_expired(self, now: datetime) -> None:
        """The caller holds `lock`."""
        for approval in list(self.by_id.values()):
            if approval.expires_at <= now and not self._claimed.get(approval.id):
                del self.by_id[approval.id]
                self._claimed.pop(approval.id, None)
                self._writer.submit(self._remove, approval)

    @asynccontextmanager
    async def spending(
        self, approval: Approval, documents: Sequence[Sequence[Digest]]
    ) -> AsyncIterator[None]:
        """No other call can have `documents` during the block, and they are spent unless it fails.

        Its signatures must not leave before it ends, so that a crash cannot leave them made and unspent.
        """
        claimed = self._claimed.setdefault(approval.id, set())
        places = approval.places_of(documents, claimed)
        claimed |= places
        try:
            yield
            async with self.lock:
                await self.keep(self.by_id[approval.id].spent(places))
        finally:
            claimed -= places

    def _write(self, approval: Approval) -> None:
        if not self._folder.is_dir():
            self._folder.mkdir(0o700)
            sync_folder(self._folder.parent)
        write_durably(self._folder / f"{approval.id}.json", _encode(approval))

    def _remove(self, approval: Approval) -> None:
        with suppress(OSError):
            (self._folder / f"{approval.id}.json").unlink()


def _encode(approval: Approval) -> bytes:
    documents = [
        {
            "name": document.name,
            "digests": {digest.algorithm.value: digest.value.hex() for digest in document.digests},
            "spent": document.spent,
        }
        for document in approval.documents
    ]
    return json.dumps(
        {
            "format": _FORMAT,
            "key": approval.key,
            "requester": approval.requester,
            "note": approval.note,
            "requested_at": approval.requested_at.isoformat(),
            "expires_at": approval.expires_at.isoformat(),
            "state": approval.state,
            "approver": approval.approver,
            "documents": documents,
        }
    ).encode()


def _decode(id_: str, data: bytes) -> Approval:
    found = json.loads(data)
    if found["format"] != _FORMAT:
        raise ValueError
    documents = tuple(
        Document(
            document["name"],
            tuple(Digest(Hash(name), bytes.fromhex(value)) for name, value in document["digests"].items()),
            document["spent"],
        )
        for document in found["documents"]
    )
    return Approval(
        id_,
        found["key"],
        found["requester"],
        found["note"],
        documents,
        datetime.fromisoformat(found["requested_at"]).astimezone(UTC),
        datetime.fromisoformat(found["expires_at"]).astimezone(UTC),
        State(found["state"]),
        found["approver"],
    )
