import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from jitsuin._disk import reading
from jitsuin._language import tr
from jitsuin.cli.framework import Group
from jitsuin.cli.options import PATH, json_option
from jitsuin.cli.output import complain, print_json, print_table, say
from jitsuin_agent.pki.clock import JAPAN
from jitsuin_agent.registry.registrar.serial import parse_serial
from jitsuin_agent.sandbox.folder import Folder
from jitsuin_agent.sandbox.registrar import counter
from jitsuin_agent.sandbox.registrar.faults import Fault
from jitsuin_agent.sandbox.registrar.history import EventKind, status_at
from jitsuin_agent.sandbox.registrar.register import MAX_DAYS_AGO, Entry, Register, opened
from jitsuin_agent.settings.home import Home

_MAX_FILE_SIZE = 1 << 20


def _remember(context: click.Context, parameter: click.Parameter, value: Path | None) -> None:
    if value is not None:
        context.meta["sandbox_folder"] = value


_folder_option = click.option(
    "--folder",
    type=PATH,
    metavar="DIR",
    expose_value=False,
    callback=_remember,
    help="Where the sandbox keeps its state; `sandbox` in the agent's home by default.",
)


@click.group(cls=Group, invoke_without_command=True, subcommand_metavar="[COMMAND]")
@_folder_option
@click.option(
    "--port", type=click.IntRange(1, 65535), metavar="N", help="For a new folder; a free one by default."
)
def command(port: int | None) -> None:
    """Run a practice registrar and time-stamp authority.

    It listens on 127.0.0.1, prints the settings for an agent to use, and runs until it is interrupted. The
    commands below play the registry office, whether or not it is running.
    """
    if click.get_current_context().invoked_subcommand:
        return
    from jitsuin_agent.sandbox.server import Sandbox

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Sandbox(_folder()) as sandbox:
        click.echo(sandbox.settings.encode(), nl=False)
        complain(tr("The sandbox is listening on {url}. Ctrl-C stops it.", url=sandbox.folder.url), prefix="")
        sandbox.serve_forever()


@command.command("counter")
@click.argument("file", type=PATH)
@click.option("--serial", metavar="NUMBER", help="The certificate that a code-change file is for.")
@click.option(
    "--days-ago", type=click.IntRange(0, MAX_DAYS_AGO), default=0, metavar="N", help="Issue it in the past."
)
@_folder_option
def hand_in(file: Path, serial: str | None, days_ago: int) -> None:
    """Hand in a SHINSEI, and print the serial number.

    FILE is an application or a change of the secret code, or the folder that holds one.
    """
    data = reading.read_bytes(file / "SHINSEI" if file.is_dir() else file, _MAX_FILE_SIZE)
    number = None if serial is None else parse_serial(serial)
    with _office() as (register, now):
        certificate = counter.hand_in(register, data, now - timedelta(days=days_ago), number)
    say(str(certificate.serial))


@command.command("list")
@_folder_option
@json_option
def list_(as_json: bool) -> None:
    """Show the certificates that were issued."""
    with _office() as (register, now):
        rows = [
            (str(serial), f"{entry.certificate.not_after.astimezone(JAPAN):%Y-%m-%d}", _status(entry, now))
            for serial, entry in register.entries.items()
        ]
    if as_json:
        names = ("serial_number", "last_day", "status")
        print_json({"certificates": [dict(zip(names, row, strict=True)) for row in rows]})
    else:
        print_table(rows, (tr("SERIAL"), tr("LAST DAY"), tr("STATUS")))


@command.command()
@click.argument("serial", metavar="NUMBER")
@click.argument("what", type=click.Choice([each.value for each in EventKind]), metavar="EVENT")
@_folder_option
def event(serial: str, what: str) -> None:
    """Record something that changes a certificate's status.

    \b
    EVENT is one of:
      discontinue, change-registered, registry-accident, withdraw   final
      change-filed, change-rejected                                 a hold, and its end
      suspend, resume                                               the holder's own
    """
    with _office() as (register, now):
        entry = register.entry(parse_serial(serial))
        counter.record(entry, EventKind(what), now)
    say(
        tr(
            "Certificate {serial} is now {status}.",
            serial=entry.certificate.serial,
            status=_status(entry, now),
        )
    )


@command.command("rotate-key")
@click.option("--compromised", is_flag=True, help="Put the key that was in use on the ARL.")
@_folder_option
def rotate_key(compromised: bool) -> None:
    """Start a new registrar key under the same name."""
    with _office() as (register, now):
        certificate = counter.rotate_key(register, now, compromised=compromised)
    say(
        tr(
            "The new certificate's SHA-256 fingerprint is {fingerprint}.", fingerprint=certificate.fingerprint
        ),
        tr("An agent with the sandbox's settings trusts it after `jitsuin-agent reload`."),
    )


@command.command()
@click.argument("fault", type=click.Choice([each.value for each in Fault]), metavar="FAULT")
@click.option("--times", type=click.IntRange(0), default=1, metavar="N", help="1 by default; 0 calls it off.")
@_folder_option
def fail(fault: str, times: int) -> None:
    """Act out a failure on the next request that can meet it.

    \b
    FAULT is one of:
      error-page, algorithms-rejected, error-message, refusal, malformed-request
      http-error, time-out, oversized, lost-answer
      bad-signature, wrong-nonce, undecryptable
    """
    with _office() as (register, _):
        register.fault, register.fault_times = Fault(fault), times


def _folder() -> Folder:
    context = click.get_current_context()
    path = context.meta.get("sandbox_folder")
    if path is None:
        home = Home.find().path
        # The agent refuses a home that others can read.
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = home / "sandbox"
    group = context.parent if context.parent and "port" in context.parent.params else context
    return Folder.open(path, group.params["port"])


@contextmanager
def _office() -> Iterator[tuple[Register, datetime]]:
    now = datetime.now(UTC)
    with opened(_folder(), now) as register:
        yield register, now


def _status(entry: Entry, now: datetime) -> str:
    if now > entry.certificate.not_after:
        return "EXPIRED"
    found = status_at(entry.events, now)
    return found.condition.name if found else "GOOD"
