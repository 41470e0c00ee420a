"""Where the agent on this machine lives."""

import os
import sys
from functools import cache
from pathlib import Path
from urllib.parse import quote

from jitsuin._language import tr
from jitsuin.errors import BadInput

SOCKET_NAME = "agent.sock"
_MAX_SOCKET_PATH = 100


def find() -> Path:
    """JITSUIN_HOME, or else the user's data folder."""
    if chosen := os.environ.get("JITSUIN_HOME"):
        return Path(os.path.abspath(os.path.expanduser(chosen)))
    from platformdirs import user_data_path

    return user_data_path("jitsuin", appauthor=False)


def socket_target(path: Path) -> str:
    """The gRPC address of the Unix socket at `path`."""
    name = os.fsencode(path.absolute())
    if len(name) > _MAX_SOCKET_PATH and path.parent.is_dir():
        if sys.platform != "linux":
            raise BadInput(
                "HOME_PATH_TOO_LONG", tr("{path} is too long for a socket. Choose a shorter home.", path=path)
            )
        # A socket's address has room for about 100 bytes, so a deep folder is reached through a descriptor.
        folder = _held_open(path.parent, path.parent.stat().st_ino)
        name = os.fsencode(f"/proc/self/fd/{folder}/{path.name}")
    return f"unix:{quote(name)}"


@cache
def _held_open(folder: Path, inode: int) -> int:
    return os.open(folder, os.O_RDONLY)
