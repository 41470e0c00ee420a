from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin._disk.text import read_pin
from jitsuin._language import tr
from jitsuin.cli.framework import Group
from jitsuin.cli.options import PATH, connect, json_option
from jitsuin.cli.output import print_json, print_table, say, show_time
from jitsuin.cli.secrets import PinSource, ask_secret, at_terminal, pin_options
from jitsuin.errors import PinError

if TYPE_CHECKING:
    from jitsuin.v1 import card_pb2

_PIN_NAMES = {
    "sign": tr("signing password (署名用パスワード)"),
    "auth": tr("authentication PIN (利用者証明用暗証番号)"),
}
_PIN_FORMS = {"sign": tr("6 to 16 letters and digits"), "auth": tr("4 digits")}


@click.group(cls=Group)
def command() -> None:
    """Look at a My Number card, and change its PINs."""


@command.command()
@click.argument("token", default="", metavar="[TOKEN]")
@json_option
def status(token: str, as_json: bool) -> None:
    """Show the reader, the card's certificates and the tries left. It spends none."""
    from jitsuin.v1 import card_pb2 as pb

    reply = connect().card_status(token)
    if as_json:
        print_json(reply)
        return
    kinds = {
        pb.CARD_KIND_CARD: tr("My Number card"),
        pb.CARD_KIND_ANDROID: tr("Android phone"),
        pb.CARD_KIND_IPHONE: "iPhone",
    }
    rows = [(tr("Reader"), reply.reader), (tr("Kind"), kinds.get(reply.kind, tr("unknown")))]
    for key in reply.keys:
        rows += [("", ""), (key.name, ""), *((f"  {label}", value) for label, value in _key_rows(key))]
    print_table(rows)


@command.command("change-pin")
@click.argument("key", default="sign", metavar="[KEY]")
@pin_options
@click.option("--new-pin-file", type=PATH, metavar="FILE", help="The new PIN; asked for twice if left out.")
@json_option
def change_pin(key: str, pin: PinSource, new_pin_file: Path | None, as_json: bool) -> None:
    """Change the signing password or the authentication PIN.

    KEY is sign, the default, or auth; with several card tokens, TOKEN/sign or TOKEN/auth.
    """
    label: Any
    token, _, label = key.rpartition("/")
    if label not in _PIN_NAMES:
        raise click.UsageError(tr("KEY is sign or auth, or TOKEN/sign or TOKEN/auth."))
    if pin.file == new_pin_file == Path("-"):
        raise click.UsageError(tr("Only one of the two PINs can come from input."))
    agent, name, tries = connect(), _PIN_NAMES[label], ""
    if not pin.file and at_terminal():
        for found in agent.card_status(token).keys:
            if found.label == label:
                _require_a_try(found, allow_last_try=pin.allow_last_try)
                tries = tr(", tries left: {tries}", tries=_tries(found))
    current = pin.get(tr("Current {name}{tries}", name=name, tries=tries))
    new = (
        read_pin(new_pin_file)
        if new_pin_file
        else ask_secret(
            tr("New {name}, {form}", name=name, form=_PIN_FORMS[label]),
            "--new-pin-file",
            twice=True,
        )
    )
    reply = agent.change_card_pin(current, new, token=token, key_label=label)
    if as_json:
        print_json(reply)
    else:
        say(tr("Changed the {name} of {key}.", name=name, key=reply.key))


def _require_a_try(key: "card_pb2.CardKey", *, allow_last_try: bool) -> None:
    """Refuse as the agent would, before three secrets are typed for nothing."""
    name, left = _PIN_NAMES[key.label], key.pin_tries_left if key.HasField("pin_tries_left") else None
    if left == 0:
        message = tr("The card's {name} is blocked. Only the city office can reset it.", name=name)
        raise PinError("PIN_BLOCKED", message, pin_tries_left=0)
    if left == 1 and not allow_last_try:
        message = tr(
            "One more wrong {name} blocks the card. If you are sure of it, use --allow-last-try.", name=name
        )
        raise PinError("PIN_LAST_TRY", message, pin_tries_left=1)


def _tries(key: "card_pb2.CardKey") -> str:
    if not key.HasField("pin_tries_left"):
        return tr("unknown")
    count = tr("{left} of {most}", left=key.pin_tries_left, most=key.pin_max_tries)
    return (
        count if key.pin_tries_left else tr("{count}: blocked until the city office resets it", count=count)
    )


def _key_rows(key: "card_pb2.CardKey") -> Iterator[tuple[str, str]]:
    from jitsuin.cli import certificates
    from jitsuin.v1 import card_pb2 as pb

    yield tr("Tries left"), _tries(key)
    if key.HasField("unlocked_until"):
        yield tr("Unlocked until"), show_time(key.unlocked_until)
    if key.HasField("certificate"):
        yield tr("Certificate"), certificates.profile_name(key.certificate)
        yield tr("Holder"), key.certificate.jpki.name or key.certificate.subject
        yield tr("Valid"), certificates.validity(key.certificate)
        yield (
            tr("Issuer"),
            tr("a genuine JPKI root") if key.issued_by_genuine_root else tr("NOT a genuine JPKI root"),
        )
    elif key.certificate_state == pb.CARD_CERTIFICATE_STATE_NEEDS_PIN:
        yield tr("Certificate"), tr("needs the PIN: see `jitsuin cert export {key}`", key=key.name)
    else:
        yield (
            tr("Certificate"),
            tr("none") if key.certificate_state == pb.CARD_CERTIFICATE_STATE_ABSENT else tr("unreadable"),
        )
