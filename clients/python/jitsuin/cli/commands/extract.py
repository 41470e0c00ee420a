from pathlib import Path

import click

from jitsuin._language import tr
from jitsuin.cli.options import OUTPUT_FILE, PATH, connect, force_option, json_option
from jitsuin.cli.output import print_json, say
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import naming_options


@click.command()
@click.argument("signature", type=PATH)
@click.option(
    "-o", "--output", required=True, type=OUTPUT_FILE, metavar="OUT", help="Where to write the document."
)
@click.option(
    "--number",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="Which document, where XML holds several. In a PDF, which signer's revision; the last by default.",
)
@force_option
@password_option
@json_option
def command(
    signature: Path, output: Path, number: int | None, force: bool, pdf_password: PdfPassword, as_json: bool
) -> None:
    """Take the document out of a signature.

    This works on an attached CMS signature, an enveloping XML signature and a signed mail. From a PDF it takes the
    revision that was signed, without what was added later.

    Extracting is not verifying. Run `jitsuin verify` before you rely on the document.
    """
    with naming_options():
        pdf_password.use(
            lambda typed: connect().extract_file(
                signature, output, number=number or 0, force=force, password=typed
            ),
            signature,
        )
    if as_json:
        print_json({"output": str(output), "verified": False})
    else:
        say(
            tr("Wrote {output}", output=output),
            tr("Extracting is not verifying. Run `jitsuin verify` before you rely on the document."),
        )
