from typing import Any

import click

from jitsuin.cli.options import algorithm_options, connect, half_width, json_option, key_option
from jitsuin.cli.output import print_json, say
from jitsuin.cli.secrets import PinSource, pin_options


def _hexadecimal(text: str) -> bytes:
    try:
        return bytes.fromhex(half_width(text))
    except ValueError:
        raise click.BadParameter("it must be hexadecimal, with two digits for each byte.") from None


@click.command()
@key_option
@click.argument("nonce", type=_hexadecimal)
@algorithm_options
@pin_options
@json_option
def command(key: str, nonce: bytes, hash_name: Any, scheme: Any, pin: PinSource, as_json: bool) -> None:
    """Answer a login challenge.

    NONCE is 16 to 128 bytes in hexadecimal, and the signature is printed in hexadecimal too. What is signed is
    "jitsuin challenge v1", a zero byte, and the nonce.
    """
    agent = connect()
    reply = pin.use(
        lambda given: agent.sign_challenge(key, nonce, hash=hash_name, scheme=scheme, pin=given), key
    )
    if as_json:
        print_json(reply)
    else:
        say(reply.signature.hex())
