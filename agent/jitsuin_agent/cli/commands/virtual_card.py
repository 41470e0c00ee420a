import os
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from jitsuin._disk import writing
from jitsuin._disk.text import printable
from jitsuin._language import tr
from jitsuin.cli.options import PATH

if TYPE_CHECKING:
    from jitsuin_agent.sandbox.card import PracticePki, VirtualCard

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@click.command(context_settings={"allow_interspersed_args": False})
@click.option(
    "--folder",
    type=PATH,
    metavar="DIR",
    help="For the socket, PINs, CAs and CRLs; else a temporary one.",
)
@click.option(
    "--device", type=click.Choice(["card", "android", "iphone"]), default="card", help="card by default."
)
@click.option("--no-signing-certificate", is_flag=True, help="Leave the signing certificate's file blank.")
@click.option("--login-per-signature", is_flag=True, help="Forget a login after each signature.")
@click.option(
    "--driver", type=PATH, metavar="FILE", help="libifdvpcd.so; else it is fetched with apt-get once."
)
@click.argument("arguments", nargs=-1, metavar="[COMMAND]...")
def command(
    folder: Path | None,
    device: str,
    no_signing_certificate: bool,
    login_per_signature: bool,
    driver: Path | None,
    arguments: tuple[str, ...],
) -> None:
    """Run a virtual My Number card, for rehearsals and CI.

    It starts a pcscd of its own, prints the environment and settings to use, and runs until it is stopped.
    Given a COMMAND, it runs that in the environment instead, and ends with its exit status.
    """
    import platformdirs

    from jitsuin_agent.sandbox.card import Behaviour, Device, PracticePki, PrivatePcscd, VirtualCard, vpcd

    behaviour = Behaviour(
        login_persists=not login_per_signature,
        signing_certificate="blank" if no_signing_certificate else "present",
    )
    pki = PracticePki()
    card = VirtualCard(pki.issue(Device(device)), behaviour)
    driver = driver or vpcd.obtain(platformdirs.user_cache_path("jitsuin"))
    with ExitStack() as running:
        folder = (
            folder or Path(running.enter_context(tempfile.TemporaryDirectory(prefix="card")))
        ).absolute()
        pcscd = running.enter_context(PrivatePcscd(folder, driver))
        pcscd.insert(card)
        _write_files(card, pki, folder)
        environment = pcscd.environment | {"JITSUIN_VIRTUAL_CARD": str(folder)}
        if arguments:
            raise SystemExit(_run(arguments, environment))
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: sys.exit())
        # not for translation
        exports = "".join(
            f"export {name}={shlex.quote(printable(value))}\n" for name, value in environment.items()
        )
        click.echo(
            tr(
                "# Start the agent in this environment:\n{exports}# and with this in its config.toml:\n#   "
                '[tokens.card]\n#   kind = "mynumber"\n# The signing password is {signing_pin}, in '
                "$JITSUIN_VIRTUAL_CARD/sign.pin.\n# The authentication PIN is {authentication_pin}, in "
                "auth.pin.\n# The practice CAs, which nobody else trusts, are in sign-ca.pem and "
                "auth-ca.pem.\n# Their CRLs are sign.crl and auth.crl. "
                "sign-revoked.crl and auth-revoked.crl revoke this card.\n# The card is in the reader. "
                "Ctrl-C or SIGTERM takes it away.",
                exports=exports,
                signing_pin=card.signing_pin.value,
                authentication_pin=card.authentication_pin.value,
            )
        )
        while True:
            signal.pause()


def _write_files(card: "VirtualCard", pki: "PracticePki", folder: Path) -> None:
    from jitsuin_agent.pki import pem

    for label, pin, credential, authority in (
        ("sign", card.signing_pin, card.credentials.signing, pki.signing_ca),
        ("auth", card.authentication_pin, card.credentials.authentication, pki.authentication_ca),
    ):
        writing.write(folder / f"{label}.pin", f"{pin.value}\n".encode(), force=True, mode=0o600)
        text = pem.wrap(credential.ca_certificate, "CERTIFICATE")
        writing.write(folder / f"{label}-ca.pem", text.encode(), force=True)
        writing.write(folder / f"{label}.crl", authority.crl(), force=True)
        writing.write(folder / f"{label}-revoked.crl", authority.crl([credential.certificate]), force=True)


def _run(arguments: tuple[str, ...], environment: dict[str, str]) -> int:
    with subprocess.Popen(arguments, env=os.environ | environment) as process:
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda received, _: process.send_signal(received))
    return process.returncode if process.returncode >= 0 else 128 - process.returncode
