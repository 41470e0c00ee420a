from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from jitsuin._disk import pem, writing
from jitsuin._disk.text import read_secret
from jitsuin._language import tr
from jitsuin.cli.framework import ExitStatus, Group
from jitsuin.cli.options import OUTPUT_FILE, PATH, connect, force_option, json_option, key_option
from jitsuin.cli.output import enum_word, print_json, print_table, say, show_enum, show_time, warn, warn_of
from jitsuin.cli.secrets import PinSource, ask_secret, confirm, pin_options, yes_option
from jitsuin.cli.times import time_option

if TYPE_CHECKING:
    from jitsuin._calls.registry import StatusSourceName
    from jitsuin.v1 import registry_pb2

_SERIAL_HELP = tr("As on the registry office's slip: decimal, or hexadecimal after 0x.")
_EXIT_STATUSES = {"good": ExitStatus.DONE, "suspended": ExitStatus.INVALID, "revoked": ExitStatus.INVALID}
_SOURCES = {"ocsp": "OCSP", "crl": tr("revocation list over HTTP"), "ldap": tr("revocation list over LDAP")}


@click.group(cls=Group)
def command() -> None:
    """Fetch, check and suspend a registry certificate."""


@command.command()
@key_option
@click.option("--serial", required=True, metavar="NUMBER", help=_SERIAL_HELP)
@click.option("--force", is_flag=True, help="Replace a different certificate that the key has.")
@pin_options
@json_option
def fetch(key: str, serial: str, force: bool, pin: PinSource, as_json: bool) -> None:
    """Collect an issued certificate, and store it with its key.

    KEY is the key that the SHINSEI was made with. It is safe to repeat this.
    """
    agent = connect()
    reply = pin.use(lambda given: agent.fetch_certificate(key, serial, replace=force, pin=given), key)
    if as_json:
        print_json(reply)
        return
    certificate, identity = reply.key.certificate, reply.identity
    if reply.already_stored:
        say(tr("{key} already had its certificate.", key=reply.key.name))
    else:
        say(tr("{key} now has its certificate.", key=reply.key.name))
    print_table(
        [
            (tr("Serial number"), certificate.serial_number),
            (tr("Company"), identity.corporate_name),
            (tr("Address"), identity.corporate_address),
            (tr("Representative"), f"{identity.representative_title} {identity.representative_name}"),
            (tr("Registrar"), identity.registrar),
            (tr("Valid until"), show_time(certificate.not_after)),
        ]
    )
    say(tr("Keep the serial number with the secret code: suspending the certificate takes both."))
    if reply.key.has_copy:
        say(
            tr(
                "Add the certificate to the key's copy: jitsuin cert export {key} --into FILE.p12",
                key=reply.key.name,
            )
        )
    warn_of(reply.warnings)


@command.command()
@click.option("--serial", required=True, metavar="NUMBER", help=_SERIAL_HELP)
@click.option("--secret-code-file", type=PATH, metavar="FILE", help="Asked for if left out.")
@yes_option
@json_option
def suspend(serial: str, secret_code_file: Path | None, yes: bool, as_json: bool) -> None:
    """Suspend a certificate's use. No key is needed.

    Resuming takes a filing at the registry office. If the slip is not at hand, the serial number is shown by
    `jitsuin cert export KEY | jitsuin cert show -`.
    """
    from jitsuin._calls.registry import unknown_outcome_advice

    code = read_secret(secret_code_file) if secret_code_file else None
    confirm(
        tr("Resuming takes a filing at the registry office. Suspend certificate {serial}?", serial=serial),
        yes=yes,
    )
    if code is None:
        code = ask_secret(tr("Secret code"), "--secret-code-file")
    agent = connect()
    try:
        reply = agent.suspend_certificate(serial, code)
    except KeyboardInterrupt:
        warn(unknown_outcome_advice(serial))
        raise
    if as_json:
        print_json(reply)
    else:
        say(
            tr(
                "Certificate {serial_number} is suspended. Resuming takes a filing at the registry office.",
                serial_number=reply.serial_number,
            )
        )


