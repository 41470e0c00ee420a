"""What a module's return values mean to the agent."""

import pkcs11

from jitsuin_agent.errors import AgentError, PinError, Unavailable, Unsuitable
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter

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
    pkcs11.UserAlreadyLoggedIn,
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
NOT_ABOUT_DATA = (
    *WRONG_PIN,
    *_UNUSABLE_PIN,
    *_GONE,
    *_CANNOT,
    pkcs11.DeviceRemoved,
    pkcs11.PinLocked,
    pkcs11.UserNotLoggedIn,
)


def translate(error: pkcs11.PKCS11Error, counter: PinCounter | None) -> AgentError:
    """`counter` is the token's after a wrong PIN, if it could be read."""
    if isinstance(error, WRONG_PIN):
        tries = {PinCounter.BLOCKED: 0, PinCounter.LAST_TRY: 1}.get(counter) if counter else None
        return PinError("PIN_INCORRECT", "The token rejected the PIN.", field="pin", pin_tries_left=tries)
    if isinstance(error, pkcs11.PinLocked):
        return PinCounter.blocked()
    if isinstance(error, _UNUSABLE_PIN):
        return PinError("PIN_EXPIRED", "The token's PIN has expired or was never set. Set a new one.")
    if isinstance(error, _CANNOT):
        return Unsuitable("TOKEN_CANNOT", f"The token does not allow this ({name(error)}).")
    if isinstance(error, pkcs11.SessionCount):
        return Unavailable(
            "TOKEN_GONE", "The token has no session to spare. Lower `workers` in the settings."
        )
    if isinstance(error, _GONE):
        return Unavailable("TOKEN_GONE", f"The token or its session is not there ({name(error)}).")
    return Unavailable("TOKEN_FAULT", f"The token failed ({name(error)}).")


def name(error: Exception) -> str:
    return str(error) or type(error).__name__
