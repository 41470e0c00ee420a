import os
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from jitsuin._disk.text import read_text
from jitsuin._language import tr
from jitsuin.cli.options import PATH
from jitsuin.cli.output import complain, say
from jitsuin_agent.errors import AlreadyExists, BadInput
from jitsuin_agent.settings.home import Home

# not for translation
_TCP = """
[tcp]
listen = "127.0.0.1:7443"   # or "0.0.0.0:7443", for other machines
certificate = "tls/agent.crt"
private_key = "tls/agent.key"
client_ca = "tls/ca.crt"
"""
# not for translation
_CLIENT = """
[clients.NAME]
certificate = "tls/clients/NAME.crt"
rights = {}   # such as { "soft/company" = ["inspect", "sign"] }
"""


@click.command()
@click.argument("client", required=False)
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="DIR",
    help="A new folder for the client's files; CLIENT-credentials by default.",
)
@click.option(
    "--host",
    "hosts",
    multiple=True,
    metavar="NAME",
    help="A DNS name or IP address by which clients reach the agent, besides loopback. Repeat it for each.",
)
@click.option(
    "--days",
    type=click.IntRange(1, 3650),
    default=730,
    metavar="N",
    help="How long it is valid; 730 by default.",
)
@click.option(
    "--renew", is_flag=True, help="Issue another certificate to CLIENT, or without one to the agent."
)
def command(client: str | None, output: Path | None, hosts: tuple[str, ...], days: int, renew: bool) -> None:
    """Make TLS credentials for a client.

    It prints the settings to add. The first run also makes a small CA and the agent's certificate, in the folder
    tls of the home. No key is ever overwritten.
    """
    from jitsuin_agent.cli.tls_ca import Authority, host_names
    from jitsuin_agent.settings.sections.clients import NAME_ADVICE, is_client_name

    if client is not None and not is_client_name(client):
        raise BadInput(
            "FIELD_INVALID",
            tr("{client!r} is no name for a client. {advice}", client=client, advice=NAME_ADVICE),
        )
    if output and not client:
        raise click.UsageError(tr("--output is for a client's files. Name the client."))
    home, names = Home.find(), host_names(hosts)
    home.require_settings()
    present = _tables(home)
    authority = Authority(home.path / "tls", datetime.now(UTC))

    first = not authority.agent_certificate.exists()
    if first or (renew and not client):
        names = names if first or hosts else authority.agent_hosts()
        until = authority.issue_agent(names, days, renew=not first)
        shown = ", ".join(str(name.value) for name in names)
        _tell(
            tr(
                "The agent's certificate is valid until {until:%Y-%m-%d} for {hosts}.",
                until=until,
                hosts=shown,
            )
        )
    elif hosts and any(name not in authority.agent_hosts() for name in names):
        raise AlreadyExists(
            "FILE_EXISTS",
            tr(
                "The agent has a certificate for other hosts. "
                "Run `jitsuin-agent credentials --renew` with every --host, and no client."
            ),
        )
    if client:
        output = output or Path(f"{client}-credentials")
        until = authority.issue_client(client, output, days, renew=renew)
        _tell(
            tr(
                "The credentials of {client} are valid until {until:%Y-%m-%d}. Move {output} to that client.",
                client=client,
                until=until,
                output=output,
            )
        )

    wanted = "" if present.get("tcp") else _TCP
    if client and client not in present.get("clients", ()):
        wanted += _CLIENT.replace("NAME", client)
    if wanted:
        then = tr("run `jitsuin-agent reload`") if present.get("tcp") else tr("restart the agent")
        if _output_goes_to(home.config):
            _tell(
                tr(
                    "The settings are added to the end of {config}. Edit them there, then {then}.",
                    config=home.config,
                    then=then,
                )
            )
        else:
            _tell(tr("Add this to {config}, then {then}:", config=home.config, then=then))
        say(*wanted.splitlines())
    elif first or renew or client:
        _tell(tr("Now run `jitsuin-agent reload`."))
    else:
        _tell(tr("The agent has its certificate. Nothing was changed."))


def _tell(message: str) -> None:
    """Standard output holds only TOML, so that it can be appended to the settings."""
    complain(message, prefix="")


def _output_goes_to(path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(1), path.stat())
    except OSError:
        return False


def _tables(home: Home) -> dict[str, dict[str, Any]]:
    """The tables of config.toml. `settings.load` would fail if they name files that are yet to be made."""
    from jitsuin_agent.settings import MAX_SIZE

    try:
        values = tomllib.loads(read_text(home.config, MAX_SIZE))
    except (ValueError, RecursionError) as error:
        raise BadInput("SETTINGS_INVALID", tr("config.toml cannot be read: {error}", error=error)) from None
    return {name: table for name, table in values.items() if isinstance(table, dict)}
