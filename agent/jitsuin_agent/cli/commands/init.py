import click

from jitsuin._language import tr
from jitsuin.cli.output import say
from jitsuin_agent.errors import AlreadyExists
from jitsuin_agent.settings.home import Home


@click.command()
@click.option("--tpm", is_flag=True, help="Keep the keys in this machine's TPM, in a token named `tpm`.")
def command(tpm: bool) -> None:
    """Create the agent's home.

    It gets config.toml and a SoftHSM token named `soft`. Nothing that exists is overwritten.

    With --tpm, the TPM is /dev/tpmrm0 unless TPM2_PKCS11_TCTI, TPM2TOOLS_TCTI or TCTI names another.
    Keys in a TPM die with the machine: no backup brings them to another.
    """
    home = Home.find()
    if initialise(home, tpm=tpm):
        return
    if tpm and not (home.path / "tpm").exists():
        raise AlreadyExists(
            "HOME_EXISTS",
            tr(
                "{home} is already set up, without a TPM token, and nothing was changed. "
                "Set JITSUIN_HOME to a new folder, and run this again.",
                home=home.path,
            ),
        )
    say(tr("{home} is already set up. Nothing was changed.", home=home.path))


def initialise(home: Home, *, tpm: bool = False) -> bool:
    if home.config.exists():
        return False
    from jitsuin_agent.cli import new_home

    if not new_home.create_home(home, new_home.in_tpm() if tpm else new_home.in_softhsm()):
        return False
    if tpm:
        say(
            tr("Created {home}, with the token `tpm` in this machine's TPM.", home=home.path),
            tr(
                "Its keys die with this machine: they are lost for good if the TPM is cleared or the "
                "mainboard is replaced."
            ),
            tr(
                "Back up the home once it holds a key. "
                "A backup restores the settings, the certificates and the audit log anywhere, but the keys "
                "only on this same TPM. It cannot move them to another machine."
            ),
        )
    else:
        say(
            tr(
                "Created {home}, with the SoftHSM token `soft`. Back it up once it holds a key.",
                home=home.path,
            )
        )
    return True
