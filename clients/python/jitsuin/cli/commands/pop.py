from pathlib import Path
from typing import Any

import click

from jitsuin._disk import reading, writing
from jitsuin._language import tr
from jitsuin.cli.options import (
    OUTPUT_FILE,
    PATH,
    algorithm_options,
    connect,
    force_option,
    json_option,
    key_option,
)
from jitsuin.cli.output import print_json, say
from jitsuin.cli.secrets import PinSource, pin_options


@click.command()
@key_option
@click.argument("request", type=PATH, metavar="REQUEST.der")
@click.option(
    "-o", "--output", type=OUTPUT_FILE, required=True, metavar="SIGNATURE", help="Where to write it."
)
@algorithm_options
@force_option
@pin_options
@json_option
def command(
    key: str,
    request: Path,
    output: Path,
    hash_name: Any,
    scheme: Any,
    force: bool,
    pin: PinSource,
    as_json: bool,
) -> None:
    """Prove possession of a key: sign a CRMF CertRequest.

    The request must hold this key's public half. The output is the bare signature.
    """
    agent, data = connect(), reading.read_bytes(request, 1 << 20)
    writing.require_free(output, force=force, inputs=[request])
    reply = pin.use(
        lambda given: agent.sign_cert_request(key, data, hash=hash_name, scheme=scheme, pin=given), key
    )
    writing.write(output, reply.signature, force=force)
    if as_json:
        print_json(reply)
    else:
        say(tr("Wrote {output}", output=output))