@command.command()
@click.argument("certificate", required=False, type=PATH, metavar="[CERT]")
@click.option("--key", metavar="KEY", help="Ask about this key's certificate.")
@click.option("--serial", metavar="NUMBER", help="Ask by serial number.")
@time_option("--at", help="Ask about a past time.")
@click.option(
    "--via",
    type=click.Choice(list(_SOURCES), case_sensitive=False),
    help="OCSP by default, or the revocation lists.",
)
@click.option(
    "-o", "--output", type=OUTPUT_FILE, metavar="FILE", help="Keep the registrar's signed answer here."
)
@force_option
@pin_options
@json_option
def status(
    certificate: Path | None,
    key: str | None,
    serial: str | None,
    at: datetime | None,
    via: "StatusSourceName | None",
    output: Path | None,
    force: bool,
    pin: PinSource,
    as_json: bool,
) -> None:
    """Ask the registrar whether a certificate is good.

    The exit status is 0 for good, 1 for suspended or revoked, and 3 for unknown.
    """
    from jitsuin.v1.registry_pb2 import CertificateState

    if sum(given is not None for given in (certificate, key, serial)) != 1:
        raise click.UsageError(tr("Give one of CERT, --key and --serial."))
    if output:
        writing.require_free(output, force=force, inputs=[certificate] if certificate else [])
    ask = partial(connect().certificate_status, certificate, key=key, serial_number=serial, at=at, source=via)
    reply = pin.use(lambda given: ask(pin=given), key) if key else ask()
    state = enum_word(CertificateState, reply.state, "CERTIFICATE_STATE_")
    if as_json:
        print_json(reply)
    else:
        _show_status(reply)
    if output and reply.evidence:
        writing.write(output, reply.evidence, force=force)
        if not as_json:
            say(tr("Wrote {output}", output=output))
    elif output:
        warn(
            tr(
                "{output} was not written: the registrar was not asked, or its list is too large to pass on.",
                output=output,
            )
        )
    click.get_current_context().exit(_EXIT_STATUSES.get(state, ExitStatus.INDETERMINATE))


def _show_status(reply: "registry_pb2.GetCertificateStatusResponse") -> None:
    from jitsuin.v1.registry_pb2 import CertificateState, CertificateStatusSource

    state = show_enum(CertificateState, reply.state, "CERTIFICATE_STATE_")
    when = tr(" at {time}", time=show_time(reply.at)) if reply.HasField("at") else ""
    since = tr(", since {time}", time=show_time(reply.since)) if reply.HasField("since") else ""
    say(
        tr(
            "Certificate {serial_number}{when}: {state}{since}",
            serial_number=reply.serial_number,
            when=when,
            state=state,
            since=since,
        ),
        f"{reply.explanation} [{reply.reason}]",
    )
    if source := _SOURCES.get(enum_word(CertificateStatusSource, reply.source, "CERTIFICATE_STATUS_SOURCE_")):
        say(
            tr(
                "Source: the registrar's {source}, as of {time}.",
                source=source,
                time=show_time(reply.checked_at),
            )
        )


@command.command("show-registrar")
@click.option("-o", "--output", type=OUTPUT_FILE, metavar="FILE", help="Save the certificate here, as PEM.")
@force_option
@json_option
def show_registrar(output: Path | None, force: bool, as_json: bool) -> None:
    """Show the certificate that the registrar's address offers.

    Trust it only if its fingerprint is the one that the Ministry of Justice publishes.
    """
    if output:
        writing.require_free(output, force=force)
    reply = connect().get_registrar()
    if output:
        writing.write(output, pem.encode(reply.certificate, "CERTIFICATE").encode(), force=force)
    if as_json:
        print_json(reply)
        return
    summary = reply.summary
    print_table(
        [
            (tr("Name"), summary.subject),
            (
                tr("Valid"),
                tr(
                    "{start} to {end}",
                    start=show_time(summary.not_before),
                    end=show_time(summary.not_after),
                ),
            ),
            ("SHA-256", summary.fingerprint),
            ("SHA-1", reply.sha1_fingerprint),
            (tr("Trusted"), tr("yes") if reply.trusted else tr("NO")),
        ]
    )
    if output:
        say(tr("Wrote {output}", output=output))
    if not reply.trusted:
        say(
            *tr(
                "Anyone on the way could have sent this, under any name. Compare every digit of the fingerprint\n"
                "with the one that the Ministry of Justice publishes in the official gazette (官報). Only if they\n"
                "are the same, add the certificate to `trust` under [registry] and run `jitsuin-agent reload`."
            ).splitlines()
        )
