"""A worker's driver that makes a token. The binding cannot, and the modules' tools take PINs as arguments."""

import ctypes
import os

from jitsuin._language import join, tr
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.tokens.pkcs11.module import complaints

_CKF_RW_SERIAL_SESSION = 6
_CKU_SO = 0


class Initialiser:
    def create(self, module: str, label: str, officer_pin: str, user_pin: str, advice: str) -> None:
        """`advice` ends the message of a failure."""
        library = ctypes.CDLL(module)
        # The user is at a terminal, and gets the module's first complaint in the error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)

        def call(function: str, *arguments: object) -> None:
            with complaints() as said:
                code = getattr(library, function)(*arguments)
            if code:
                cause = tr(
                    "No token was made: {function} gave 0x{code:X}.{said}",
                    function=function,
                    code=code,
                    said=join("", said),
                )
                raise Unavailable("TOKEN_MODULE", join(" ", (cause, advice)))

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
