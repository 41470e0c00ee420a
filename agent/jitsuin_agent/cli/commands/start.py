import click

from jitsuin._language import tr
from jitsuin.cli.output import say
from jitsuin_agent.cli import background
from jitsuin_agent.cli.commands.init import initialise
from jitsuin_agent.settings.home import Home


@click.command()
def command() -> None:
    """Start the agent in the background.

    It runs `init` first if needed, and returns once the agent answers.
    The agent logs to agent.log in its home.
    """
    home = Home.find()
    initialise(home)
    pid = background.start(home)
    say(tr("The agent is running on {home} (process {pid}).", home=home.path, pid=pid))
