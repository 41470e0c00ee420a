"""A PIN, and its message."""

from dataclasses import dataclass, field

from jitsuin.v1 import common_pb2


@dataclass(frozen=True)
class Pin:
    """A PIN with its options. Wherever one is taken, a plain string will do."""

    value: str = field(repr=False)
    allow_last_try: bool = False
    """Send it even if a wrong one would block the token."""


def pin_message(pin: str | Pin | None) -> common_pb2.Pin | None:
    if pin is None:
        return None
    pin = Pin(pin) if isinstance(pin, str) else pin
    return common_pb2.Pin(value=pin.value, allow_last_try=pin.allow_last_try)
