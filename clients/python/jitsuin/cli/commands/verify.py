import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from jitsuin._disk.reading import naming_failures
from jitsuin._disk.recognition import ZIP_MARKS
from jitsuin.cli.options import OUTPUT_FILE, PATH, connect, force_option, json_option
from jitsuin.cli.output import print_json
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import content_option, given, naming_options, trust_options
from jitsuin.cli.times import time_option

if TYPE_CHECKING:
    from jitsuin.v1.report_pb2 import VerificationReport


@click.command()
@click.argument("signature", type=PATH, nargs=-1, required=True, metavar="PATH...")
@content_option
@trust_options
@time_option("--at", help="Judge as of this time.")
@click.option("--waive-revocation", is_flag=True, help="Treat missing revocation data as a warning only.")
@password_option
@click.option(
    "--accept-weak",
    multiple=True,
    metavar="NAME",
    help="Rely on a weak algorithm or key, such as sha1 or rsa1024.",
)
@click.option(
    "--accept-earlier-evidence",
    is_flag=True,
    help="Rely on revocation data that was current at the time-stamp, though issued before it.",
)
@time_option("--from", "since", metavar="DATE", help="Leave out files that were stamped or signed earlier.")
@time_option(
    "--to",
    "until",
    metavar="DATE",
    end_of_day=True,
    help="Leave out files that were stamped or signed later.",
)
@click.option("--report", type=OUTPUT_FILE, metavar="FILE", help="Write a report, as FILE.html or FILE.csv.")
@force_option
@json_option
def command(
    signature: tuple[Path, ...],
    since: datetime | None,
    until: datetime | None,
    report: Path | None,
    force: bool,
    password: PdfPassword,
    as_json: bool,
    **options: Any,
) -> None:
    """Verify signatures and time-stamps, in files, folders and zips.

    Each signer, counter-signer and time-stamp is judged. Nothing is valid without a chain to a trust anchor,
    from --trust or the agent's settings. With --offline, no connection is made.

    One file is shown in full. Several files, a folder or a zip get a line for each signed file, and a summary.

    The exit status is 0 for valid, 1 for invalid, and 3 when trust or evidence is missing. With many files it
    is the gravest that was met, in the order 1, 4, 5, 2, 3, 0.
    """
    path, is_one = signature[0], len(signature) == 1 and not (since or until or _holds_files(signature[0]))
    if is_one and not report:
        with naming_options():
            verified = password.use(
                lambda typed: connect().verify(path, password=typed, **given(options)), path
            )
        _finish(verified, path, as_json)
    from jitsuin.cli.folders import Listing, list_verified

    options = given(
        options
        | {"since": since, "until": until, "report": report, "force": force, "password": password.get()}
    )
    with naming_options():
        if is_one:
            files = list(connect().verify_files(path, **options))
            if files[0].report:
                _finish(files[0].report, path, as_json)
        with Listing(as_json) as listing:
            found = (
                files if is_one else connect().verify_files(signature, progress=listing.advance, **options)
            )
            list_verified(found, listing)
    raise SystemExit(listing.status)


def _holds_files(path: Path) -> bool:
    if not os.path.isfile(path):
        return os.path.isdir(path)
    with naming_failures(path), open(path, "rb") as file:
        return file.read(4) in ZIP_MARKS


def _finish(report: "VerificationReport", path: Path, as_json: bool) -> NoReturn:
    from jitsuin.cli.report import exit_status, print_report

    if as_json:
        print_json(report)
    else:
        print_report(report, str(path))
    raise SystemExit(exit_status(report))
