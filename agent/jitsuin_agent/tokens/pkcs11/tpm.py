"""The token in this machine's TPM that `jitsuin-agent init --tpm` makes, through the tpm2-pkcs11 module."""

import ctypes
import os
from collections.abc import Mapping
from pathlib import Path

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable

MODULE = "libtpm2_pkcs11.so.1"
TCTI = "TPM2_PKCS11_TCTI"
_TCTI_VARIABLES = (TCTI, "TPM2TOOLS_TCTI", "TCTI")
_DEVICE = "/dev/tpmrm0"
"""Behind the kernel's resource manager, which lets several workers share the TPM."""
_STORE = "tpm2_pkcs11.sqlite3"


def require_module() -> None:
    try:
        ctypes.CDLL(MODULE)
    except OSError:
        raise Unavailable(
            "TPM_MODULE_MISSING",
            tr(
                "The PKCS#11 module for TPMs, {module}, is not installed. "
                "On Debian, run `sudo apt-get install libtpm2-pkcs11-1`.",
                module=MODULE,
            ),
        ) from None


def route(variables: Mapping[str, str]) -> dict[str, str]:
    """The variables that lead to the TPM. A TCTI is always named, so that the module tries no other."""
    tcti = next(filter(None, map(variables.get, _TCTI_VARIABLES)), f"device:{_DEVICE}")
    bus = "DBUS_SESSION_BUS_ADDRESS"
    return {TCTI: tcti} | ({bus: variables[bus]} if "bus_type=session" in tcti and bus in variables else {})


def require_device(tcti: str) -> None:
    """Only a TCTI that names a device file can be judged without the module."""
    kind, _, path = tcti.partition(":")
    if "device" not in kind or not path:
        return
    try:
        os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        raise Unavailable(
            "TPM_ABSENT",
            tr(
                "No TPM 2.0 was found: {path} does not exist. "
                "Turn the TPM on in the firmware's settings, give a container or service access to it, or "
                "name another in {tcti}.",
                path=path,
                tcti=TCTI,
            ),
        ) from None
    except OSError:
        pass
    if not os.access(path, os.R_OK | os.W_OK):
        raise Unavailable(
            "TPM_NO_PERMISSION",
            tr(
                "This user has no permission to use the TPM at {path}. "
                "Add the user to the device's group (on Debian, `sudo adduser USER tss`), and log in again.",
                path=path,
            ),
        )


def environment(folder: Path, variables: Mapping[str, str], *, new: bool = False) -> dict[str, str]:
    """Point the module at the key store in `folder`, and at the TPM that `variables` lead to."""
    # The module would make an empty store, or fall back on one elsewhere.
    if not new and not (folder / _STORE).exists():
        raise Unavailable(
            "TOKEN_MODULE",
            tr(
                "The TPM's key store {folder} is missing. "
                "Restore it from a backup of this home, or correct `tpm_folder` in the settings.",
                folder=folder / _STORE,
            ),
        )
    found = route(variables)
    require_device(found[TCTI])
    return found | {"TPM2_PKCS11_STORE": str(folder), "TPM2_PKCS11_BACKEND": "esysdb"}
