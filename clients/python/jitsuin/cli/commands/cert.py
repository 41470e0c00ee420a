from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin._disk import pem, reading, writing
from jitsuin._language import tr
from jitsuin.cli.framework import Group
from jitsuin.cli.options import PATH, connect, force_option, json_option, pem_output_option, subject_option
from jitsuin.cli.output import as_dict, print_json, print_table, put_pem, say, show_time, warn_of
from jitsuin.cli.secrets import PinSource, p12_password_option, pin_options, with_password
from jitsuin.cli.signature_options import given as given_options
from jitsuin.cli.signature_options import naming_options, verifying_options

if TYPE_CHECKING:
    from jitsuin.v1 import keys_pb2

_replace_option = click.option("--force", is_flag=True, help="Replace the certificate that the key has.")


@click.group(cls=Group)
def command() -> None:
    """Store, export, read and check certificates."""


@command.command("import")
@click.argument("key")
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="FILE...")
@_replace_option
@pin_options
@json_option
def import_(key: str, paths: tuple[Path, ...], force: bool, pin: PinSource, as_json: bool) -> None:
    """Store a key's certificate and its issuers on the token.

    The files may be DER, PEM or PKCS#7, in any order.
    """
    agent, contents = connect(), [reading.read_bytes(path, 1 << 20) for path in paths]
    reply = pin.use(lambda given: agent.import_certificate(key, *contents, replace=force, pin=given), key)
    if as_json:
        print_json(reply)
    else:
        _report(reply.key)
        warn_of(reply.warnings)


@command.command()
@click.argument("key")
@click.option("--chain", is_flag=True, help="Add the issuers' certificates.")
@click.option("--into", type=PATH, metavar="FILE.p12", help="Put the whole chain into the key's own copy.")
@p12_password_option
@pem_output_option
@force_option
@pin_options
@json_option
def export(
    key: str,
    chain: bool,
    into: Path | None,
    password_file: Path | None,
    output: Path | None,
    force: bool,
    pin: PinSource,
    as_json: bool,
) -> None:
    """Print a key's certificate, or add it to its .p12 copy."""
    from jitsuin.v1.keys_pb2 import ExportCertificateResponse

    if into and output:
        raise click.UsageError(tr("Give either --into or --output."), click.get_current_context())
    if password_file and not into:
        raise click.UsageError(tr("--password-file goes with --into."), click.get_current_context())
    if into:
        _export_into(key, into, password_file, pin, as_json)
        return
    if output:
        writing.require_free(output, force=force)
    agent = connect()
    certificates = pin.use(lambda given: agent.export_certificate(key, pin=given), key)[
        : None if chain else 1
    ]
    text = "".join(pem.encode(member, "CERTIFICATE") for member in certificates)
    reply = as_dict(ExportCertificateResponse(chain=certificates))
    put_pem(text, output, reply if as_json else None, force=force)


@command.command("self-sign")
@click.argument("key")
@subject_option
@click.option("--days", type=click.IntRange(1, 36_500), default=365, metavar="N", help="365 by default.")
@_replace_option
@pin_options
@json_option
def self_sign(key: str, subject: str, days: int, force: bool, pin: PinSource, as_json: bool) -> None:
    """Give a key a self-signed certificate, for trials."""
    agent = connect()
    reply = pin.use(lambda given: agent.self_sign(key, subject, days=days, replace=force, pin=given), key)
    if as_json:
        print_json(reply)
    else:
        _report(reply.key)


@command.command()
@click.argument("file", type=PATH)
@json_option
def show(file: Path, as_json: bool) -> None:
    """Say what each certificate in a file claims.

    JPKI and registry details are included, and nothing is verified. FILE may be DER, PEM, bare base64 or
    PKCS#7; - reads it from input. For a key's own: `jitsuin cert export KEY | jitsuin cert show -`.
    """
    from jitsuin.cli import certificates

    found = connect().describe_certificates(file)
    if as_json:
        print_json({"certificates": [as_dict(certificate) for certificate in found]})
        return
    for position, certificate in enumerate(found):
        if position:
            say("")
        print_table(certificates.rows(certificate))


def _export_into(key: str, copy: Path, password_file: Path | None, pin: PinSource, as_json: bool) -> None:
    agent = connect()

    def attempt(password: str) -> "keys_pb2.ExportCertificateIntoResponse":
        return pin.use(lambda given: agent.export_certificate_into(key, copy, password, pin=given), key)

    reply = with_password(attempt, copy, password_file)
    if as_json:
        print_json({"key": as_dict(reply.key), "warnings": [as_dict(warning) for warning in reply.warnings]})
    else:
        count = reply.key.certificate.issuer_count
        say(
            tr(
                "{copy} now holds {key} and its certificate. Issuers stored with it: {count}.",
                copy=copy,
                key=reply.key.name,
                count=count,
            )
        )
        warn_of(reply.warnings)


@command.command()
@click.argument("file", type=PATH)
@verifying_options
@json_option
def verify(file: Path, as_json: bool, **options: Any) -> None:
    """Check a certificate's path, key usage and revocation.

    FILE is as for `show`, and may also hold the certificate's issuers.

    The exit status is 0 for valid, 1 for invalid, and 3 when trust or evidence is missing.
    """
    from jitsuin.cli.report import finish_with

    with naming_options():
        finish_with(connect().verify_certificate(file, **given_options(options)), str(file), as_json)


def _report(key: "keys_pb2.Key") -> None:
    certificate = key.certificate
    issuers = (
        tr(" Issuers stored with it: {issuer_count}.", issuer_count=certificate.issuer_count)
        if certificate.issuer_count
        else ""
    )
    say(
        tr(
            "{key} has the certificate {subject}, until {time}.{issuers}",
            key=key.name,
            subject=certificate.subject,
            time=show_time(certificate.not_after),
            issuers=issuers,
        )
    )
