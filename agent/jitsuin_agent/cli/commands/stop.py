import click

from jitsuin._language import tr
from jitsuin.cli.output import say
from jitsuin_agent.cli import background
from jitsuin_agent.settings.home import Home


@click.command()
def command() -> None:
    """Stop the agent, once its calls in flight have finished."""
    home = Home.find()
    pid = home.owner()
    if pid is None:
        say(tr("No agent is running on {home}.", home=home.path))
        return
    background.stop(home, pid)
    say(tr("The agent has stopped."))
