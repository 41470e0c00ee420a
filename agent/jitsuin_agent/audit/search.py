"""Finding the records of files in the audit log, in one pass over all of its files."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jitsuin_agent.audit import records
from jitsuin_agent.audit.verify import lines

Record = dict[str, Any]

_OF_A_DOCUMENT = ("sign", "sign_digest", "timestamp")


@dataclass(frozen=True)
class Query:
    """What is known of one file. Each digest is HASH:HEX."""

    digests: Collection[str]
    """Of the file itself, in each hash that it may have been signed in."""
    signatures: Collection[tuple[str, str]] = ()
    """For each signer in it, the digest of the signed message and the key's fingerprint."""
    stamps: Collection[tuple[str, str]] = ()
    """For each time-stamp that stands alone in it, the imprint and the serial number."""


def search(log: Path, queries: Sequence[Query]) -> list[list[Record]]:
    """The records of each query, oldest first. One that used an approval gains its `approver`."""
    askers: defaultdict[object, list[int]] = defaultdict(list)
    for number, query in enumerate(queries):
        for clue in (*query.digests, *query.signatures, *query.stamps):
            askers[clue].append(number)
    found: list[list[Record]] = [[] for _ in queries]
    approvers: dict[str, str] = {}
    for _, line in lines(log):
        try:
            records.unseal(line)
        except ValueError:
            continue
        record = json.loads(line)
        if record.get("outcome") != records.Outcome.DONE:
            continue
        if record.get("operation") == "approval.grant":
            approvers[record.get("approval")] = record.get("caller")
        elif record.get("approval") in approvers:
            record["approver"] = approvers[record["approval"]]
        for number in {number for clue in _clues(record) for number in askers.get(clue, ())}:
            found[number].append(record)
    return found


def _clues(record: Record) -> list[object]:
    signed = record.get("signed_digest") or record.get("digest")
    if record.get("operation") == "timestamp.buy":
        return [(signed, record.get("serial_number"))]
    if record.get("operation") in _OF_A_DOCUMENT:
        return [record.get("digest"), *record.get("digests", ()), (signed, record.get("public_key"))]
    return []
