import os
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from jitsuin._disk.reading import naming_failures
from jitsuin._disk.recognition import ZIP_MARKS
from jitsuin.cli.options import OUTPUT_FILE, PATH, connect, force_option, json_option
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import content_option, given, naming_options, verifying_options
from jitsuin.cli.times import time_option


@click.command()
@click.argument("signature", type=PATH, nargs=-1, required=True, metavar="PATH...")
@content_option
@verifying_options
@password_option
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
    pdf_password: PdfPassword,
    as_json: bool,
    **options: Any,
) -> None:
    """Verify signed or stamped files, folders and zips.

    Each signer, counter-signer and time-stamp is judged. Nothing is valid without a chain to a trust anchor,
    from --trust or the agent's settings. With --offline, no connection is made.

    One file is shown in full. Several files, a folder or a zip get a line for each signed file, and a summary.

    The exit status is 0 for valid, 1 for invalid, and 3 when trust or evidence is missing. With many files it
    is the gravest that was met, in the order 1, 4, 5, 2, 3, 0.
    """
    from jitsuin.cli.report import finish_with

    path, is_one = signature[0], len(signature) == 1 and not (since or until or _holds_files(signature[0]))
    if is_one and not report:
        with naming_options():
            verified = pdf_password.use(
                lambda typed: connect().verify(path, password=typed, **given(options)), path
            )
        finish_with(verified, str(path), as_json)
    from jitsuin.cli.folders import Listing, list_verified

    options = given(
        options
        | {"since": since, "until": until, "report": report, "force": force, "password": pdf_password.get()}
    )
    with naming_options():
        if is_one:
            files = list(connect().verify_files(path, **options))
            if files[0].report:
                finish_with(files[0].report, str(path), as_json)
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
