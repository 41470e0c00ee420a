"""Every failure that the agent reports. The class says what a caller can do; the reason says what happened.

raise BadInput("DER_MALFORMED", "The file ends inside a value at byte 12. Copy it again.", field="file")
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One thing to tell about an input: a fault, a warning, or a departure from a specification."""

    reason: str
    message: str
    field: str = ""
    character: str = ""
    position: int = 0
    """Counted in characters from 1, or 0 when no single character is meant."""
    suggestion: str = ""


class AgentError(Exception):
    """A failure with a stable reason code, and a one-line message: the thing, the cause and the way out."""

    shared = False
    """Whether the rest of its batch fails with it."""
    recorded = False
    """Whether the audit log has it already, as when a request is repeated."""

    def __init__(
        self,
        reason: str,
        message: str,
        *,
        field: str = "",
        faults: Sequence[Finding] = (),
        pin_tries_left: int | None = None,
        retry_at: datetime | None = None,
    ) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
        self.field = field
        self.faults = tuple(faults)
        self.pin_tries_left = pin_tries_left
        self.retry_at = retry_at

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors cross from worker processes, and the default would drop the reason.
        return type(self), (self.reason, self.message), self.__dict__


class BadInput(AgentError):
    """The request is malformed or past a limit."""


class NotFound(AgentError):
    """The key, token or certificate does not exist, as far as this caller may know."""


class AlreadyExists(AgentError):
    """Doing this would overwrite something."""


class Unsuitable(AgentError):
    """The request is well formed, but this key, certificate or configuration cannot serve it."""


class Refused(AgentError):
    """The caller lacks the right, or the registrar said no."""


class PinError(AgentError):
    """A PIN is needed, wrong or blocked."""


class Unavailable(AgentError):
    """A token or remote service cannot be used now. Nothing was done."""


class Overloaded(AgentError):
    """A queue is full or a rate limit was reached. Nothing was done."""


class InvalidSignature(AgentError):
    """The work needs a signature that verifies, and this one does not."""


class Indeterminate(AgentError):
    """The evidence needed for the work is missing, or does not exist yet."""


class OutcomeUnknown(AgentError):
    """The work may or may not have been done, so it must not be repeated blindly."""


@contextmanager
def blame(field: str) -> Iterator[None]:
    """Name `field` as the one at fault in any input error that names none."""
    try:
        yield
    except (BadInput, NotFound, AlreadyExists, Unsuitable) as error:
        error.field = error.field or field
        raise
