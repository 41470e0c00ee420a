import click

from jitsuin.cli.output import say
from jitsuin_agent.settings.home import Home


@click.command()
def command() -> None:
    """Create the agent's home.

    It gets config.toml and a SoftHSM token named `soft`. Nothing that exists is overwritten.
    """
    home = Home.find()
    if not initialise(home):
        say(f"{home.path} is already set up. Nothing was changed.")


def initialise(home: Home) -> bool:
    if home.config.exists():
        return False
    from jitsuin_agent.cli.new_home import TOKEN, create_home

    if created := create_home(home):
        say(f"Created {home.path}, with the SoftHSM token `{TOKEN}`. Back it up once it holds a key.")
    return created
