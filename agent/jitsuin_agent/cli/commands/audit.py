import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from jitsuin._language import by_language, tr
from jitsuin.cli.framework import ExitStatus, Group
from jitsuin.cli.options import PATH, json_option
from jitsuin.cli.output import print_json, say, warn
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin_agent.audit.verify import verify as verify_log
from jitsuin_agent.errors import NotFound
from jitsuin_agent.pki.clock import show
from jitsuin_agent.settings.home import Home


def _hash(context: click.Context, parameter: click.Parameter, value: str) -> str:
    if value and not re.fullmatch("[0-9a-fA-F]{64}", value):
        raise click.BadParameter(tr("a hash is 64 hexadecimal digits."))
    return value.lower()


def _existing_home() -> Home:
    home = Home.find()
    if not home.path.is_dir():
        raise NotFound("HOME_MISSING", tr("{home} does not exist. Check JITSUIN_HOME.", home=home.path))
    return home


@click.group(cls=Group)
def command() -> None:
    """Check and search the audit log."""


@command.command()
@click.option(
    "--head", default="", metavar="HASH", callback=_hash, help="A head hash that you noted earlier."
)
@click.option(
    "--after", default="", metavar="HASH", callback=_hash, help="The last hash of files that you archived."
)
@json_option
def verify(head: str, after: str, as_json: bool) -> None:
    """Check the log's hash chain, and print its head hash.

    Keep that hash somewhere else: only --head shows that the whole chain was not written anew.

    The exit status is 1 if the log is not intact.
    """
    home = _existing_home()
    verdict = verify_log(home.audit_log, after=after, containing=head)
    if as_json:
        facts = {"records": verdict.records, "head": verdict.head.hash, "problem": verdict.problem}
        print_json({"intact": not verdict.problem, **facts})
    elif verdict.problem:
        say(tr("The audit log is NOT intact. {problem}", problem=verdict.problem))
    else:
        records = (
            tr("1 record") if verdict.records == 1 else tr("{records:,} records", records=verdict.records)
        )
        say(
            tr("The audit log is intact: {records}.", records=records),
            tr("Head: {hash}", hash=verdict.head.hash),
        )
    if verdict.problem:
        raise SystemExit(ExitStatus.INVALID)
    if verdict.unfinished_line:
        warn(
            tr("The last line is unfinished. It is being written, or the agent will drop it when it starts.")
        )


@command.command()
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="FILE...")
@password_option
@json_option
def find(paths: tuple[Path, ...], pdf_password: PdfPassword, as_json: bool) -> None:
    """Say who had a file signed or stamped, and when.

    FILE is a signed file in any format, a time-stamp, or the original. Rotated logs are searched too, and the agent
    need not be running. With --json, each file is one line with its `path`, `records` and `warnings`.

    The exit status is 1 if a file has no record.
    """
    import asyncio

    from jitsuin_agent.audit.search import search
    from jitsuin_agent.cli.tracing import trace_files

    home = _existing_home()
    traced = asyncio.run(trace_files(home, paths, pdf_password.get()))
    results = search(home.audit_log, [found.query for found in traced])
    for path, file, records in zip(paths, traced, results, strict=True):
        if as_json:
            print_json({"path": str(path), "records": records, "warnings": file.warnings}, one_line=True)
            continue
        for message in file.warnings:
            warn(tr("{path}: {message}", path=path, message=message))
        say(*(line for record in records for line in _described(path, record)))
        if not records:
            say(tr("{path}: the audit log has no record of it.", path=path))
    if problem := verify_log(home.audit_log).problem:
        warn(tr("The audit log is not whole, so records may be missing. {problem}", problem=problem))
    if not all(results):
        raise SystemExit(ExitStatus.INVALID)


def _described(path: Path, record: dict[str, Any]) -> list[str]:
    time, caller, key = record["time"], record["caller"], record.get("key")
    # English keeps the log's own form, to search it by. A damaged record may have no proper time.
    with suppress(TypeError, ValueError):
        time = by_language(time, show(datetime.fromisoformat(time)))
    form = " ".join(filter(None, (record.get("signature_format"), record.get("level"))))
    details = {
        tr("Reference"): record.get("reference"),
        tr("Approved by"): record.get("approver"),
        tr("Approval"): record.get("approval"),
        tr("Format"): form,
        tr("Record"): record["seq"],
    }
    return [
        tr("{path}: signed at {time} with {key}, for {caller}.", path=path, time=time, key=key, caller=caller)
        if key
        else tr("{path}: stamped at {time}, for {caller}.", path=path, time=time, caller=caller),
        *(f"  {label}: {value}" for label, value in details.items() if value),
    ]
