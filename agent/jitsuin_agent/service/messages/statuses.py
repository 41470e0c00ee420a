"""The one place where an error becomes a gRPC status and an Error message."""

from typing import NoReturn
from urllib.parse import quote

from grpc import StatusCode

from jitsuin.v1 import common_pb2
from jitsuin_agent import errors
from jitsuin_agent.documents.messages.common import findings, timestamp
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.serving.identity import Context

_KINDS = {
    errors.BadInput: (common_pb2.ERROR_KIND_BAD_INPUT, StatusCode.INVALID_ARGUMENT),
    errors.NotFound: (common_pb2.ERROR_KIND_NOT_FOUND, StatusCode.NOT_FOUND),
    errors.AlreadyExists: (common_pb2.ERROR_KIND_ALREADY_EXISTS, StatusCode.ALREADY_EXISTS),
    errors.Unsuitable: (common_pb2.ERROR_KIND_UNSUITABLE, StatusCode.FAILED_PRECONDITION),
    errors.Refused: (common_pb2.ERROR_KIND_REFUSED, StatusCode.PERMISSION_DENIED),
    errors.PinError: (common_pb2.ERROR_KIND_PIN, StatusCode.PERMISSION_DENIED),
    errors.Unavailable: (common_pb2.ERROR_KIND_UNAVAILABLE, StatusCode.UNAVAILABLE),
    errors.Overloaded: (common_pb2.ERROR_KIND_OVERLOADED, StatusCode.RESOURCE_EXHAUSTED),
    errors.InvalidSignature: (common_pb2.ERROR_KIND_INVALID_SIGNATURE, StatusCode.FAILED_PRECONDITION),
    errors.Indeterminate: (common_pb2.ERROR_KIND_INDETERMINATE, StatusCode.FAILED_PRECONDITION),
    errors.OutcomeUnknown: (common_pb2.ERROR_KIND_OUTCOME_UNKNOWN, StatusCode.UNKNOWN),
    AgentError: (common_pb2.ERROR_KIND_INTERNAL, StatusCode.INTERNAL),
}
# Clients refuse trailers of over 8 KiB by default, and then lose the status too.
_MAX_STATUS_BYTES = 600
_MAX_MESSAGE_BYTES = 1500
_MAX_ERROR_BYTES = 4200


def _kind(error: AgentError) -> tuple[common_pb2.ErrorKind.ValueType, StatusCode]:
    return next(_KINDS[kind] for kind in type(error).__mro__ if kind in _KINDS)


def error_message(error: AgentError) -> common_pb2.Error:
    return common_pb2.Error(
        kind=_kind(error)[0],
        reason=error.reason,
        message=error.message.encode(errors="backslashreplace").decode(),
        field=error.field,
        faults=findings(error.faults),
        pin_tries_left=error.pin_tries_left,
        retry_at=timestamp(error.retry_at),
    )


async def abort(context: Context, error: AgentError) -> NoReturn:
    message = error_message(error)
    message.message = _shorten(message.message, _MAX_MESSAGE_BYTES)
    message.field = _shorten(message.field, 100)
    _drop_faults_to_fit(message)
    trailers: list[tuple[str, str | bytes]] = [("jitsuin-reason", error.reason)]
    if message.field:
        trailers.append(("jitsuin-field", quote(message.field, safe="[]")))
    trailers.append(("jitsuin-error-bin", message.SerializeToString()))
    await context.abort(_kind(error)[1], _shorten(message.message, _MAX_STATUS_BYTES), tuple(trailers))


def _shorten(text: str, size: int) -> str:
    encoded = text.encode()
    return text if len(encoded) <= size else encoded[:size].decode(errors="ignore") + "…"


def _drop_faults_to_fit(message: common_pb2.Error) -> None:
    """Drop faults from the end, but the first of each field last of all."""
    faults = list(message.faults)
    fields = [fault.field for fault in faults]
    by_need = sorted(range(len(faults)), key=lambda index: fields.index(fields[index]) != index)
    del message.faults[:]
    room, kept = _MAX_ERROR_BYTES - message.ByteSize(), []
    for index in by_need:
        room -= faults[index].ByteSize() + 3
        if room < 0:
            break
        kept.append(index)
    message.faults.extend(faults[index] for index in sorted(kept))
    message.faults_omitted = len(faults) - len(kept)
