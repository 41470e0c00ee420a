"""The `jitsuin-agent` command. Each subcommand is a module under `commands`."""

import os

import click

from jitsuin import __version__, errors
from jitsuin.cli.framework import ModuleGroup, run
from jitsuin_agent.errors import AgentError


@click.group(cls=ModuleGroup, package="jitsuin_agent.cli.commands")
@click.version_option(__version__, message="%(version)s")
def group() -> None:
    """Run the signing agent. Its folder is JITSUIN_HOME, or else your data folder."""


def as_client_error(error: Exception) -> Exception:
    """Exit statuses are decided in one place, which knows only the client's errors."""
    if not isinstance(error, AgentError):
        return error
    from jitsuin_agent.documents.messages.errors import error_message

    return errors.from_message(error_message(error))


def main() -> None:
    # The daemon starts other processes afresh and never forks, so gRPC need not prepare for a fork.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    run(group, "jitsuin-agent", as_client_error)


if __name__ == "__main__":
    main()
