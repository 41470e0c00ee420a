"""The agent's errors as Error messages, and back."""

import re

from jitsuin._language import localise
from jitsuin.v1 import common_pb2
from jitsuin_agent import errors
from jitsuin_agent.documents.messages.common import findings, read_time, timestamp
from jitsuin_agent.errors import AgentError, Finding

_KINDS = {
    errors.BadInput: common_pb2.ERROR_KIND_BAD_INPUT,
    errors.NotFound: common_pb2.ERROR_KIND_NOT_FOUND,
    errors.AlreadyExists: common_pb2.ERROR_KIND_ALREADY_EXISTS,
    errors.Unsuitable: common_pb2.ERROR_KIND_UNSUITABLE,
    errors.Refused: common_pb2.ERROR_KIND_REFUSED,
    errors.PinError: common_pb2.ERROR_KIND_PIN,
    errors.Unavailable: common_pb2.ERROR_KIND_UNAVAILABLE,
    errors.Overloaded: common_pb2.ERROR_KIND_OVERLOADED,
    errors.InvalidSignature: common_pb2.ERROR_KIND_INVALID_SIGNATURE,
    errors.Indeterminate: common_pb2.ERROR_KIND_INDETERMINATE,
    errors.OutcomeUnknown: common_pb2.ERROR_KIND_OUTCOME_UNKNOWN,
    AgentError: common_pb2.ERROR_KIND_INTERNAL,
}
# A worker has no cause for errors about rights or PINs. One that could send them could get a client to ask for a PIN.
_OF_DOCUMENTS = {
    kind: cls
    for cls, kind in _KINDS.items()
    if cls not in (errors.Refused, errors.PinError, errors.OutcomeUnknown)
}


def error_message(error: AgentError) -> common_pb2.Error:
    return common_pb2.Error(
        kind=next(_KINDS[kind] for kind in type(error).__mro__ if kind in _KINDS),
        reason=error.reason,
        message=localise(error.message).encode(errors="backslashreplace").decode(),
        field=error.field,
        faults=findings(error.faults),
        pin_tries_left=error.pin_tries_left,
        retry_at=timestamp(error.retry_at),
        shared=error.shared,
    )


def read_error(message: common_pb2.Error) -> AgentError:
    """Read a worker's error. One that no document can cause raises ValueError, so that it never reaches the log."""
    if message.kind not in _OF_DOCUMENTS or not re.fullmatch(r"[A-Z0-9_]{1,64}", message.reason):
        raise ValueError("not an error of a document")
    error = _OF_DOCUMENTS[message.kind](
        message.reason,
        message.message,
        field=message.field,
        faults=[
            Finding(one.reason, one.message, one.field, one.character, one.position, one.suggestion)
            for one in message.faults
        ],
        retry_at=read_time(message.retry_at, "retry_at") if message.HasField("retry_at") else None,
    )
    error.shared = message.shared
    return error
