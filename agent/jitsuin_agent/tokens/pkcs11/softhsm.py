"""The SoftHSM token that a new home gets."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from jitsuin._language import system_cause, tr
from jitsuin_agent.durable import write_durably
from jitsuin_agent.errors import Unavailable

_MODULE_FOLDERS = (
    "/usr/lib/softhsm",
    "/usr/lib64/softhsm",
    "/usr/lib64/pkcs11",
    "/usr/local/lib/softhsm",
    "/opt/homebrew/lib/softhsm",
)
_GENERATION = 8
"""An object file starts with a counter of this many bytes, which every write raises."""


def find_module() -> str:
    for folder in _MODULE_FOLDERS:
        if (module := Path(folder, "libsofthsm2.so")).exists():
            return str(module)
    raise Unavailable(
        "SOFTHSM_MISSING", tr("SoftHSM is not installed. On Debian, run `sudo apt-get install softhsm2`.")
    )


def environment(folder: Path) -> dict[str, str]:
    """Point SoftHSM at the tokens in `folder`.

    Its configuration needs an absolute path, which is rewritten here so that a home that was moved or
    restored elsewhere uses its own tokens.
    """
    if any(character in str(folder) for character in "#=\r\n"):
        # SoftHSM would cut the path there, and might find other tokens under what is left.
        raise Unavailable(
            "TOKEN_MODULE",
            tr("SoftHSM cannot use a path with # or =, as {folder} has. Move it.", folder=folder),
        )
    if not os.path.isdir(folder / "tokens"):
        raise Unavailable(
            "TOKEN_MODULE",
            tr(
                "SoftHSM's folder {folder} is missing. "
                "Restore it from a backup of this home, or correct `softhsm_folder` in the settings.",
                folder=folder / "tokens",
            ),
        )
    path = folder / "softhsm2.conf"
    text = f"directories.tokendir = {folder / 'tokens'}\nobjectstore.backend = file\nlog.level = ERROR\n"
    try:
        if not path.exists() or path.read_bytes() != os.fsencode(text):
            write_durably(path, os.fsencode(text))
    except OSError as error:
        raise Unavailable(
            "TOKEN_MODULE", tr("{path} cannot be written: {cause}.", path=path, cause=system_cause(error))
        ) from None
    return {"SOFTHSM2_CONF": str(path)}


def safeguard(folder: Path) -> None:
    """Keep a spare of each token's header, and put it back if the header is empty.

    The header holds the wrapped key to every other object. SoftHSM 2.6.1 empties and rewrites it at each login,
    so a kill, a power cut or a full disk at that moment would lose the token.
    """
    for path in folder.glob("tokens/*/token.object"):
        spare = path.with_name("token.spare")
        with suppress(OSError), path.open("r+b") as header:
            # SoftHSM holds this lock while it writes.
            fcntl.lockf(header, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not (contents := header.read()):
                header.write(spare.read_bytes())
            elif not spare.exists() or spare.read_bytes()[_GENERATION:] != contents[_GENERATION:]:
                write_durably(spare, contents)
