"""Checking the audit log's chain, across rotated files and while an agent appends to it."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from jitsuin._language import tr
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
    for place, line in lines(log):
        if unfinished:
            return Verdict(count, last, tr("The line before {place} is cut short.", place=place))
        if unfinished := not line.endswith(b"\n"):
            continue
        try:
            previous, link = records.unseal(line)
        except ValueError as cause:
            return Verdict(count, last, tr("{place} {cause}.", place=place, cause=cause))
        if not count and previous.hash == after:
            last = previous
            unseen.discard(after)
        if previous != last:
            return Verdict(count, last, tr("{place} {cause}.", place=place, cause=_break(last, link)))
        if head and head.seq == link.seq and head != link:
            return Verdict(
                count, last, tr("{place} was rewritten: it differs from the recorded head.", place=place)
            )
        last, count = link, count + 1
        unseen.discard(link.hash)

    if head and not count and head.hash == after:
        last = head
        unseen.discard(after)
    problem = ""
    if head and head.seq > last.seq:
        problem = tr(
            "Records were removed from the end: the log stops at {seq}, and had {recorded}.",
            seq=last.seq,
            recorded=head.seq,
        )
    elif unseen:
        problem = tr(
            "No record has the hash {unseen}: the log was cut short or rewritten.", unseen=min(unseen)
        )
    return Verdict(count, last, problem, unfinished)


def _break(last: Link, found: Link) -> str:
    if not last.seq and found.seq > 1:
        return tr(
            "is record {seq}: the earlier ones were removed. If you archived them, use --after", seq=found.seq
        )
    if found.seq == last.seq + 1:
        return tr("does not follow the record before it: one of the two was rewritten")
    return tr(
        "is record {seq} where {expected} belongs: records were removed or reordered",
        seq=found.seq,
        expected=last.seq + 1,
    )


def lines(log: Path) -> Iterator[tuple[str, bytes]]:
    """The log's lines with their file and number, oldest first and across rotated files."""
    with ExitStack() as stack:
        # If the agent rotates the log between listing the old files and opening the current one, do both again.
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
        yield tr("{path}, line {number},", path=path.name, number=number), line
        # An unfinished line was the end of the file. Whatever the agent has added since is the rest of that line.
        if not line.endswith(b"\n") and len(line) < records.LONGEST_TEAR:
            return
