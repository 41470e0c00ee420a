import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from jitsuin._disk.text import read_secret
from jitsuin._language import tr
from jitsuin.cli import application_form as form
from jitsuin.cli import shinsei_folder
from jitsuin.cli.framework import ExitStatus, Group
from jitsuin.cli.options import PATH, connect, force_option, json_option, key_option
from jitsuin.cli.output import print_json, print_table, say
from jitsuin.cli.secrets import PinSource, at_terminal, confirm, pin_options
from jitsuin.errors import BadInput

if TYPE_CHECKING:
    from jitsuin._calls.agent import Agent
    from jitsuin.v1.common_pb2 import Finding
    from jitsuin.v1.shinsei_pb2 import CheckApplicationResponse, InspectShinseiResponse

_NO_COPY = tr(
    "Before you pay: the offices' own programs take a .p12 file and no token. "
    "jitsuin knows of no such file for this key, and cannot make one. "
    "If you will use those programs, apply with a new key from `jitsuin key create NAME --copy-to FILE.p12`."
)
_HAS_COPY = tr(
    "This key has a .p12 copy, which the offices' own programs need. "
    "Before you pay, make sure that you still have the file and its password."
)
_CARRY = tr(
    "Put this one SHINSEI, and nothing else, on a USB stick or disc, and take it to your registry office."
)
_KEEP_CODE = tr(
    "Keep the secret code safe. Suspending the certificate needs it, and jitsuin has not stored it."
)


_code_option = click.option(
    "--secret-code-file",
    "code_file",
    type=PATH,
    metavar="FILE",
    help="The secret code; asked for if left out.",
)


@click.group(cls=Group)
def command() -> None:
    """Write and read SHINSEI, the registry office's file."""


@command.command()
@key_option
@click.option("--application", type=PATH, metavar="FILE", help="The fields, in TOML or JSON.")
@click.option("--renew", metavar="OLD_KEY", help="Take the fields and months from this key's certificate.")
@form.field_options
@_code_option
@click.option("-o", "--output", type=PATH, metavar="DIR", help="The folder to write SHINSEI in.")
@click.option("--dry-run", is_flag=True, help="Check and show the text; sign and write nothing.")
@force_option
@pin_options
@json_option
def create(
    key: str,
    application: Path | None,
    renew: str | None,
    code_file: Path | None,
    output: Path | None,
    dry_run: bool,
    force: bool,
    pin: PinSource,
    as_json: bool,
    **options: str | None,
) -> None:
    """Apply for a commercial-registration certificate.

    The fields come from --application, from options, which override it, or from questions at the terminal.
    To renew, make a new key, and name the present one with --renew. A file or an option overrides what it gives.

    The offices' own programs take only a .p12 file. If you will use them, apply with a key from
    `jitsuin key create NAME --copy-to FILE.p12`: no copy can be made later.
    """
    from jitsuin._options.application import Draft

    if output is None and not dry_run:
        raise click.UsageError(tr("Missing option '-o' / '--output'."), click.get_current_context())
    folder = None if dry_run else output
    if folder:
        shinsei_folder.require_free(folder, force, application, code_file)
    agent, code = connect(), read_secret(code_file) if code_file else None

    def check(draft: Draft) -> "CheckApplicationResponse":
        return pin.use(
            lambda given: agent.check_application(draft, key=key, secret_code=code, pin=given), key
        )

    values = {name: value for name, value in options.items() if value is not None}
    present = _to_renew(agent, renew, key, pin) if renew else {}
    incomplete = any(field.required and field.name not in values for field in form.FIELDS)
    asking = application is None and not renew and incomplete and at_terminal()
    if asking:
        _refuse([fault for fault in check(Draft.of({})).faults if fault.field in ("key", "secret_code")])
        values = form.ask_fields(agent, values)
    draft = Draft.of(application or {}, present, **values)
    checked = check(draft)
    if dry_run and as_json:
        print_json(checked)
    _refuse(checked.faults)
    confirming = asking or bool(renew and at_terminal())
    if not as_json or (confirming and folder):
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            if renew:
                say(
                    tr(
                        "These fields start from the certificate of {renew}. The register may have changed since.",
                        renew=renew,
                    )
                )
            form.print_application(checked.application)
            form.print_conversions(checked.conversions)
        form.print_findings(checked.warnings, tr("Warning: "))
    before_paying = _HAS_COPY if checked.key_has_copy else _NO_COPY
    if folder is None:
        if not as_json:
            say("", tr("No fault was found. Nothing was written."), before_paying)
        return

    confirm(tr("Is this exactly what the register says?"), yes=not confirming)
    secret = form.ask_new_code(agent) if code is None else code
    reply = pin.use(lambda given: agent.create_shinsei(key, draft, secret, pin=given), key)
    warnings = shinsei_folder.save(reply.shinsei, folder, force, code_file)
    if as_json:
        reply.warnings.extend(warnings)
        print_json(reply)
        return
    say("", tr("Wrote {path} for the key {key}.", path=folder / "SHINSEI", key=reply.key))
    form.print_findings(warnings, tr("Warning: "))
    _say_steps(
        tr("Compare the text above with the register (登記事項証明書)."),
        before_paying,
        _CARRY,
        _KEEP_CODE,
        tr("Back up the token. The certificate is of no use without this key."),
        tr(
            "With the serial number from the office, run: jitsuin registry fetch --key {key} --serial NUMBER",
            key=reply.key,
        ),
        *(
            [
                tr(
                    "On the agent's machine, move the alias to the new key: jitsuin-agent alias NAME {key}",
                    key=reply.key,
                )
            ]
            if renew
            else []
        ),
    )


