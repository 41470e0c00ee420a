import os
import sys
from contextlib import suppress

import click

from jitsuin._language import ENGLISH, reader_language, tr
from jitsuin.cli import language
from jitsuin.cli.framework import describe_failure, reason_of
from jitsuin_agent.cli.main import as_client_error
from jitsuin_agent.settings.home import Home

READY = b"0 ready"


@click.command()
@click.option("--report-to", type=int, hidden=True, help="A pipe on which `start` hears how the start went.")
def command(report_to: int | None) -> None:
    """Run the agent in the foreground, for systemd.

    SIGTERM lets calls in flight finish. SIGHUP reloads the settings.
    """

    def report(outcome: bytes) -> None:
        nonlocal report_to
        if report_to is not None:
            with suppress(OSError), os.fdopen(report_to, "wb") as pipe:
                pipe.write(outcome)
            report_to = None

    # The log is in English, and each caller says which language it wants.
    operators = reader_language()
    language.speak(ENGLISH)
    try:
        from jitsuin_agent.service.daemon import serve

        serve(Home.find(), lambda: report(READY))
    except Exception as error:
        language.speak(operators)
        failure = as_client_error(error)
        status, message = describe_failure(failure)
        report(
            tr(
                "{status} {reason_of} {message}", status=status, reason_of=reason_of(failure), message=message
            ).encode(errors="replace")
        )
        if not sys.stderr.isatty():
            language.speak(ENGLISH)
        raise
