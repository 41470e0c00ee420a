"""Checking the audit log's chain, across rotated files and while an agent appends to it."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from jitsuin_agent.audit import records
from jitsuin_agent.audit.records import Link


@dataclass(frozen=True)
class Verdict:
    records: int
    head: Link
    """The last record that was found sound."""
    problem: str = ""
    unfinished_line: bool = False


def verify(log: Path, *, after: str = "", containing: str = "") -> Verdict:
    """`after` is the head hash of files that were archived elsewhere; `containing` one noted earlier."""
    # The head is read first, since the log only grows.
    head = records.read_head(log)
    last, count, unfinished = Link(), 0, False
    unseen = {after, containing} - {"", last.hash}
    for place, line in _lines(log):
        if unfinished:
            return Verdict(count, last, f"The line before {place} is cut short.")
        if unfinished := not line.endswith(b"\n"):
            continue
        try:
            previous, link = records.unseal(line)
        except ValueError as cause:
            return Verdict(count, last, f"{place} {cause}.")
        if not count and previous.hash == after:
            last = previous
            unseen.discard(after)
        if previous != last:
            return Verdict(count, last, f"{place} {_break(last, link)}.")
        if head and head.seq == link.seq and head != link:
            return Verdict(count, last, f"{place} was rewritten: it differs from the recorded head.")
        last, count = link, count + 1
        unseen.discard(link.hash)

    if head and not count and head.hash == after:
        last = head
        unseen.discard(after)
    problem = ""
    if head and head.seq > last.seq:
        problem = f"Records were removed from the end: the log stops at {last.seq}, and had {head.seq}."
    elif unseen:
        problem = f"No record has the hash {min(unseen)}: the log was cut short or rewritten."
    return Verdict(count, last, problem, unfinished)


def _break(last: Link, found: Link) -> str:
    if not last.seq and found.seq > 1:
        return f"is record {found.seq}: the earlier ones were removed. If you archived them, use --after"
    if found.seq == last.seq + 1:
        return "does not follow the record before it: one of the two was rewritten"
    return f"is record {found.seq} where {last.seq + 1} belongs: records were removed or reordered"


def _lines(log: Path) -> Iterator[tuple[str, bytes]]:
    with ExitStack() as stack:
        # Should the agent rotate between these steps, they are taken again.
        while True:
            rotated, current = records.rotated_files(log), None
            with suppress(FileNotFoundError):
                current = stack.enter_context(log.open("rb"))
            if rotated == records.rotated_files(log):
                break
        for path in rotated:
            with path.open("rb") as file:
                yield from _numbered(path, file)
        if current:
            yield from _numbered(log, current)


def _numbered(path: Path, file: BinaryIO) -> Iterator[tuple[str, bytes]]:
    for number, line in enumerate(iter(lambda: file.readline(records.LONGEST_TEAR), b""), 1):
        yield f"{path.name}, line {number},", line
        # This was the end, and what the agent has added to the line since is no line of its own.
        if not line.endswith(b"\n") and len(line) < records.LONGEST_TEAR:
            return
