"""The SoftHSM token that a new home gets."""

import ctypes
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from jitsuin_agent.durable import write_durably
from jitsuin_agent.errors import Unavailable

_MODULE_FOLDERS = (
    "/usr/lib/softhsm",
    "/usr/lib64/softhsm",
    "/usr/lib64/pkcs11",
    "/usr/local/lib/softhsm",
    "/opt/homebrew/lib/softhsm",
)
_CKF_RW_SERIAL_SESSION = 6
_CKU_SO = 0
_GENERATION = 8
"""An object file starts with a counter of this many bytes, which every write raises."""


def find_module() -> str:
    for folder in _MODULE_FOLDERS:
        if (module := Path(folder, "libsofthsm2.so")).exists():
            return str(module)
    raise Unavailable(
        "SOFTHSM_MISSING", "SoftHSM is not installed. On Debian, run `sudo apt-get install softhsm2`."
    )


def environment(folder: Path) -> dict[str, str]:
    """Point SoftHSM at the tokens in `folder`.

    Its configuration needs an absolute path, which is rewritten here so that a home that was moved or
    restored elsewhere uses its own tokens.
    """
    if any(character in str(folder) for character in "#=\r\n"):
        # SoftHSM would cut the path there, and might find other tokens under what is left.
        raise Unavailable("TOKEN_MODULE", f"SoftHSM cannot use a path with # or =, as {folder} has. Move it.")
    path = folder / "softhsm2.conf"
    text = f"directories.tokendir = {folder / 'tokens'}\nobjectstore.backend = file\nlog.level = ERROR\n"
    try:
        if not path.exists() or path.read_bytes() != os.fsencode(text):
            write_durably(path, os.fsencode(text))
    except OSError as error:
        raise Unavailable("TOKEN_MODULE", f"{path} cannot be written: {error.strerror}.") from None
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


class Initialiser:
    """A worker's driver that makes a token. The binding cannot, and softhsm2-util takes PINs as arguments."""

    def create(self, module: str, label: str, officer_pin: str, user_pin: str) -> None:
        library = ctypes.CDLL(module)

        def call(function: str, *arguments: object) -> None:
            if code := getattr(library, function)(*arguments):
                raise Unavailable("TOKEN_MODULE", f"SoftHSM made no token: {function} gave 0x{code:X}.")

        ulong = ctypes.c_ulong
        officer, user = officer_pin.encode(), user_pin.encode()
        slot, count, session = ulong(), ulong(), ulong()
        call("C_Initialize", None)
        call("C_GetSlotList", 0, None, ctypes.byref(count))
        # A folder with no token shows exactly one slot; with more, the next call fails.
        call("C_GetSlotList", 0, ctypes.byref(slot), ctypes.byref(ulong(1)))
        call("C_InitToken", slot, officer, ulong(len(officer)), label.encode().ljust(32))
        call("C_OpenSession", slot, ulong(_CKF_RW_SERIAL_SESSION), None, None, ctypes.byref(session))
        call("C_Login", session, ulong(_CKU_SO), officer, ulong(len(officer)))
        call("C_InitPIN", session, user, ulong(len(user)))
        call("C_Finalize", None)

    def close(self) -> None:
        """`create` leaves nothing open."""
