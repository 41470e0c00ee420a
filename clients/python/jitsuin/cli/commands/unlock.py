import click

from jitsuin._language import tr
from jitsuin.cli.options import connect, json_option
from jitsuin.cli.output import as_dict, print_json, say, token_state
from jitsuin.cli.secrets import PinSource, pin_options


@click.command()
@click.argument("token")
@click.option("--seconds", type=click.IntRange(1, 2**32 - 1), metavar="N", help="Lock again after this long.")
@pin_options
@json_option
def command(token: str, seconds: int | None, pin: PinSource, as_json: bool) -> None:
    """Give the agent a token's PIN, to keep in memory.

    The PIN is tried once. A card has two: name the key, as in card/sign or card/auth.
    """
    name, _, key_label = token.partition("/")
    state = connect().unlock(
        name, pin.get(tr("PIN for {token}", token=token)), seconds=seconds or 0, key_label=key_label
    )
    if as_json:
        print_json({"token": as_dict(state)})
    else:
        say(tr("Token {token} is {state}.", token=state.name, state=token_state(state)))
