"""The `jitsuin` command. Each subcommand is a module under `commands`."""

import gc

import click

from jitsuin import __version__
from jitsuin._disk import windows
from jitsuin._language import tr
from jitsuin.cli.framework import ModuleGroup, run
from jitsuin.cli.options import CONNECTION_OPTIONS

_FINDING_AN_AGENT = (
    tr(
        "The agent runs on another machine. Name it in JITSUIN_AGENT, and your TLS files in JITSUIN_CREDENTIALS."
    )
    if windows.IS_WINDOWS
    else tr("Start an agent with `jitsuin-agent start`.")
)


@click.group(
    cls=ModuleGroup, package="jitsuin.cli.commands", shared=CONNECTION_OPTIONS, epilog=_FINDING_AN_AGENT
)
@click.version_option(__version__, message="%(version)s")
def group() -> None:
    """Ask a jitsuin agent for signatures.

    A KEY is TOKEN/LABEL, or LABEL where that is unique.

    Exit status: 0 done, or valid; 1 invalid; 2 bad input; 3 indeterminate; 4 agent, token or remote
    service unavailable; 5 refused.
    """


def main() -> None:
    # Collecting while modules load, and again at exit, would take a tenth of a short command's time.
    gc.set_threshold(100_000)
    try:
        run(group, "jitsuin")
    finally:
        gc.freeze()
