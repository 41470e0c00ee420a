"""Where Windows treats files otherwise, from Microsoft's "Naming Files, Paths, and Namespaces"."""

import os
import re
import sys
from pathlib import Path, PureWindowsPath

IS_WINDOWS = sys.platform == "win32"
"""Read it as `windows.IS_WINDOWS`, so that tests on other systems can set it."""

# A colon would put the data in a hidden stream of another file, and a final dot or space is dropped.
_FORBIDDEN = r'(?is).*[<>:"|?*\0-\x1f].*|.*[. ]|(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?'
_MOUNT_POINT = 0xA0000003


def forbidden_part(path: Path | str) -> str | None:
    """On Windows, the first name in `path` that no file or folder can have."""
    if not IS_WINDOWS:
        return None
    parsed = PureWindowsPath(path)
    names = (name for name in parsed.parts[bool(parsed.anchor) :] if name != "..")
    return next((name for name in names if re.fullmatch(_FORBIDDEN, name)), None)


def is_junction(entry: "os.DirEntry[str]") -> bool:
    """A junction is a link to a folder, which Python does not count among symbolic links."""
    return IS_WINDOWS and getattr(entry.stat(follow_symlinks=False), "st_reparse_tag", 0) == _MOUNT_POINT


def is_held(path: Path) -> bool:
    """Whether Windows would refuse to replace a file, as it is read-only or another program has it open."""
    if not IS_WINDOWS:
        return False
    try:
        # Renaming needs the same access as replacing, and to its own name it changes nothing.
        os.rename(path, path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return not os.access(path, os.W_OK)
