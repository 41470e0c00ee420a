"""Exceptions by cause. Catch a class to decide what to do, and read `reason` for exactly what happened."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path

    from jitsuin.v1 import common_pb2, report_pb2


class Error(Exception):
    """Any failure. Raised as itself, it is a fault inside the agent."""

    report: "report_pb2.VerificationReport | None" = None
    """From `verify_or_raise`, the report of the file that is not valid."""
    unfinished: bytes | None = None
    """The signature's file, if it got a time-stamp and could not be raised further. `extend` can finish it."""
    unfinished_contents: "Sequence[Path]" = ()
    """The files that `unfinished` signs and does not hold."""
    shared = False
    """In a batch, whether the cause is not this document's own, so that the rest were not tried."""

    def __init__(
        self,
        reason: str,
        message: str,
        *,
        field: str = "",
        faults: "Sequence[common_pb2.Finding]" = (),
        faults_omitted: int = 0,
        pin_tries_left: int | None = None,
        retry_at: datetime | None = None,
    ) -> None:
        super().__init__(message)
        self.reason = reason
        """A stable code, such as KEY_NOT_FOUND."""
        self.message = message
        self.field = field
        """The request field at fault, if there is one."""
        self.faults = tuple(faults)
        """Each fault, when one request has several."""
        self.faults_omitted = faults_omitted
        """How many more there were than an error has room for."""
        self.pin_tries_left = pin_tries_left
        self.retry_at = retry_at

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reason, self.message), self.__dict__


class BadInput(Error):
    """The request, or a file that it names, is malformed or past a limit."""


class NotFound(BadInput):
    """No such key, token or certificate, as far as this client may know."""


class AlreadyExists(BadInput):
    """The call would overwrite a key, a certificate or a file."""


class Unsuitable(BadInput):
    """This key, certificate or configuration cannot serve the request."""


class Refused(Error):
    """The client lacks the right, or the registrar said no."""


class PinError(Refused):
    """A PIN is needed, wrong or blocked. Ask a person; never try again by program."""


class Unavailable(Error):
    """The agent, a token or a remote service cannot be used now."""


class Overloaded(Unavailable):
    """A queue is full or a rate limit was reached."""


class OutcomeUnknown(Error):
    """The work may or may not have been done. Check before repeating it."""


class InvalidSignature(Error):
    """The work needs a signature that verifies, and this one does not."""


class Indeterminate(Error):
    """Evidence is missing or does not exist yet. `retry_at` may say when it will."""


_CLASSES: dict[str, type[Error]] = {
    "ERROR_KIND_BAD_INPUT": BadInput,
    "ERROR_KIND_NOT_FOUND": NotFound,
    "ERROR_KIND_ALREADY_EXISTS": AlreadyExists,
    "ERROR_KIND_UNSUITABLE": Unsuitable,
    "ERROR_KIND_REFUSED": Refused,
    "ERROR_KIND_PIN": PinError,
    "ERROR_KIND_UNAVAILABLE": Unavailable,
    "ERROR_KIND_OVERLOADED": Overloaded,
    "ERROR_KIND_INVALID_SIGNATURE": InvalidSignature,
    "ERROR_KIND_INDETERMINATE": Indeterminate,
    "ERROR_KIND_OUTCOME_UNKNOWN": OutcomeUnknown,
}


def from_message(message: "common_pb2.Error") -> Error:
    from jitsuin.v1.common_pb2 import ErrorKind

    names = {number: name for name, number in ErrorKind.items()}
    error = _CLASSES.get(names.get(message.kind, ""), Error)(
        message.reason,
        message.message,
        field=message.field,
        faults=message.faults,
        faults_omitted=message.faults_omitted,
        pin_tries_left=message.pin_tries_left if message.HasField("pin_tries_left") else None,
        retry_at=message.retry_at.ToDatetime(UTC) if message.HasField("retry_at") else None,
    )
    error.shared = message.shared
    return error


def with_unfinished(message: "common_pb2.Error", file: bytes, contents: "Sequence[Path]") -> Error:
    error = from_message(message)
    error.unfinished, error.unfinished_contents = file or None, tuple(contents)
    return error


def to_message(error: Error) -> "common_pb2.Error":
    from jitsuin.v1 import common_pb2

    kind = next((name for name, kind in _CLASSES.items() if kind is type(error)), "ERROR_KIND_INTERNAL")
    message = common_pb2.Error(
        kind=common_pb2.ErrorKind.Value(kind),
        reason=error.reason,
        message=error.message.encode(errors="backslashreplace").decode(),
        field=error.field,
        faults=error.faults,
        faults_omitted=error.faults_omitted,
        pin_tries_left=error.pin_tries_left,
        shared=error.shared,
    )
    if error.retry_at:
        message.retry_at.FromDatetime(error.retry_at)
    return message
