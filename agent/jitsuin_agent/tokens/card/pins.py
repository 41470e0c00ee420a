"""The rules for a card's PINs: their form, when one may be sent, and what to say when one fails."""

import re
import string

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, PinError
from jitsuin_agent.tokens.card.facts import Role
from jitsuin_agent.tokens.pin_rules import ALLOW_LAST_TRY

# Not NFKC or str.upper, which would also turn ① into 1 and ß into SS.
_AS_ON_THE_CARD = {
    ord(character) + width: character.upper()
    for character in string.ascii_letters + string.digits
    for width in (0, ord("Ａ") - ord("A"))
}
_FORMS = {
    Role.SIGN: (re.compile("[A-Z0-9]{6,16}"), tr("(署名用パスワード) has 6 to 16 letters and digits")),
    Role.AUTH: (re.compile("[0-9]{4}"), tr("(利用者証明用暗証番号) has 4 digits")),
}
_RESET = tr("Its holder must have it reset at the city office.")


def normalise(typed: str) -> str:
    return typed.strip().translate(_AS_ON_THE_CARD)


def checked(role: Role, typed: str, field: str = "pin") -> str:
    """`typed` as the card wants it. A PIN that cannot be right never costs a try."""
    value = normalise(typed)
    form, rule = _FORMS[role]
    if form.fullmatch(value):
        return value
    other = next((other for other in Role if _FORMS[other][0].fullmatch(value)), None)
    hint = (
        tr(
            " It has the form of the {pin_name}, which is for the key {other}.",
            pin_name=other.pin_name,
            other=other.value,
        )
        if other
        else ""
    )
    raise BadInput(
        "PIN_MALFORMED",
        tr(
            "The card's {pin_name} {rule}, so this was not sent.{hint}",
            pin_name=role.pin_name,
            rule=rule,
            hint=hint,
        ),
        field=field,
    )


def reason_to_withhold(role: Role, tries: int | None, *, allow_last_try: bool) -> PinError | None:
    """Why no PIN may be sent while the card's counter reads `tries`."""
    if tries is None:
        return PinError(
            "PIN_COUNTER_UNKNOWN",
            tr(
                "The card does not say how many tries its {pin_name} has left, so none was sent. "
                "It may never have been set: ask at the city office.",
                pin_name=role.pin_name,
            ),
        )
    if tries == 0:
        return PinError(
            "PIN_BLOCKED",
            tr("The card's {pin_name} is blocked. {reset}", pin_name=role.pin_name, reset=_RESET),
            pin_tries_left=0,
        )
    if tries == 1 and not allow_last_try:
        return PinError(
            "PIN_LAST_TRY",
            tr(
                "One more wrong {pin_name} blocks the card, so none was sent. "
                "If you are sure of it, use {option}.",
                option=ALLOW_LAST_TRY,
                pin_name=role.pin_name,
            ),
            pin_tries_left=1,
        )
    return None


def last_try_not_for_held(role: Role) -> PinError:
    return PinError(
        "PIN_LAST_TRY",
        tr(
            "One more wrong {pin_name} blocks the card, so the held one was not sent. "
            "If you are sure of it, give it again with `jitsuin unlock --allow-last-try`.",
            pin_name=role.pin_name,
        ),
        pin_tries_left=1,
    )


def rejected(role: Role, tries: int) -> PinError:
    if not tries:
        message = tr(
            "The card rejected the {pin_name}, which is now blocked. {reset}",
            pin_name=role.pin_name,
            reset=_RESET,
        )
        return PinError("PIN_BLOCKED", message, pin_tries_left=0)
    left = (
        tr("1 try is left before it is blocked.")
        if tries == 1
        else tr("{tries} tries are left before it is blocked.", tries=tries)
    )
    message = tr("The card rejected the {pin_name}. {left}", pin_name=role.pin_name, left=left)
    return PinError("PIN_INCORRECT", message, pin_tries_left=tries)


def unanswered(role: Role, tries: int | None) -> PinError:
    return PinError(
        "PIN_UNANSWERED",
        tr(
            "The card gave no verdict on the {pin_name}, which may have cost a try and is not sent again. "
            "`jitsuin card status` shows the tries left.",
            pin_name=role.pin_name,
        ),
        pin_tries_left=tries,
    )


def superseded(role: Role) -> PinError:
    return PinError(
        "PIN_CHANGED",
        tr("The card's {pin_name} was changed meanwhile. Use the new one.", pin_name=role.pin_name),
    )