def _to_renew(agent: "Agent", old: str, new: str, pin: PinSource) -> dict[str, str]:
    """--pin-file is for the new key. The old one may be on another token, where that PIN would cost a try."""
    successor = pin.use(lambda given: agent.get_key(new, pin=given), new)
    token, slash, _ = old.partition("/")
    own_pin = pin if slash and token == successor.token else PinSource(None, allow_last_try=False)
    if successor.certificate.HasField("registry"):
        raise BadInput(
            "CERTIFICATE_EXISTS",
            tr(
                "{successor} has a registry certificate. Make a new key with `jitsuin key create`, for --key.",
                successor=successor.name,
            ),
        )
    return own_pin.use(lambda given: agent.renewal_application(old, pin=given), old)


@command.command("change-code")
@_code_option
@click.option(
    "-o", "--output", type=PATH, required=True, metavar="DIR", help="The folder to write SHINSEI in."
)
@force_option
@json_option
def change_code(code_file: Path | None, output: Path, force: bool, as_json: bool) -> None:
    """Write the file that changes a certificate's secret code.

    Give the new code. No key is needed.
    """
    shinsei_folder.require_free(output, force, code_file)
    agent = connect()
    reply = agent.create_code_change(read_secret(code_file) if code_file else form.ask_new_code(agent))
    form.print_findings(shinsei_folder.save(reply.shinsei, output, force, code_file), tr("Warning: "))
    if as_json:
        print_json(reply)
    else:
        say(tr("Wrote {output}, a change of the secret code.", output=output / "SHINSEI"))
        _say_steps(_CARRY, _KEEP_CODE, tr("Keep the old code too, until the office has made the change."))


@command.command()
@click.argument("file", type=PATH)
@click.option(
    "--secret-code-file", "code_file", type=PATH, metavar="FILE", help="Compare this code with the file's."
)
@json_option
def show(file: Path, code_file: Path | None, as_json: bool) -> None:
    """Read a SHINSEI from any software, and check it.

    FILE may also be its folder. The exit status is 1 if the signature is bad or the given code does not match.
    """
    from jitsuin.v1.shinsei_pb2 import SHINSEI_KIND_CODE_CHANGE

    code = read_secret(code_file) if code_file else None
    reply = connect().inspect_shinsei(file / "SHINSEI" if os.path.isdir(file) else file, secret_code=code)
    code_change = reply.kind == SHINSEI_KIND_CODE_CHANGE
    if as_json:
        print_json(reply)
    else:
        _print_file(reply, code_change=code_change)
    if not (code_change or reply.pop_valid) or (code is not None and not reply.secret_code_matches):
        click.get_current_context().exit(ExitStatus.INVALID)


def _print_file(reply: "InspectShinseiResponse", *, code_change: bool) -> None:
    rows = []
    if reply.HasField("secret_code_matches"):
        rows.append((tr("Secret code"), tr("matches") if reply.secret_code_matches else tr("DOES NOT MATCH")))
    if code_change:
        say(tr("A change of the secret code. Such a file has no key and no signature."))
        print_table(rows)
    else:
        say(tr("An application for a certificate."))
        key = f"{reply.key_description}, SHA-256 {reply.key_fingerprint}" if reply.public_key else "-"
        form.print_application(
            reply,
            (tr("Key"), key),
            (tr("Signature"), tr("valid") if reply.pop_valid else tr("invalid").upper()),
            *rows,
        )
    say("", tr("Departures from the notice:") if reply.findings else tr("No departures from the notice."))
    say(*(f"  {form.with_field(finding)}" for finding in reply.findings))
    form.print_findings(reply.warnings, tr("Warning: "))


def _refuse(faults: Sequence["Finding"]) -> None:
    from jitsuin._options.application import refusal

    if faults:
        raise refusal(faults)


def _say_steps(*steps: str) -> None:
    say("", tr("Next:"), *(f"  {number}. {step}" for number, step in enumerate(steps, 1)))
