from pathlib import Path

import click

from jitsuin.cli.options import OUTPUT_FILE, PATH, connect, force_option, half_width, json_option, key_option
from jitsuin.cli.secrets import PinSource, pin_options
from jitsuin.cli.signature_options import reference_option
from jitsuin.cli.written import report_written


@click.command()
@click.argument("folder", type=PATH)
@key_option
@click.option(
    "-o", "--output", required=True, type=OUTPUT_FILE, metavar="FILE.zip", help="Where to write the zip."
)
@reference_option
@click.option(
    "--approval", type=half_width, metavar="ID", help="For a key with approvers: see `jitsuin approval`."
)
@force_option
@pin_options
@json_option
def command(
    folder: Path,
    key: str,
    output: Path,
    reference: str | None,
    approval: str | None,
    force: bool,
    pin: PinSource,
    as_json: bool,
) -> None:
    """Sign an e-Gov application, and write its zip.

    FOLDER holds kousei.xml with the forms and attachments that it names, and is left as it is. If kousei.xml is
    signed already, this signer is added. The key must be RSA. Nothing is sent to e-Gov.
    """
    from jitsuin._disk.batch_writing import SignedFile

    agent = connect()
    summary = pin.use(
        lambda typed: agent.sign_egov(
            key, folder, output, force=force, pin=typed, reference=reference or "", approval=approval or ""
        ),
        key,
    )
    report_written([SignedFile(folder, output, warnings=summary.warnings)], as_json)
