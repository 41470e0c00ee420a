"""Making a new home. Nothing that exists is overwritten, so an interrupted run can be repeated."""

import asyncio
import json
import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from jitsuin._disk.text import read_pin
from jitsuin._language import tr
from jitsuin_agent import settings
from jitsuin_agent.durable import sync_folder, write_durably
from jitsuin_agent.settings.home import Home
from jitsuin_agent.tokens.pkcs11 import softhsm, tpm
from jitsuin_agent.tokens.worker import Worker


@dataclass(frozen=True)
class FirstToken:
    """The token that a new home gets. Its folder and PIN files are named after it."""

    name: str
    module: str
    settings: str
    """The lines of its table that not every token has."""
    prepare: Callable[[Path], dict[str, str]]
    """Makes a folder ready for the module, and gives the variables that point the module at it."""
    advice: str = ""
    """What to look at if the module fails."""


def in_softhsm() -> FirstToken:
    def prepare(folder: Path) -> dict[str, str]:
        (folder / "tokens").mkdir(exist_ok=True)
        return softhsm.environment(folder)

    lines = f'softhsm_folder = "soft"\nworkers = {min(os.cpu_count() or 1, 4)}'
    return FirstToken("soft", softhsm.find_module(), lines, prepare)


def in_tpm() -> FirstToken:
    route = tpm.route(os.environ)
    tpm.require_module()
    tpm.require_device(route[tpm.TCTI])
    variables = ", ".join(
        f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in route.items()
    )
    return FirstToken(
        "tpm",
        tpm.MODULE,
        # A TPM does one thing at a time, and has room for few sessions.
        f'tpm_folder = "tpm"\nenvironment = {{ {variables} }}\nworkers = 1',
        lambda folder: tpm.environment(folder, route, new=True),
        tr(
            "Check that a TPM answers at {route!r}, that the library for this TCTI is installed (on Debian, "
            "libtss2-tcti-*), and that the TPM is not locked out and has no owner password.",
            route=route[tpm.TCTI],
        ),
    )


def create_home(home: Home, token: FirstToken) -> bool:
    """Return whether anything had to be done. A failure takes away what was made."""
    os.umask(0o077)
    with ExitStack() as undo:
        for folder in reversed([folder for folder in (home.path, *home.path.parents) if not folder.exists()]):
            folder.mkdir(exist_ok=True)
            undo.callback(_remove_if_empty, folder)
        # A folder that has other uses is not ours to close.
        if not any(home.path.iterdir()):
            home.path.chmod(0o700)
        home.require_private()
        with home.locked():
            if home.config.exists():
                return False
            try:
                if not (home.path / token.name).exists():
                    asyncio.run(_create_token(home.path, token))
            except BaseException:
                home.lock_file.unlink()
                raise
            write_durably(home.config, _config(token).encode())
        undo.pop_all()
    return True


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


async def _create_token(home: Path, token: FirstToken) -> None:
    pin_files, draft = (
        [home / f"{token.name}.{kind}" for kind in ("so-pin", "pin")],
        home / f".{token.name}.new",
    )
    shutil.rmtree(draft, ignore_errors=True)
    with ExitStack() as undo:
        for path in pin_files:
            if not path.exists():
                undo.callback(path.unlink, missing_ok=True)
        pins = list(map(_pin, pin_files))
        draft.mkdir()
        undo.callback(shutil.rmtree, draft, ignore_errors=True)
        worker = await Worker.spawn(
            "jitsuin_agent.tokens.pkcs11.initialiser:Initialiser", token.prepare(draft)
        )
        try:
            await worker.call("create", token.module, token.name, *pins, token.advice, seconds=300)
        finally:
            await worker.stop()
        folder = draft.rename(home / token.name)
        undo.pop_all()
    token.prepare(folder)
    sync_folder(home)


def _pin(path: Path) -> str:
    if not path.exists():
        write_durably(path, f"{secrets.token_hex(16)}\n".encode())
    return read_pin(path)


def _config(token: FirstToken) -> str:
    examples = "\n\n".join(
        "\n".join(f"# {line}".rstrip() for line in text.splitlines()) for text in settings.examples()
    )
    # not for translation
    return f"""\
# The settings of the jitsuin agent. A relative path counts from this folder.
# After a change, run `jitsuin-agent reload`; tokens and listening addresses need a restart.

[tokens.{token.name}]
kind = "pkcs11"
module = "{token.module}"
label = "{token.name}"
pin_file = "{token.name}.pin"
{token.settings}

{examples}
"""
