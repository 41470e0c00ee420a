"""Verifying and archiving whole folders. Their modules are imported on first use, to keep other commands quick."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, get_args

from jitsuin._calls.verification import VerificationCalls
from jitsuin._language import tr
from jitsuin._options.trust import TrustOptions, verifying_message
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import by_name
from jitsuin._transfer.signature_file import SignedDocuments
from jitsuin._transport.enums import LevelName
from jitsuin.errors import BadInput
from jitsuin.v1 import report_pb2

if TYPE_CHECKING:
    from jitsuin._folders.archiving import ArchivedFile
    from jitsuin._folders.renewal import ArchiveLevelName
    from jitsuin._folders.results import VerifiedFile
    from jitsuin._folders.verifying import Verifier
    from jitsuin._folders.walking import Walk

Progress = Callable[[int, int], None]


class FolderCalls(VerificationCalls):
    def verify_files(
        self,
        paths: Path | Iterable[Path],
        *,
        content: Sequence[Path] = (),
        since: datetime | None = None,
        until: datetime | None = None,
        report: Path | None = None,
        force: bool = False,
        progress: Progress | None = None,
        at: datetime | None = None,
        waive_revocation: bool = False,
        accept_weak: Sequence[str] = (),
        accept_earlier_evidence: bool = False,
        password: str = "",
        **options: Unpack[TrustOptions],
    ) -> Iterator["VerifiedFile"]:
        """Verify the signed and stamped files in files, folders and zips, each with the documents beside it.

        The files that nothing signs or stamps come last. A fault of one file is its result's `error`. A fault
        of the options or the connection is raised.

        A file whose time is before `since` or after `until` has `in_period` false. `report` is an HTML or CSV
        file for an auditor, which is written once the last result has been taken, and replaced only with `force`.
        `progress` is told how many files are done and how many have been found. `content` is as for `verify`, and
        so needs `paths` to be one signed file.
        """
        from jitsuin._folders.files import File
        from jitsuin._folders.report import writer
        from jitsuin._folders.report.rows import Run, show_time
        from jitsuin._folders.verifying import Verifier
        from jitsuin._folders.walking import Walk

        named = [paths] if isinstance(paths, Path) else list(paths)
        if content and (len(named) > 1 or any(map(os.path.isdir, named))):
            raise BadInput(
                "OPTION_NOT_APPLICABLE", tr("`content` applies to one signed file only."), field="content"
            )
        given = {name: File.at(path) for name, path in by_name(content).items() if isinstance(path, Path)}
        trust = verifying_message(options, at, waive_revocation, accept_weak, accept_earlier_evidence)
        verifier = Verifier(self._connection, trust, password, given)
        since, until = since and since.astimezone(UTC), until and until.astimezone(UTC)
        if since and until and since > until:
            raise BadInput("FIELD_INVALID", tr("The period ends before it begins."), field="until")
        if report:
            writer.require_writable(report, force=force, inputs=[*named, *content])
        started, anchors = datetime.now(UTC), verifier.anchors()
        results = _verified(verifier, Walk(named), since, until, progress)
        if report:
            times = {"--from": since, "--to": until, "--at": at}
            typed = [f"{name} {show_time(time)}" for name, time in times.items() if time]
            typed += _typed(options, trust)
            run = Run(started, list(map(str, named)), typed, anchors)
            results = writer.reporting(results, run, report, force=force)
        yield from results

    def archive(
        self,
        paths: Path | Iterable[Path],
        *,
        level: "ArchiveLevelName | None" = None,
        within: timedelta = timedelta(days=180),
        dry_run: bool = False,
        reference: str = "",
        password: str = "",
        progress: Progress | None = None,
        **options: Unpack[TrustOptions],
    ) -> Iterator["ArchivedFile"]:
        """Raise each signature in files and folders to its archive level, and renew those due `within` that time.

        The work is done as the results are taken. A file is replaced only after its successor has verified, and
        one that is not valid is left as it is. `level` is for CMS and XML, which by default go to "a" unless they
        are at lt or lta already. With `dry_run`, nothing is bought or changed. The rest is as for `verify_files`.
        """
        from jitsuin._folders.archiving import Archiver, Keep
        from jitsuin._folders.renewal import ArchiveLevelName
        from jitsuin._folders.verifying import Verifier
        from jitsuin._folders.walking import Walk

        if level not in (None, *get_args(ArchiveLevelName)):
            raise BadInput("FIELD_INVALID", tr("The level of an archive is a or lta."), field="level")
        verifier = Verifier(self._connection, verifying_message(options, None, False, (), False), password)
        verifier.anchors()

        def extend(path: Path, documents: dict[str, Path], level: LevelName, keep: Keep) -> None:
            signed = SignedDocuments(self._connection, path, documents)
            self._extend(signed, level, "", reference, password, options, keep)

        walk = Walk([paths] if isinstance(paths, Path) else paths)
        archiver = Archiver(verifier, extend, level, within, dry_run)
        yield from archiver.run(walk, progress or (lambda done, total: None))


def _verified(
    verifier: "Verifier",
    walk: "Walk",
    since: datetime | None,
    until: datetime | None,
    progress: Progress | None,
) -> Iterator["VerifiedFile"]:
    from jitsuin._folders.coverage import Coverage
    from jitsuin._folders.results import is_in_period

    coverage = Coverage()
    for done, checked in enumerate(verifier.each(walk), 1):
        coverage.add(checked)
        if progress:
            progress(done, walk.total)
        result = checked.result
        if result.report and (since or until) and not is_in_period(result.report, since, until):
            yield replace(result, in_period=False)
        elif not result.is_unsigned:
            yield result
    yield from coverage.unsigned()


def _typed(options: TrustOptions, trust: report_pb2.TrustOptions) -> Iterator[str]:
    for name, sources in (("--trust", options.get("trust", ())), ("--evidence", options.get("evidence", ()))):
        for source in [sources] if isinstance(sources, Source) else sources:
            yield (
                f"{name} {source}"
                if isinstance(source, Path)
                else tr("{name} ({count:,} bytes)", name=name, count=len(source))
            )
    yield from (f"--accept-weak {name}" for name in trust.accept_weak)
    for flag in ("offline", "waive_revocation", "accept_earlier_evidence"):
        if getattr(trust, flag):
            yield "--" + flag.replace("_", "-")
