from pathlib import Path
from typing import Any

import click

from jitsuin.cli.options import PATH, connect, hexadecimal, json_option
from jitsuin.cli.signature_options import given, naming_options, verifying_options


@click.command()
@click.argument("answer", type=PATH)
@click.option("--nonce", required=True, type=hexadecimal, metavar="NONCE", help="The one that you issued.")
@click.option("--audience", metavar="SERVER", help="Your server's name. Only an answer for it is then valid.")
@verifying_options
@json_option
def command(answer: Path, nonce: bytes, as_json: bool, **options: Any) -> None:
    """Check an answer to a login challenge.

    ANSWER is what `jitsuin challenge --json` prints; - reads it from input. Accept each nonce only once.

    The exit status is 0 for valid, 1 for invalid, and 3 when trust or evidence is missing.
    """
    from jitsuin.cli.report import finish_with

    with naming_options():
        finish_with(connect().verify_challenge(answer, nonce, **given(options)), str(answer), as_json)
