from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin._disk import pem, reading, writing
from jitsuin._disk.text import read_secret
from jitsuin._language import tr
from jitsuin.cli.framework import Group
from jitsuin.cli.options import (
    OUTPUT_FILE,
    PATH,
    algorithm_options,
    connect,
    force_option,
    json_option,
    pem_output_option,
    subject_option,
)
from jitsuin.cli.output import (
    as_dict,
    enum_word,
    holder,
    known_status,
    print_json,
    print_table,
    put_pem,
    say,
    show_time,
    warn_of,
    with_aliases,
)
from jitsuin.cli.secrets import (
    PinSource,
    ask_secret,
    confirm,
    p12_password_option,
    pin_options,
    with_password,
    yes_option,
)
from jitsuin.errors import Unsuitable

if TYPE_CHECKING:
    from jitsuin.v1 import keys_pb2


@click.group(cls=Group)
def command() -> None:
    """Create, import, list and delete keys."""


@command.command()
@click.argument("name")
@click.option(
    "--type",
    "key_type",
    type=click.Choice(["rsa2048", "rsa3072", "rsa4096", "p256", "p384"], case_sensitive=False),
    default="rsa2048",
    help="rsa2048 by default, the only type that the registry takes.",
)
@click.option(
    "--copy-to", type=OUTPUT_FILE, metavar="FILE.p12", help="Save an encrypted copy. None can be made later."
)
@p12_password_option
@pin_options
@json_option
def create(
    name: str, key_type: Any, copy_to: Path | None, password_file: Path | None, pin: PinSource, as_json: bool
) -> None:
    """Generate a key inside a token.

    It can never leave the token. The offices' own programs take only a .p12 file: if you will use them, ask
    for a copy now with --copy-to. NAME is LABEL or TOKEN/LABEL.
    """
    from jitsuin._calls.keys import require_free_for_copy

    if not copy_to:
        if password_file:
            raise click.UsageError(tr("--password-file goes with --copy-to."), click.get_current_context())
        agent = connect()
        key = pin.use(lambda given: agent.create_key(name, key_type, pin=given), name)
        _report(tr("Created {key}.", key=_with_type(key)), key, as_json)
        return
    require_free_for_copy(copy_to)
    if password_file:
        password = read_secret(password_file)
    else:
        password = ask_secret(
            tr("New password for {copy_to}", copy_to=copy_to), "--password-file", twice=True
        )
    agent = connect()
    key = pin.use(
        lambda given: agent.create_key_with_copy(name, copy_to, password, key_type, pin=given), name
    )
    _report(tr("Created {key}.", key=_with_type(key)), key, as_json)
    if not as_json:
        say(
            tr(
                "Its copy is {copy_to}. Whoever has that file and its password can sign as this key, off the record.",
                copy_to=copy_to,
            ),
            tr(
                "Once the key has its certificate, run: jitsuin cert export {key} --into {copy_to}",
                key=key.name,
                copy_to=copy_to,
            ),
        )


@command.command("import")
@click.argument("name")
@click.argument("file", type=PATH, metavar="FILE.p12")
@p12_password_option
@pin_options
@json_option
def import_(name: str, file: Path, password_file: Path | None, pin: PinSource, as_json: bool) -> None:
    """Copy a .p12 file's key and certificates onto a token.

    The file is left as it is.
    """
    agent, data = connect(), reading.read_bytes(file, 1 << 20)

    def attempt(password: str) -> "keys_pb2.ImportKeyResponse":
        return pin.use(lambda given: agent.import_key(name, data, password, pin=given), name)

    reply = with_password(attempt, file, password_file)
    if as_json:
        print_json(reply)
    else:
        _report(tr("Imported {key}.", key=_with_type(reply.key)), reply.key, as_json)
        warn_of(reply.warnings)


@command.command("list")
@json_option
def list_(as_json: bool) -> None:
    """List the keys, with each certificate's holder and expiry."""
    reply = connect().list_keys()
    if as_json:
        print_json(reply)
        return
    if reply.keys:
        print_table(
            map(_row, reply.keys), (tr("KEY"), tr("TYPE"), tr("EXPIRES"), tr("CERTIFICATE"), tr("STATUS"), "")
        )
    else:
        say(tr("There are no keys. Make one with `jitsuin key create NAME`."))
    warn_of(reply.warnings)


