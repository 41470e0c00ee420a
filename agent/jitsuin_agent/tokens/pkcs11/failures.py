"""What a module's return values mean to the agent."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pkcs11

from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, PinError, Unavailable, Unsuitable
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter

_CKR_VENDOR_DEFINED = 0x80000000

WRONG_PIN = (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange)
STALE_HANDLE = (pkcs11.ObjectHandleInvalid, pkcs11.KeyHandleInvalid)
_UNUSABLE_PIN = (pkcs11.PinExpired, pkcs11.UserPinNotInitialized)
# These say that the call was not begun, and so that no PIN was checked. CKR_DEVICE_REMOVED is not among them:
# it means that the token left during the call.
_GONE = (
    *STALE_HANDLE,
    pkcs11.SessionClosed,
    pkcs11.SessionCount,
    pkcs11.SessionHandleInvalid,
    pkcs11.SlotIDInvalid,
    pkcs11.TokenNotPresent,
)
_CANNOT = (
    pkcs11.AttributeReadOnly,
    pkcs11.AttributeTypeInvalid,
    pkcs11.AttributeValueInvalid,
    pkcs11.DomainParamsInvalid,
    pkcs11.FunctionNotSupported,
    pkcs11.FunctionRejected,
    pkcs11.KeySizeRange,
    pkcs11.KeyTypeInconsistent,
    pkcs11.MechanismInvalid,
    pkcs11.MechanismParamInvalid,
    pkcs11.SessionReadOnly,
    pkcs11.TemplateIncomplete,
    pkcs11.TemplateInconsistent,
    pkcs11.TokenWriteProtected,
)
_CANNOT_BY_CODE = {
    0x1B: "CKR_ACTION_PROHIBITED",
    0x68: "CKR_KEY_FUNCTION_NOT_PERMITTED",
    0x103: "CKR_USER_TYPE_INVALID",
    0x140: "CKR_CURVE_NOT_SUPPORTED",
    0x170: "CKR_INFORMATION_SENSITIVE",
    0x201: "CKR_TOKEN_RESOURCE_EXCEEDED",
}
"""Refusals that the binding has no class for."""
_DOUBTFUL = (
    pkcs11.ArgumentsBad,
    pkcs11.DataInvalid,
    pkcs11.DataLenRange,
    pkcs11.DeviceMemory,
    pkcs11.FunctionCancelled,
    pkcs11.PublicKeyInvalid,
)
_OUT_OF_ORDER = (*_GONE, pkcs11.DeviceError, pkcs11.DeviceRemoved, pkcs11.HostMemory, pkcs11.PinLocked)


def is_refusal(error: pkcs11.PKCS11Error) -> bool:
    """Whether it says, beyond doubt, that the token will not do this."""
    return isinstance(error, _CANNOT) or _code(error) in _CANNOT_BY_CODE


def is_vendor_defined(error: pkcs11.PKCS11Error) -> bool:
    return _code(error) >= _CKR_VENDOR_DEFINED


def may_be_refusal(error: pkcs11.PKCS11Error) -> bool:
    """Such a value is a refusal if the session still works, and a fault if it does not."""
    return isinstance(error, _DOUBTFUL) or is_vendor_defined(error)


def may_be_about_data(error: pkcs11.PKCS11Error) -> bool:
    """Tokens report bad padding with all sorts of values."""
    other = (
        *WRONG_PIN,
        *_UNUSABLE_PIN,
        *_GONE,
        pkcs11.DeviceRemoved,
        pkcs11.PinLocked,
        pkcs11.UserNotLoggedIn,
    )
    return not isinstance(error, other) and not is_refusal(error)


@contextmanager
def unless_declined() -> Iterator[list[pkcs11.PKCS11Error]]:
    """For a step that has an alternative. If it fails and the device is not at fault, the list has the error.

    Modules turn down a template with any value up to CKR_GENERAL_ERROR.
    """
    declined: list[pkcs11.PKCS11Error] = []
    try:
        yield declined
    except _OUT_OF_ORDER:
        raise
    except pkcs11.PKCS11Error as error:
        declined.append(error)


def refusal(error: pkcs11.PKCS11Error, what: str) -> Unsuitable:
    return Unsuitable(
        "TOKEN_CANNOT", tr("{what} The token answered {failure}.", what=what, failure=name(error))
    )


def translate(error: pkcs11.PKCS11Error, counter: PinCounter | None) -> AgentError:
    """`counter` is the token's after a wrong PIN, if it could be read."""
    if isinstance(error, WRONG_PIN):
        tries = {PinCounter.BLOCKED: 0, PinCounter.LAST_TRY: 1}.get(counter) if counter else None
        return PinError("PIN_INCORRECT", tr("The token rejected the PIN."), field="pin", pin_tries_left=tries)
    if isinstance(error, pkcs11.PinLocked):
        return PinCounter.blocked()
    if isinstance(error, _UNUSABLE_PIN):
        return PinError("PIN_EXPIRED", tr("The token's PIN has expired or was never set. Set a new one."))
    if is_refusal(error):
        return refusal(error, tr("The token does not allow this."))
    if isinstance(error, pkcs11.SessionCount):
        return Unavailable(
            "TOKEN_GONE", tr("The token has no session to spare. Lower `workers` in the settings.")
        )
    if isinstance(error, _GONE):
        return Unavailable(
            "TOKEN_GONE", tr("The token or its session is not there ({failure}).", failure=name(error))
        )
    return Unavailable("TOKEN_FAULT", tr("The token failed ({failure}).", failure=name(error)))


def name(error: Exception) -> str:
    if code := _code(error):
        return _CANNOT_BY_CODE.get(code, f"0x{code:X}")
    return str(error) or type(error).__name__


def _code(error: Exception) -> int:
    """The return value, which the binding gives only in its message, and only if it has no class for it."""
    match = re.fullmatch(r"Unmapped error code (0x[0-9a-f]+)", str(error))
    return int(match[1], 16) if match else 0
