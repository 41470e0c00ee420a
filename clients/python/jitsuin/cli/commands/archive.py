from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from jitsuin.cli.options import PATH, connect, json_option
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import given, naming_options, reference_option, trust_options


@click.command()
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
@click.option(
    "--level",
    type=click.Choice(["a", "lta"], case_sensitive=False),
    help="For CMS and XML: a by default, or lta for a file at lt or lta. A PDF always gets lta.",
)
@click.option(
    "--within",
    type=click.IntRange(0, 365_000),
    default=180,
    metavar="DAYS",
    help="Renew what runs out within this many days; 180 by default.",
)
@click.option(
    "--dry-run", is_flag=True, help="List what is due and the stamps it would take, and change nothing."
)
@trust_options
@reference_option
@password_option
@json_option
def command(
    paths: tuple[Path, ...],
    within: int,
    dry_run: bool,
    pdf_password: PdfPassword,
    as_json: bool,
    **options: Any,
) -> None:
    """Keep the signatures in a folder verifiable.

    Each is raised to its archive level, or renewed if it is due, in place. That buys time-stamps. A file is
    replaced only after its successor has verified, and one that is not valid is left as it is. It is safe to run
    this again, or to stop it at any moment.

    The exit status is the gravest that was met, in the order 1, 4, 5, 2, 3, 0. A file that has to wait for
    revocation data gives 3, and is left for the next run.
    """
    from jitsuin.cli.folders import Listing, list_archived

    with naming_options(), Listing(as_json) as listing:
        files = connect().archive(
            paths,
            within=timedelta(days=within),
            dry_run=dry_run,
            password=pdf_password.get(),
            progress=listing.advance,
            **given(options),
        )
        list_archived(files, listing, dry_run=dry_run)
    raise SystemExit(listing.status)