@command.command()
@click.argument("key")
@pem_output_option
@force_option
@pin_options
@json_option
def public(key: str, output: Path | None, force: bool, pin: PinSource, as_json: bool) -> None:
    """Print a key's public half as PEM."""
    if output:
        writing.require_free(output, force=force)
    agent = connect()
    found = pin.use(lambda given: agent.get_key(key, pin=given), key)
    if not found.public_key and (output or not as_json):
        raise Unsuitable(
            "PUBLIC_KEY_UNREADABLE", tr("The token does not give the public half of {name}.", name=found.name)
        )
    reply = {"key": as_dict(found)} if as_json else None
    put_pem(pem.encode(found.public_key, "PUBLIC KEY"), output, reply, force=force)


@command.command()
@click.argument("key")
@yes_option
@pin_options
@json_option
def delete(key: str, yes: bool, pin: PinSource, as_json: bool) -> None:
    """Destroy a key and its certificates for good. It asks first."""
    agent, fingerprint = connect(), ""
    if not yes:
        found = pin.use(lambda given: agent.get_key(key, pin=given), key)
        key, fingerprint = found.name, found.fingerprint
        also = (
            tr(" and its certificate ({holder})", holder=holder(found.certificate))
            if found.HasField("certificate")
            else ""
        )
        confirm(
            tr(
                "Destroy {key}{also}? This cannot be undone.",
                key=with_aliases(key, found.aliases),
                also=also,
            ),
            yes=yes,
        )
    deleted = pin.use(lambda given: agent.delete_key(key, fingerprint=fingerprint, pin=given), key)
    _report(tr("Deleted {key}.", key=_with_type(deleted)), deleted, as_json)


@command.command()
@click.argument("key")
@subject_option
@click.option(
    "--san",
    "names",
    multiple=True,
    metavar="KIND:NAME",
    help="An alternative name: DNS:, email:, IP: or URI:. Repeat it for each.",
)
@click.option("--key-usage", multiple=True, metavar="USAGE", help="Such as digitalSignature,nonRepudiation.")
@click.option("--extended-key-usage", multiple=True, metavar="PURPOSE", help="Such as clientAuth, or an OID.")
@algorithm_options
@pem_output_option
@force_option
@pin_options
@json_option
def csr(
    key: str,
    subject: str,
    names: tuple[str, ...],
    key_usage: tuple[str, ...],
    extended_key_usage: tuple[str, ...],
    hash_name: Any,
    scheme: Any,
    output: Path | None,
    force: bool,
    pin: PinSource,
    as_json: bool,
) -> None:
    """Print a PKCS#10 certificate request as PEM."""
    from jitsuin.v1.possession_pb2 import CreateCsrResponse

    if output:
        writing.require_free(output, force=force)
    agent = connect()
    request = pin.use(
        lambda given: agent.create_csr(
            key,
            subject,
            subject_alt_names=names,
            key_usage=_split(key_usage),
            extended_key_usage=_split(extended_key_usage),
            hash=hash_name,
            scheme=scheme,
            pin=given,
        ),
        key,
    )
    reply = as_dict(CreateCsrResponse(csr=request)) if as_json else None
    put_pem(pem.encode(request, "CERTIFICATE REQUEST"), output, reply, force=force)


def _split(values: tuple[str, ...]) -> list[str]:
    return [part for value in values for part in value.split(",")]


def _type(key: "keys_pb2.Key") -> str:
    from jitsuin.v1.keys_pb2 import KeyType

    return enum_word(KeyType, key.type, "KEY_TYPE_")


def _with_type(key: "keys_pb2.Key") -> str:
    return f"{key.name} ({_type(key)})"


def _row(key: "keys_pb2.Key") -> tuple[str, ...]:
    copy = tr("has a copy") if key.has_copy else ""
    name, certificate = with_aliases(key.name, key.aliases), key.certificate
    if not key.HasField("certificate"):
        return name, _type(key), "-", "-", "-", copy
    return (
        name,
        _type(key),
        show_time(certificate.not_after),
        holder(certificate),
        known_status(certificate),
        copy,
    )


def _report(done: str, key: "keys_pb2.Key", as_json: bool) -> None:
    if as_json:
        print_json({"key": as_dict(key)})
    else:
        say(done)
