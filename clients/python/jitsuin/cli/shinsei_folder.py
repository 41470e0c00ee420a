"""The folder that a SHINSEI is written in, which becomes the USB stick or disc for the office."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from jitsuin._disk import writing
from jitsuin._language import tr
from jitsuin.errors import BadInput

if TYPE_CHECKING:
    from jitsuin.v1.common_pb2 import Finding

# Windows puts the second on every drive, hides it, and lets nobody remove it.
# not for translation
_EXPECTED_FILES = {"SHINSEI", "System Volume Information"}


def require_free(folder: Path, force: bool, *inputs: Path | None) -> None:
    """Fail before any question is asked. A missing folder is made only when there is something to put in it."""
    if os.path.isdir(folder):
        writing.require_free(folder / "SHINSEI", force=force, inputs=filter(None, inputs))
        return
    # The office would find a folder named SHINSEI where it looks for the file.
    if os.path.lexists(folder) or folder.name.upper() in ("SHINSEI", "-"):
        raise BadInput(
            "FILE_UNWRITABLE",
            tr("{folder} is not a folder. Name the folder to write SHINSEI in.", folder=folder),
        )
    writing.require_allowed_name(folder)
    # On Windows even the root can be missing, as when the USB stick is not plugged in.
    above = next(filter(os.path.lexists, folder.absolute().parents), folder.anchor)
    if not (os.path.isdir(above) and os.access(above, os.W_OK | os.X_OK)):
        raise BadInput(
            "FILE_UNWRITABLE",
            tr("{folder} cannot be made, as {above} is not a writable folder.", folder=folder, above=above),
        )


def save(data: bytes, folder: Path, force: bool, code_file: Path | None) -> list["Finding"]:
    """Write the file, and return warnings about what else the folder holds."""
    from jitsuin.v1.common_pb2 import Finding

    folder.mkdir(parents=True, exist_ok=True)
    writing.write(folder / "SHINSEI", data, force=force)
    warnings = []
    if others := sorted(set(os.listdir(folder)) - _EXPECTED_FILES):
        names = ", ".join(map(repr, others[:3])) + (
            tr(" and {count} more", count=len(others) - 3) if others[3:] else ""
        )
        message = tr(
            "The folder holds other files: {names}. The stick or disc must hold only the SHINSEI.",
            names=names,
        )
        warnings.append(Finding(reason="FOLDER_NOT_EMPTY", message=message))
    if code_file and code_file.is_file() and code_file.resolve().is_relative_to(folder.resolve()):
        message = tr("The secret code's file is in the same folder. Do not hand it over.")
        warnings.append(Finding(reason="SECRET_CODE_IN_FOLDER", message=message))
    return warnings
