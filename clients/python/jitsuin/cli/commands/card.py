from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin._disk.text import read_pin
from jitsuin.cli.framework import Group
from jitsuin.cli.options import PATH, connect, json_option
from jitsuin.cli.output import print_json, print_table, say, show_time
from jitsuin.cli.secrets import PinSource, ask_secret, at_terminal, pin_options
from jitsuin.errors import PinError

if TYPE_CHECKING:
    from jitsuin.v1 import card_pb2

_PIN_NAMES = {
    "sign": "signing password (署名用パスワード)",
    "auth": "authentication PIN (利用者証明用暗証番号)",
}
_PIN_FORMS = {"sign": "6 to 16 letters and digits", "auth": "4 digits"}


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
        pb.CARD_KIND_CARD: "My Number card",
        pb.CARD_KIND_ANDROID: "Android phone",
        pb.CARD_KIND_IPHONE: "iPhone",
    }
    rows = [("Reader", reply.reader), ("Kind", kinds.get(reply.kind, "unknown"))]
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
        raise click.UsageError("KEY is sign or auth, or TOKEN/sign or TOKEN/auth.")
    if pin.file == new_pin_file == Path("-"):
        raise click.UsageError("Only one of the two PINs can come from input.")
    agent, name, tries = connect(), _PIN_NAMES[label], ""
    if not pin.file and at_terminal():
        for found in agent.card_status(token).keys:
            if found.label == label:
                _require_a_try(found, allow_last_try=pin.allow_last_try)
                tries = f", tries left: {_tries(found)}"
    current = pin.get(f"Current {name}{tries}")
    new = (
        read_pin(new_pin_file)
        if new_pin_file
        else ask_secret(f"New {name}, {_PIN_FORMS[label]}", "--new-pin-file", twice=True)
    )
    reply = agent.change_card_pin(current, new, token=token, key_label=label)
    if as_json:
        print_json(reply)
    else:
        say(f"Changed the {name} of {reply.key}.")


def _require_a_try(key: "card_pb2.CardKey", *, allow_last_try: bool) -> None:
    """Refuse as the agent would, before three secrets are typed for nothing."""
    name, left = _PIN_NAMES[key.label], key.pin_tries_left if key.HasField("pin_tries_left") else None
    if left == 0:
        message = f"The card's {name} is blocked. Only the city office can reset it."
        raise PinError("PIN_BLOCKED", message, pin_tries_left=0)
    if left == 1 and not allow_last_try:
        message = f"One more wrong {name} blocks the card. If you are sure of it, use --allow-last-try."
        raise PinError("PIN_LAST_TRY", message, pin_tries_left=1)


def _tries(key: "card_pb2.CardKey") -> str:
    if not key.HasField("pin_tries_left"):
        return "unknown"
    count = f"{key.pin_tries_left} of {key.pin_max_tries}"
    return count if key.pin_tries_left else f"{count}: blocked until the city office resets it"


def _key_rows(key: "card_pb2.CardKey") -> Iterator[tuple[str, str]]:
    from jitsuin.cli import certificates
    from jitsuin.v1 import card_pb2 as pb

    yield "Tries left", _tries(key)
    if key.HasField("unlocked_until"):
        yield "Unlocked until", show_time(key.unlocked_until)
    if key.HasField("certificate"):
        yield "Certificate", certificates.profile_name(key.certificate)
        yield "Holder", key.certificate.jpki.name or key.certificate.subject
        yield "Valid", certificates.validity(key.certificate)
        yield "Issuer", "a genuine JPKI root" if key.issued_by_genuine_root else "NOT a genuine JPKI root"
    elif key.certificate_state == pb.CARD_CERTIFICATE_STATE_NEEDS_PIN:
        yield "Certificate", f"needs the PIN: see `jitsuin cert export {key.name}`"
    else:
        yield (
            "Certificate",
            "none" if key.certificate_state == pb.CARD_CERTIFICATE_STATE_ABSENT else "unreadable",
        )
