"""Whether a session is logged in. The binding lacks C_GetSessionInfo, so the module is asked directly."""

import ctypes

_USER_STATES = (1, 3)
"""CKS_RO_USER_FUNCTIONS and CKS_RW_USER_FUNCTIONS."""
_SessionInfo = ctypes.c_ulong * 4


class _FunctionList(ctypes.Structure):
    """The start of CK_FUNCTION_LIST. A module need not export any function but the one that returns it."""

    _fields_ = (
        ("version", ctypes.c_ubyte * 2),
        ("earlier_functions", ctypes.c_void_p * 15),
        ("C_GetSessionInfo", ctypes.CFUNCTYPE(ctypes.c_ulong, ctypes.c_ulong, _SessionInfo)),
    )


class LoginState:
    """Make it just after the login. A module that does not report that one is taken at its word for good."""

    def __init__(self, module: str, session: int) -> None:
        functions = ctypes.POINTER(_FunctionList)()
        ctypes.CDLL(module).C_GetFunctionList(ctypes.byref(functions))
        self._ask = functions.contents.C_GetSessionInfo
        self._session = session
        self._reports = bool(self._ask) and self._says_logged_in()

    def is_lost(self) -> bool:
        return self._reports and not self._says_logged_in()

    def _says_logged_in(self) -> bool:
        info = _SessionInfo()
        return not self._ask(self._session, info) and info[1] in _USER_STATES
