"""Raising signatures to their archive level and renewing them, in place, so that nothing can be lost."""

import os
from collections.abc import Callable, Hashable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Literal

from jitsuin._disk import replacing
from jitsuin._disk.output_names import finished_name
from jitsuin._folders import renewal
from jitsuin._folders.files import File
from jitsuin._folders.kinds import Kind
from jitsuin._folders.renewal import ArchiveLevelName, Needs
from jitsuin._folders.report.rows import show_time
from jitsuin._folders.results import VerifiedFile, is_mismatch, problems_of
from jitsuin._folders.verifying import Checked, Verifier
from jitsuin._folders.walking import Found, Walk
from jitsuin._language import tr
from jitsuin._transfer.documents import size_of
from jitsuin._transport import cancellation, deadline
from jitsuin._transport.enums import LevelName
from jitsuin.errors import BadInput, Error, Indeterminate, InvalidSignature
from jitsuin.v1 import report_pb2 as pb

ArchiveAction = Literal["none", "archive", "renew", "wait", "cannot-renew"]
Keep = Callable[[Iterator[bytes]], None]
Extend = Callable[[Path, dict[str, Path], LevelName, Keep], object]
"""Takes a signed file, its documents, the level to reach, and what to do with the result."""

_EVIDENCE_ROOM = 256 << 10
_MAX_FAILURES = 3
_PAUSE_SECONDS = 0.05
_DETACHED_ENDINGS = (".p7s", ".sig.xml", ".tsr", ".tst")
_STILL_DUE = "user.jitsuin.still_due"
"""An extended attribute with the digest of a file that was due again as soon as it was written."""


@dataclass(frozen=True)
class ArchivedFile(VerifiedFile):
    """What `archive` did with one signed file. `report` is of the file as it is now."""

    action: ArchiveAction = "none"
    """What was done, or in a dry run would be. "wait" is left for a later run."""
    stamps: int = 0
    """The time-stamps that were added, or in a dry run would be."""
    note: str = ""
    """Why it waits or cannot be renewed."""


class Archiver:
    def __init__(
        self,
        verifier: Verifier,
        extend: Extend,
        level: ArchiveLevelName | None,
        within: timedelta,
        dry_run: bool,
    ) -> None:
        self._verifier, self._extend, self._level = verifier, extend, level
        self._within, self._dry_run = within, dry_run
        self._failures: list[Error] = []
        """Failures in a row that the next file would probably meet too, perhaps at the price of a stamp."""
        self._has_bought = False
        """Whether the latest step got as far as a successor."""

    def run(self, walk: Walk, progress: Callable[[int, int], None]) -> Iterator[ArchivedFile]:
        """Everything is verified first, since replacing a file would break any other signature over it."""
        covered: set[Hashable] = set()
        due: list[Found] = []
        if not self._dry_run:
            replacing.remove_leftovers(walk.drafts, _pause)
        done = 0
        for checked in self._verifier.each(walk):
            covered.update(_covered_by(checked))
            planned = None if checked.result.is_unsigned else self._plan(checked, frozenset())
            if planned and planned.stamps:
                due.append(checked.found)
                continue
            progress(done := done + 1, walk.total)
            if planned:
                yield planned
        # A file that was named alone may be covered by one that was not named.
        for checked in self._verifier.offline().each(walk.signatures_beside(due)):
            covered.update(_covered_by(checked))
        for found in due:
            yield self._take_turn(found, covered)
            progress(done := done + 1, walk.total)

    def _plan(self, checked: Checked, covered: Set[Hashable]) -> ArchivedFile:
        result, report = ArchivedFile(**vars(checked.result)), checked.result.report
        if report is None or (report.verdict != pb.VERDICT_VALID and not renewal.is_too_early(report)):
            return result
        if note := _why_fixed(checked.found, report, covered):
            return replace(result, action="cannot-renew", note=note)
        if report.verdict != pb.VERDICT_VALID:
            return replace(result, action="wait", note=problems_of(report)[0].message)
        needs = Needs.of(report, self._level)
        if not needs.is_archived:
            return replace(result, action="archive", stamps=needs.signature_stamps + needs.archive_stamps)
        if not renewal.is_due(report, self._within):
            return result
        if again := renewal.paused_until(report, is_known_vain=_is_marked(checked)):
            note = tr(
                "Its last time-stamp gained no time, as the authority's certificate runs out too soon. "
                "Another is bought after {time}.",
                time=show_time(again),
            )
            return replace(result, action="wait", note=note)
        return replace(result, action="renew", stamps=needs.archive_stamps)

    def _take_turn(self, found: Found, covered: Set[Hashable]) -> ArchivedFile:
        """It is verified anew, as another run may have had its turn in between."""
        if self._dry_run:
            return self._plan(self._verifier.one(found), covered)
        if len(self._failures) >= _MAX_FAILURES:
            last = self._failures[-1]
            message = tr("It was not tried, as the files before it failed. {cause}", cause=last.message)
            return ArchivedFile(found.file.path, error=type(last)(last.reason, message))
        path = Path(os.path.realpath(found.file.path))
        with replacing.holding(path.parent, _pause):
            checked = self._verifier.one(found)
            planned = self._plan(checked, covered)
            return self._carry_out(path, checked, planned) if planned.stamps else planned

    def _carry_out(self, path: Path, checked: Checked, planned: ArchivedFile) -> ArchivedFile:
        assert checked.result.report
        needs, stamps = Needs.of(checked.result.report, self._level), 0
        steps: list[tuple[LevelName, int]] = [
            ("t", needs.signature_stamps),
            (needs.level, needs.archive_stamps),
        ]
        try:
            # The signature's own stamp is saved first. The wait for revocation data starts from it.
            for level, cost in steps:
                if cost:
                    checked = self._step(path, checked, level)
                    stamps += cost
                report = checked.result.report
                if report and report.verdict != pb.VERDICT_VALID:
                    note = problems_of(report)[0].message
                    return ArchivedFile(**vars(checked.result), action="wait", stamps=stamps, note=note)
        except Error as error:
            if self._would_recur(error):
                self._failures.append(error)
            if isinstance(error, Indeterminate) and error.retry_at:
                return ArchivedFile(
                    planned.path, error=error, action="wait", stamps=stamps, note=error.message
                )
            return ArchivedFile(planned.path, error=error, stamps=stamps)
        self._failures.clear()
        return ArchivedFile(**vars(checked.result), action=planned.action, stamps=stamps)

    def _would_recur(self, error: Error) -> bool:
        if self._has_bought or error.unfinished:
            return error.reason != "FILE_CHANGED"
        # One CA's outage must not keep the files of the others waiting.
        is_early = isinstance(error, Indeterminate) and error.retry_at
        return not (is_early or isinstance(error, BadInput) or error.reason.startswith("REVOCATION_"))

    def _step(self, path: Path, before: Checked, level: LevelName) -> Checked:
        documents = {name: Path(file.path) for name, file in before.documents.items()}
        self._has_bought = False
        with replacing.Successor(path) as successor:
            room = size_of(path) + _EVIDENCE_ROOM
            try:
                self._extend(path, documents, level, partial(successor.write, room=room))
            except Error as error:
                # The signers who got their own stamps keep them. An archive step would stamp them all again.
                if error.unfinished and level == "t":
                    with suppress(Error):
                        successor.write([error.unfinished], room)
                        self._adopt(successor, before, level)
                raise
            self._has_bought = True
            return self._adopt(successor, before, level)

    def _adopt(self, successor: replacing.Successor, before: Checked, level: LevelName) -> Checked:
        draft = replace(before.found, file=File.at(successor.path))
        after = self._verifier.one(draft, before.documents).result
        if after.report and after.documents != before.result.documents:
            raise BadInput(
                "FILE_CHANGED", tr("A document that it signs changed meanwhile, so it was left as it is.")
            )
        if error := _fault_of(after, level):
            raise error
        is_due = level != "t" and after.report and renewal.is_due(after.report, self._within)
        successor.replace(before.result.sha256, {_STILL_DUE: after.sha256.encode()} if is_due else {})
        return replace(before, result=replace(after, path=before.result.path))


