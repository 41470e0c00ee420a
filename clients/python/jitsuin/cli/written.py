"""What `sign` and `timestamp` share: where each file's result goes, and saying what was written."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin import errors
from jitsuin._disk import reading, writing
from jitsuin._language import join, tr
from jitsuin.cli.framework import describe_failure, reason_for_people
from jitsuin.cli.output import as_dict, complain, print_json, say, warn
from jitsuin.cli.unfinished import save_unfinished

if TYPE_CHECKING:
    from jitsuin._disk.batch_writing import SignedFile

_OF_THE_KEY = (
    "CERTIFICATE_EXPIRING",
    "CERTIFICATE_ON_HOLD",
    "CERTIFICATE_REVOKED",
    "CERTIFICATE_STATUS_UNKNOWN",
)
"""Warnings that every file of a batch has alike."""


def output_path(out: str | None) -> Path | None:
    """With a final slash it is a folder, which is made."""
    if out and out.endswith("/"):
        writing.require_allowed_name(Path(out))
        Path(out).mkdir(parents=True, exist_ok=True)
    return Path(out) if out else None


def place_outputs(beside: dict[Path, Path], output: Path | None) -> dict[Path, Path]:
    """`beside` has each file's default output, and `output` is what -o names."""
    if output is None:
        return beside
    if output.is_dir():
        return {path: output / default.name for path, default in beside.items()}
    if len(beside) > 1:
        raise click.UsageError(
            tr(
                "With several files, -o names a folder, and {output} is not one. End it with / to have it made.",
                output=output,
            )
        )
    return dict.fromkeys(beside, output)


def exit_status(results: "Iterable[SignedFile]") -> int:
    return max(describe_failure(result.error)[0] if result.error else 0 for result in results)


def report_written(results: "list[SignedFile]", as_json: bool) -> None:
    once: dict[str, str] = {}
    saved = {
        result.source: save_unfinished(result.error, result.output)
        for result in results
        if result.error and result.error.unfinished
    }
    if as_json and results:
        paths = {source: {"unfinished": str(path)} for source, (path, _) in saved.items() if path}
        print_json({"results": [_as_json(result) | paths.get(result.source, {}) for result in results]})
    said = _report_shared([result.error for result in results if result.error])
    for result in results:
        if result.error:
            name, advice = reading.show(result.source), saved.get(result.source, (None, ""))[1]
            cause = "" if result.error.reason in said else _describe(result.error)
            if message := join(" ", (cause, advice)):
                complain(message if name in cause else tr("{name}: {message}", name=name, message=message))
        elif not as_json:
            for finding in result.warnings:
                if finding.reason in _OF_THE_KEY:
                    once[finding.reason] = finding.message
                else:
                    warn(tr("{output}: {cause}", output=result.output, cause=finding.message))
            say(tr("Wrote {output}", output=result.output))
    for message in once.values():
        warn(message)


def _report_shared(failures: list[errors.Error]) -> set[str]:
    """Say what stopped the batch once, for all the files that it stopped, and give those reason codes."""
    counts = Counter(error.reason for error in failures)
    shared = {error.reason: error for error in failures if error.shared and counts[error.reason] > 1}
    for reason, error in shared.items():
        complain(
            tr(
                "{count:,} files were not finished. {cause}",
                count=counts[reason],
                cause=_describe(error),
            )
        )
    return set(shared)


def _describe(error: errors.Error) -> str:
    return describe_failure(error)[1] + reason_for_people(error)


def _as_json(result: "SignedFile") -> dict[str, Any]:
    error = as_dict(errors.to_message(result.error)) if result.error else None
    warnings = [as_dict(finding) for finding in result.warnings]
    return {"file": str(result.source), "output": str(result.output), "error": error, "warnings": warnings}
