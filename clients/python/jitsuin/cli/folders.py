"""What `verify` and `archive` print for many files: progress, a line for each file, and a summary."""

import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from jitsuin import errors
from jitsuin._folders.archiving import ArchivedFile
from jitsuin._folders.report.rows import Status
from jitsuin._folders.results import VerifiedFile, problems_of
from jitsuin._language import tr
from jitsuin.cli.framework import ExitStatus, describe_failure
from jitsuin.cli.output import as_dict, complain, print_json, progress_bar, say, show_time
from jitsuin.cli.report import exit_status

if TYPE_CHECKING:
    from rich.progress import Progress

_GRAVEST_FIRST = (
    ExitStatus.INVALID,
    ExitStatus.UNAVAILABLE,
    ExitStatus.REFUSED,
    ExitStatus.BAD_INPUT,
    ExitStatus.INDETERMINATE,
    ExitStatus.DONE,
)


class Listing:
    """Lines that would share a terminal with the progress bar wait until it is gone."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._statuses: set[int] = {ExitStatus.DONE}
        self._held: list[str] = []
        self._showing = ExitStack()
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty() and not (self._as_json and sys.stdout.isatty()):
            self._bar = self._showing.enter_context(progress_bar())
            self._task = self._bar.add_task(tr("Files"), total=None)
        return self

    def __exit__(self, *exception: object) -> None:
        self._end_progress()

    @property
    def status(self) -> int:
        return min(self._statuses, key=_GRAVEST_FIRST.index)

    def advance(self, done: int, total: int) -> None:
        if self._bar:
            self._bar.update(self._task, completed=done, total=total)

    def add(self, file: VerifiedFile, line: str, **fields: Any) -> None:
        """`fields` are further ones for JSON."""
        if file.error:
            self._statuses.add(describe_failure(file.error)[0])
        elif file.report:
            self._statuses.add(exit_status(file.report))
        if self._as_json:
            name, outcome = (
                ("error", errors.to_message(file.error)) if file.error else ("report", file.report)
            )
            assert outcome
            print_json({"path": file.path, **fields, name: as_dict(outcome)}, one_line=True)
        elif self._bar and sys.stdout.isatty():
            self._held.append(line)
        else:
            say(line)

    def sum_up(self, *lines: str) -> None:
        """Beside JSON, the summary goes to standard error."""
        self._end_progress()
        for line in lines:
            if self._as_json:
                complain(line, prefix="")
            else:
                say(line)

    def _end_progress(self) -> None:
        self._showing.close()
        held, self._held, self._bar = self._held, [], None
        say(*held)


def verdict_line(file: VerifiedFile) -> str:
    """With the gravest cause, if it is not valid."""
    line = f"{file.path}: {Status.of(file).word.upper()}"
    cause = file.error or next(iter(problems_of(file.report) if file.report else ()), None)
    if cause is None or Status.of(file) is Status.VALID:
        return line
    return tr("{line}. {cause} [{reason}]", line=line, cause=cause.message, reason=cause.reason)


def list_verified(files: Iterable[VerifiedFile], listing: Listing) -> None:
    counts, outside_period = Counter[Status](), 0
    for file in files:
        if not file.in_period:
            outside_period += 1
            continue
        counts[Status.of(file)] += 1
        if not file.is_unsigned:
            listing.add(file, verdict_line(file))
    valid, invalid, indeterminate = counts[Status.VALID], counts[Status.INVALID], counts[Status.INDETERMINATE]
    failed, unsigned = counts[Status.ERROR], counts[Status.UNSIGNED]
    listing.sum_up(
        tr(
            "{valid:,} valid, {invalid:,} invalid, {indeterminate:,} indeterminate, {failed:,} not checked.",
            valid=valid,
            invalid=invalid,
            indeterminate=indeterminate,
            failed=failed,
        ),
        *(
            [tr("Signed files outside the period: {outside_period:,}.", outside_period=outside_period)]
            if outside_period
            else ()
        ),
        tr("Files that nothing signs or stamps: {unsigned:,}.", unsigned=unsigned),
    )
    if counts.total() == unsigned and not outside_period:
        raise errors.BadInput(
            "NOT_A_SIGNATURE", tr("No signed or stamped file was found, so nothing was verified.")
        )


def list_archived(files: Iterable[ArchivedFile], listing: Listing, *, dry_run: bool) -> None:
    counts, stamps = Counter[str](), 0
    for file in files:
        has_failed = file.action == "none" and Status.of(file) is not Status.VALID
        counts["failed" if has_failed else file.action] += 1
        stamps += file.stamps
        line = verdict_line(file) if has_failed else _archived_line(file, dry_run)
        listing.add(file, line, action=file.action, stamps=file.stamps, note=file.note)
    raised, renewed, current = counts["archive"], counts["renew"], counts["none"]
    waiting, fixed, failed = counts["wait"], counts["cannot-renew"], counts["failed"]
    listing.sum_up(
        tr(
            "{raised:,} to archive, {renewed:,} to renew, {current:,} not due.",
            raised=raised,
            renewed=renewed,
            current=current,
        )
        if dry_run
        else tr(
            "{raised:,} archived, {renewed:,} renewed, {current:,} not due.",
            raised=raised,
            renewed=renewed,
            current=current,
        ),
        tr(
            "{waiting:,} left for a later run, {fixed:,} that cannot be renewed, {failed:,} with a problem.",
            waiting=waiting,
            fixed=fixed,
            failed=failed,
        ),
        tr("Time-stamps that it would take: {stamps:,}. Nothing was changed.", stamps=stamps)
        if dry_run
        else tr("Time-stamps added: {stamps:,}.", stamps=stamps),
    )


def _archived_line(file: ArchivedFile, dry_run: bool) -> str:
    path, note, stamps = file.path, file.note, file.stamps
    if not file.report or file.action == "wait":
        return tr("{path}: left for a later run. {note}", path=path, note=note)
    until = show_time(file.report.renew_by) if file.report.HasField("renew_by") else "-"
    match file.action, dry_run:
        case "cannot-renew", _:
            return tr("{path}: runs out at {until}. {note}", path=path, until=until, note=note)
        case "archive", True:
            return tr("{path}: would be archived. Time-stamps: {stamps}.", path=path, stamps=stamps)
        case "renew", True:
            return tr(
                "{path}: would be renewed, as it is due by {until}. Time-stamps: {stamps}.",
                path=path,
                until=until,
                stamps=stamps,
            )
        case "archive", False:
            return tr("{path}: archived. Renew it by {until}.", path=path, until=until)
        case "renew", False:
            return tr("{path}: renewed. Renew it again by {until}.", path=path, until=until)
    return tr("{path}: not due. Renew it by {until}.", path=path, until=until)
