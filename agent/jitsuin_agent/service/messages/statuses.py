"""The one place where an error becomes a gRPC status."""

from typing import NoReturn
from urllib.parse import quote

from grpc import StatusCode

from jitsuin.v1 import common_pb2
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.serving.identity import Context

_STATUSES = {
    common_pb2.ERROR_KIND_BAD_INPUT: StatusCode.INVALID_ARGUMENT,
    common_pb2.ERROR_KIND_NOT_FOUND: StatusCode.NOT_FOUND,
    common_pb2.ERROR_KIND_ALREADY_EXISTS: StatusCode.ALREADY_EXISTS,
    common_pb2.ERROR_KIND_UNSUITABLE: StatusCode.FAILED_PRECONDITION,
    common_pb2.ERROR_KIND_REFUSED: StatusCode.PERMISSION_DENIED,
    common_pb2.ERROR_KIND_PIN: StatusCode.PERMISSION_DENIED,
    common_pb2.ERROR_KIND_UNAVAILABLE: StatusCode.UNAVAILABLE,
    common_pb2.ERROR_KIND_OVERLOADED: StatusCode.RESOURCE_EXHAUSTED,
    common_pb2.ERROR_KIND_INVALID_SIGNATURE: StatusCode.FAILED_PRECONDITION,
    common_pb2.ERROR_KIND_INDETERMINATE: StatusCode.FAILED_PRECONDITION,
    common_pb2.ERROR_KIND_OUTCOME_UNKNOWN: StatusCode.UNKNOWN,
    common_pb2.ERROR_KIND_INTERNAL: StatusCode.INTERNAL,
}
# Clients refuse trailers of over 8 KiB by default, and then lose the status too.
_MAX_STATUS_BYTES = 600
_MAX_MESSAGE_BYTES = 1500
_MAX_ERROR_BYTES = 4200


async def abort(context: Context, error: AgentError) -> NoReturn:
    message = error_message(error)
    message.message = _shorten(message.message, _MAX_MESSAGE_BYTES)
    message.field = _shorten(message.field, 100)
    _drop_faults_to_fit(message)
    trailers: list[tuple[str, str | bytes]] = [("jitsuin-reason", error.reason)]
    if message.field:
        trailers.append(("jitsuin-field", quote(message.field, safe="[]")))
    trailers.append(("jitsuin-error-bin", message.SerializeToString()))
    await context.abort(
        _STATUSES[message.kind], _shorten(message.message, _MAX_STATUS_BYTES), tuple(trailers)
    )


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