def _covered_by(checked: Checked) -> list[Hashable]:
    """A backup such as a.p7s.bak is paired with a.p7s by its name, and covers nothing."""
    report, documents = checked.result.report, checked.documents.values()
    if (
        report
        and len(documents) == 1
        and is_mismatch(report)
        and not any(one.intact for one in report.signatures)
    ):
        return []
    return [file.identity for file in documents]


def _pause() -> None:
    """Wait a little for another run, unless the deadline has passed or the caller has left."""
    cancellation.current_or_new().sleep(deadline.limit(_PAUSE_SECONDS))


def _fault_of(successor: VerifiedFile, level: LevelName) -> Error | None:
    report = successor.report
    if report and (report.verdict == pb.VERDICT_VALID or (level == "t" and renewal.is_too_early(report))):
        return None
    cause = successor.error or next(iter(problems_of(report) if report else ()), None)
    kind = InvalidSignature if report and report.verdict == pb.VERDICT_INVALID else Indeterminate
    message = tr("It was left as it is, because its successor did not verify.")
    return kind(
        "SUCCESSOR_NOT_VALID",
        tr("{message} {cause}", message=message, cause=cause.message) if cause else message,
    )


def _why_fixed(found: Found, report: pb.VerificationReport, covered: Set[Hashable]) -> str:
    """Why nothing can be added to a file, if that is so."""
    file = found.file
    if not report.signatures and found.kind is not Kind.PDF:
        return tr("A bare time-stamp cannot be renewed.")
    if found.zips:
        return tr("A file inside a zip cannot be renewed. Unpack the zip, and archive the folder.")
    if finished_name(file.name) != file.name:
        return tr("It is an unfinished signature. Finish it with `jitsuin extend`, and then delete it.")
    if found.kind is Kind.XML and any(one.level == pb.SIGNATURE_LEVEL_PLAIN for one in report.signatures):
        return tr("Plain XML-DSig has no place for a time-stamp, and cannot be renewed.")
    if file.identity in covered or any(file.folder.holds(file.name + ending) for ending in _DETACHED_ENDINGS):
        return tr(
            "It cannot be renewed in place, as that would break another signature or time-stamp over it."
        )
    return ""


def _is_marked(checked: Checked) -> bool:
    with suppress(OSError, AttributeError):
        return os.getxattr(checked.found.file.path, _STILL_DUE) == checked.result.sha256.encode()
    return False
