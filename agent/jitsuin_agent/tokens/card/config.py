"""The settings of a card token."""

from dataclasses import dataclass

MAX_UNLOCK_SECONDS = 12 * 3600


@dataclass(frozen=True)
class CardConfig:
    reader: str = ""
    """Part of a reader's name. With none, every reader is looked at."""
    unlock_seconds: int = 300
    """How long `unlock` holds a PIN when the caller names no time."""
    idle_seconds: float = 5
    """How long a request may leave the card unused before it is logged out."""
    timeout_seconds: float = 30
