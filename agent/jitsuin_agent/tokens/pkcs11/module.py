"""Loading a module and finding a token in it. What the binding lacks is asked of the module directly.

Such a call may fail where the binding's would not, since p11-kit's modules make a new instance for everyone who
asks for their functions.
"""

import ctypes
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import Any, Self

import pkcs11
from pkcs11 import TokenFlag, _pkcs11

from jitsuin._language import join, tr
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.tokens.pkcs11 import failures
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config

_PLACES = {"C_Initialize": 1, "C_Finalize": 2, "C_CloseSession": 14, "C_GetSessionInfo": 16, "C_Logout": 20}
"""In CK_FUNCTION_LIST, counted in pointers. A module need export no function but the one that returns the list."""
_USER_STATES = (1, 3)
"""CKS_RO_USER_FUNCTIONS and CKS_RW_USER_FUNCTIONS."""
_CKR_FUNCTION_NOT_SUPPORTED = 0x54
_MAX_COMPLAINT = 300


class _InitializeArguments(ctypes.Structure):
    _fields_ = (("mutex", ctypes.c_void_p * 4), ("flags", ctypes.c_ulong), ("reserved", ctypes.c_char_p))


class Module(_pkcs11.lib):
    """A PKCS#11 module. Making one loads and initialises it."""

    def __new__(cls, config: Pkcs11Config) -> Self:
        try:
            return super().__new__(cls, config.module)  # type: ignore[call-arg]
        except (pkcs11.PKCS11Error, OSError) as error:
            raise Unavailable(
                "TOKEN_MODULE",
                tr(
                    "The module cannot be loaded ({failure}). Install it, or correct `module` in the settings.",
                    failure=failures.name(error),
                ),
            ) from None

    def __init__(self, config: Pkcs11Config) -> None:
        self._config = config
        self._init_string = config.init_string.encode()
        self._functions = ctypes.POINTER(ctypes.c_void_p)()
        ctypes.CDLL(config.module).C_GetFunctionList(ctypes.byref(self._functions))
        super().__init__(config.module)

    def initialize(self) -> None:
        with complaints() as said:
            failure = self._try_to_initialize()
        if not failure:
            return
        if self._config.tpm_folder:
            advice = tr("The TPM cannot be reached, or its key store cannot be read. Check TPM2_PKCS11_TCTI.")
        elif self._init_string:
            advice = tr("Check `init_string` in the settings, and that what it names exists.")
        elif failure == "ArgumentsBad":
            advice = tr("It wants parameters: give them as `init_string` in the settings.")
        else:
            advice = tr(
                "Check that its device or service is running, its own configuration, and `environment`."
            )
        raise Unavailable(
            "TOKEN_MODULE",
            tr(
                "The module was loaded, but did not start: C_Initialize gave {failure}.{said} {advice}",
                failure=failure,
                said=join("", said),
                advice=advice,
            ),
        )

    def finalize(self) -> None:
        if self._init_string:
            self._call("C_Finalize", None)
        with suppress(pkcs11.PKCS11Error):
            super().finalize()

    def is_logged_in(self, session: Any) -> bool:
        info = (ctypes.c_ulong * 4)()
        return not self._call("C_GetSessionInfo", ctypes.c_ulong(session.handle), info) and (
            info[1] in _USER_STATES
        )

    def log_out(self, session: Any) -> None:
        self._call("C_Logout", ctypes.c_ulong(session.handle))

    def close_session(self, session: Any) -> None:
        """The binding would log out first, which on some devices ends other workers' logins."""
        self._call("C_CloseSession", ctypes.c_ulong(session.handle))

    def find_token(self) -> Any:
        config, present, faults = self._config, [], []
        for slot in self._slots():
            try:
                if (token := token_in(slot)).flags & TokenFlag.TOKEN_INITIALIZED:
                    present.append(token)
            except (pkcs11.TokenNotPresent, pkcs11.TokenNotRecognised):
                pass
            except pkcs11.PKCS11Error as error:
                faults.append(error)
        matching = [
            token
            for token in present
            if config.label in ("", _label(token)) and config.serial in ("", _serial(token))
        ]
        if len(matching) == 1:
            return matching[0]
        seen = join(
            ", ",
            (
                tr("{label!r} (serial {serial})", label=_label(token), serial=_serial(token))
                for token in matching or present
            ),
        )
        if matching:
            raise Unavailable(
                "TOKEN_AMBIGUOUS",
                tr("Several tokens match: {seen}. Set `serial` in the settings.", seen=seen),
            )
        if faults:
            # The slot that failed may be the wanted one.
            raise faults[0]
        wanted = config.serial or config.label
        raise Unavailable(
            "TOKEN_ABSENT",
            tr(
                "The module has no token {wanted!r}. Tokens present: {seen}. "
                "Connect it, or check `label`, `serial`, `environment` and `init_string` in the settings.",
                wanted=wanted,
                seen=seen or tr("none"),
            ),
        )

    def _slots(self) -> list[Any]:
        """The binding lists all or none, and has no other way to make a slot."""
        try:
            return list(self.get_slots(token_present=True))
        except pkcs11.PKCS11Error as error:
            raise Unavailable(
                failures.translate(error, None).reason,
                tr(
                    "The module cannot list its slots ({failure}). The fault may lie in another slot than the "
                    "token's: unplug other readers and devices, or leave them out in the module's own configuration.",
                    failure=failures.name(error),
                ),
            ) from None

    def _try_to_initialize(self) -> str:
        """What went wrong, if anything did."""
        if self._init_string:
            code = self._call("C_Initialize", ctypes.byref(_InitializeArguments(reserved=self._init_string)))
            return f"0x{code:X}" if code else ""
        try:
            super().initialize()
        except pkcs11.PKCS11Error as error:
            return failures.name(error)
        return ""

    def _call(self, name: str, *arguments: object) -> int:
        if not (address := self._functions[_PLACES[name]]):
            return _CKR_FUNCTION_NOT_SUPPORTED
        return int(ctypes.CFUNCTYPE(ctypes.c_ulong)(address)(*arguments))


def token_in(slot: Any) -> Any:
    """SoftHSM gives CKR_GENERAL_ERROR for the moment in which another process's login rewrites the token."""
    for pause in (0.01, 0.05, 0.25):
        with suppress(pkcs11.GeneralError):
            return slot.get_token()
        time.sleep(pause)
    return slot.get_token()


@contextmanager
def complaints() -> Iterator[list[str]]:
    """Afterwards, a sentence with the first thing that the module wrote to standard error, if it did.

    Return values seldom tell why a module did not start. Everything that it wrote still reaches the log.
    """
    said: list[str] = []
    try:
        file = TemporaryFile()  # noqa: SIM115
    except OSError:
        yield said
        return
    with file, open(os.dup(2), "wb") as log:
        os.dup2(file.fileno(), 2)
        try:
            yield said
        finally:
            os.dup2(log.fileno(), 2)
            file.seek(0)
            text = file.read(1 << 16).decode(errors="replace")
            with suppress(OSError):
                sys.stderr.write(text)
            if lines := text.strip().splitlines():
                said.append(tr(" The module said: {output!r}.", output=lines[0].strip()[:_MAX_COMPLAINT]))


def _label(token: Any) -> str:
    return str(token.label.rstrip("\0 "))


def _serial(token: Any) -> str:
    return str(token.serial.strip(b"\0 ").decode(errors="replace"))
