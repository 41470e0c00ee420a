"""Making a new home. Nothing that exists is overwritten, so an interrupted run can be repeated."""

import asyncio
import os
import secrets
import shutil
from pathlib import Path

from jitsuin._disk.text import read_pin
from jitsuin_agent import settings
from jitsuin_agent.durable import sync_folder, write_durably
from jitsuin_agent.settings.home import Home
from jitsuin_agent.tokens.pkcs11 import softhsm
from jitsuin_agent.tokens.worker import Worker

TOKEN = "soft"


def create_home(home: Home) -> bool:
    """Return whether anything had to be done."""
    if home.config.exists():
        return False
    module = softhsm.find_module()
    os.umask(0o077)
    home.path.mkdir(parents=True, exist_ok=True)
    # A folder that has other uses is not ours to close.
    if not any(home.path.iterdir()):
        home.path.chmod(0o700)
    home.require_private()
    with home.locked():
        if home.config.exists():
            return False
        if not (home.path / TOKEN).exists():
            asyncio.run(_create_token(home.path, module))
        write_durably(home.config, _config(module).encode())
    return True


async def _create_token(home: Path, module: str) -> None:
    officer_pin, user_pin = _pin(home / f"{TOKEN}.so-pin"), _pin(home / f"{TOKEN}.pin")
    draft = home / f".{TOKEN}.new"
    shutil.rmtree(draft, ignore_errors=True)
    (draft / "tokens").mkdir(parents=True)
    worker = await Worker.spawn(f"{softhsm.__name__}:Initialiser", softhsm.environment(draft))
    try:
        await worker.call("create", module, TOKEN, officer_pin, user_pin, seconds=60)
    finally:
        await worker.stop()
    softhsm.environment(draft.rename(home / TOKEN))
    sync_folder(home)


def _pin(path: Path) -> str:
    if not path.exists():
        write_durably(path, f"{secrets.token_hex(16)}\n".encode())
    return read_pin(path)


def _config(module: str) -> str:
    examples = "\n\n".join(
        "\n".join(f"# {line}".rstrip() for line in text.splitlines()) for text in settings.examples()
    )
    return f"""\
# The settings of the jitsuin agent. A relative path counts from this folder.
# After a change, run `jitsuin-agent reload`; tokens and listening addresses need a restart.

[tokens.{TOKEN}]
kind = "pkcs11"
module = "{module}"
label = "{TOKEN}"
pin_file = "{TOKEN}.pin"
softhsm_folder = "{TOKEN}"
workers = {min(os.cpu_count() or 1, 4)}

{examples}
"""
