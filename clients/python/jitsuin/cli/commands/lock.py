import click

from jitsuin._language import tr
from jitsuin.cli.options import connect, json_option
from jitsuin.cli.output import as_dict, print_json, say


@click.command()
@click.argument("token")
@json_option
def command(token: str, as_json: bool) -> None:
    """Have the agent log out of a token and forget its PIN."""
    state = connect().lock(token)
    if as_json:
        print_json({"token": as_dict(state)})
    else:
        say(tr("Token {token} is locked.", token=state.name))
