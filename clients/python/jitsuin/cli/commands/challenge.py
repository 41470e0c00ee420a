from typing import Any

import click

from jitsuin.cli.options import algorithm_options, connect, hexadecimal, json_option, key_option
from jitsuin.cli.output import print_json, say, warn_of
from jitsuin.cli.secrets import PinSource, pin_options


@click.command()
@key_option
@click.argument("nonce", type=hexadecimal)
@click.option(
    "--audience", metavar="SERVER", help="The server that you are logging in to. No other can use the answer."
)
@algorithm_options
@pin_options
@json_option
def command(
    key: str, nonce: bytes, audience: str | None, hash_name: Any, scheme: Any, pin: PinSource, as_json: bool
) -> None:
    """Answer a login challenge.

    NONCE is 16 to 128 bytes in hexadecimal, and the signature is printed in hexadecimal too. With --json, it prints the
    whole answer, which `jitsuin verify-challenge` checks.
    """
    agent = connect()
    reply = pin.use(
        lambda given: agent.sign_challenge(
            key, nonce, audience=audience, hash=hash_name, scheme=scheme, pin=given
        ),
        key,
    )
    warn_of(reply.warnings)
    # What is printed goes to the server, and the warnings are for the key's owner.
    reply.ClearField("warnings")
    if as_json:
        print_json(reply)
    else:
        say(reply.signature.hex())
