from datetime import datetime
from pathlib import Path
from typing import Any

import click

from jitsuin.cli.options import PATH, connect, json_option
from jitsuin.cli.output import print_json
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import content_option, given, naming_options, trust_options
from jitsuin.cli.times import time_option


@click.command()
@click.argument("signature", type=PATH)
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
@json_option
def command(
    signature: Path,
    content: tuple[Path, ...],
    at: datetime | None,
    password: PdfPassword,
    as_json: bool,
    **options: Any,
) -> None:
    """Verify a CMS or XML signature, or a signed PDF.

    Each signer, counter-signer and time-stamp is judged. Nothing is valid without a chain to a trust anchor,
    from --trust or the agent's settings. With --offline, no connection is made.

    The exit status is 0 for valid, 1 for invalid, and 3 when trust or evidence is missing.
    """
    from jitsuin.cli.report import exit_status, print_report

    with naming_options():
        report = password.use(
            lambda typed: connect().verify(signature, content, at=at, password=typed, **given(options)),
            signature,
        )
    if as_json:
        print_json(report)
    else:
        print_report(report, str(signature))
    raise SystemExit(exit_status(report))
