from pathlib import Path
from typing import Any

import click

from jitsuin._language import tr
from jitsuin.cli.options import OUTPUT_FILE, PATH, connect, force_option, json_option
from jitsuin.cli.output import enum_word, print_json, say, warn_of
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import (
    LEVELS,
    content_option,
    given,
    naming_options,
    reference_option,
    request_id_option,
    trust_options,
)
from jitsuin.cli.unfinished import saving_unfinished


@click.command()
@click.argument("signature", type=PATH)
@click.option(
    "--level", required=True, type=click.Choice(LEVELS, case_sensitive=False), help="The level to reach."
)
@click.option(
    "-o",
    "--output",
    required=True,
    type=OUTPUT_FILE,
    metavar="OUT",
    help="Where to write it; with --force, it may be SIGNATURE.",
)
@content_option
@click.option("--signature-id", metavar="ID", help="Only this signer, as `jitsuin verify` names it.")
@reference_option
@request_id_option
@trust_options
@force_option
@password_option
@json_option
def command(
    signature: Path,
    level: Any,
    output: Path,
    content: tuple[Path, ...],
    pdf_password: PdfPassword,
    as_json: bool,
    **options: Any,
) -> None:
    """Add time-stamps and validation data to a signature.

    Level t adds a time-stamp. xl and lt add the certificates and revocation data too. a (JIS) and lta (ETSI)
    then archive it all under a further time-stamp; ask for them again to renew that. A PDF takes t, lt and lta.

    The exit status is 1 if the signature does not verify, and 3 if evidence is missing or it is too early.
    """
    from jitsuin.v1.report_pb2 import SignatureLevel

    with saving_unfinished(output), naming_options():
        summary = pdf_password.use(
            lambda typed: connect().extend_file(
                signature, level, output, content, password=typed, **given(options)
            ),
            signature,
        )
    if as_json:
        print_json(summary)
    else:
        warn_of(summary.warnings)
        say(
            tr(
                "Wrote {output}, at level {level}",
                output=output,
                level=enum_word(SignatureLevel, summary.level, "SIGNATURE_LEVEL_"),
            )
        )
