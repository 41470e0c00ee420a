import click

from jitsuin._language import tr
from jitsuin.cli.options import connect, json_option
from jitsuin.cli.output import (
    holder,
    known_status,
    print_json,
    print_table,
    say,
    show_time,
    token_state,
    warn_of,
    with_aliases,
)


@click.command()
@json_option
def command(as_json: bool) -> None:
    """Show the tokens, and when each certificate expires."""
    status = connect().status()
    if as_json:
        print_json(status)
        return
    say(tr("Agent {version}; you are {caller}.", version=status.version, caller=status.caller), "")
    rows = (
        (token.name, token.kind, token_state(token), str(token.workers), token.detail)
        for token in status.tokens
    )
    print_table(rows, (tr("TOKEN"), tr("KIND"), tr("STATE"), tr("WORKERS"), ""))
    if status.certificates:
        say("")
        expiries = (
            (
                with_aliases(entry.key, entry.aliases),
                show_time(entry.not_after),
                holder(entry.certificate),
                known_status(entry.certificate),
            )
            for entry in status.certificates
        )
        print_table(expiries, (tr("KEY"), tr("CERTIFICATE EXPIRES"), tr("HOLDER"), tr("STATUS")))
    warn_of(status.warnings)
