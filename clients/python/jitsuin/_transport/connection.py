"""Making calls: deadlines, retries of what is safe to repeat, and gRPC failures as exceptions by cause."""

import os
import random
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message

from jitsuin import errors
from jitsuin._language import ENGLISH, first_known, tr
from jitsuin._transport import cancellation, deadline
from jitsuin._transport.channel import Endpoint
from jitsuin.v1 import common_pb2

R = TypeVar("R", bound=Message)
T = TypeVar("T")

MAX_MESSAGE = 16 << 20
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0
_JITTER = 1.25
_HAS_TIMESTAMP_SERVICE = b"\x0a\x1bjitsuin.v1.TimestampService"
"""A HealthCheckRequest for a service that came with version 0.2."""
_PASSING = ("AGENT_UNREACHABLE", "AGENT_LOST", "AGENT_STOPPING", "AUDIT_UNWRITABLE", "STREAM_IDLE", "TOKEN_")


def _method(request_type: type[Message]) -> Any:
    """Each method has a request type of its own."""
    descriptor: Any = request_type.DESCRIPTOR
    services = descriptor.file.services_by_name.values()
    return next(
        method for service in services for method in service.methods if method.input_type is descriptor
    )


def _path(request_type: type[Message]) -> str:
    method = _method(request_type)
    return f"/{method.containing_service.full_name}/{method.name}"


def _is_repeatable(request_type: type[Message]) -> bool:
    from google.protobuf import descriptor_pb2  # noqa: F401 (GetOptions needs it loaded)

    return bool(_method(request_type).GetOptions().idempotency_level)


def new_request_id() -> str:
    return os.urandom(16).hex()


def _serialize(message: Message) -> bytes:
    return message.SerializeToString()


def _pause_after(failures: int) -> float:
    return min(_FIRST_PAUSE * 2.0 ** min(failures - 1, 16), _LONGEST_PAUSE)


class Connection:
    def __init__(
        self, endpoint: Endpoint, timeout: float, retries: int, deadline: float | None, language: str | None
    ) -> None:
        self.timeout = timeout
        self.deadline = deadline
        self._endpoint = endpoint
        self._retries = retries
        asked = first_known([language or ENGLISH])
        self._metadata = (("accept-language", asked),) if asked != ENGLISH else None
        self._channel = endpoint.open()
        self._unary: dict[type[Message], Any] = {}

    def close(self) -> None:
        self._channel.close()

    def call(
        self, request: Message, response_type: type[R], *, extra_seconds: float = 0, once: bool = False
    ) -> R:
        """Make a unary call. It is never repeated if it has a `pin`, or if `once` is set."""
        kind, data = type(request), request.SerializeToString()
        if len(data) > MAX_MESSAGE:
            raise errors.BadInput(
                "TOO_LARGE", tr("A request may have {limit:,} bytes; this has more.", limit=MAX_MESSAGE)
            )
        if kind not in self._unary:
            self._unary[kind] = self._channel.unary_unary(_path(kind), None, response_type.FromString)

        def attempt() -> R:
            method, seconds = self._unary[kind], deadline.limit(self.timeout + extra_seconds)
            response: R
            try:
                if scope := cancellation.current():
                    with scope.calling(
                        lambda: method.future(data, timeout=seconds, metadata=self._metadata)
                    ) as call:
                        response = call.result()
                else:
                    # A call that nobody can cancel is faster, as it needs no second thread.
                    response = method(data, timeout=seconds, metadata=self._metadata)
            except grpc.RpcError as failure:
                raise self._explain(failure, kind) from None
            return response

        has_pin = "pin" in kind.DESCRIPTOR.fields_by_name and request.HasField("pin")
        return self.repeating(attempt, lambda: not once and not has_pin and _is_repeatable(kind))

    def stream(
        self,
        kind: type[Message],
        requests: Iterator[Message],
        response_type: type[R],
        *,
        extra_seconds: float = 0,
    ) -> Iterator[R]:
        """Make a call that streams requests of type `kind`, once. gRPC reads `requests` in another thread.

        It also serves a method with a single response.
        """
        raised: list[Exception] = []

        def guarded() -> Iterator[Message]:
            try:
                yield from requests
            except Exception as error:
                # Raising it here would have gRPC log it and report only UNKNOWN.
                raised.append(error)

        method = self._channel.stream_stream(_path(kind), _serialize, response_type.FromString)
        try:
            with cancellation.current_or_new().calling(
                lambda: method(
                    guarded(), timeout=deadline.limit(self.timeout + extra_seconds), metadata=self._metadata
                )
            ) as responses:
                yield from responses
        except grpc.RpcError as failure:
            if not raised:
                raise self._explain(failure, kind) from None
        if raised:
            raise raised[0]

    def require_newer_agent(self) -> None:
        """Refuse an agent of version 0.1, which would ignore a newer field and sign without it."""
        check: Any = self._channel.unary_unary("/grpc.health.v1.Health/Check")
        try:
            check(_HAS_TIMESTAMP_SERVICE, timeout=deadline.limit(self.timeout))
        except grpc.RpcError as failure:
            # The call that follows explains any other failure.
            if failure.code() is grpc.StatusCode.NOT_FOUND:
                raise errors.Unavailable(
                    "AGENT_TOO_OLD",
                    tr(
                        "The agent at {address} would ignore one of these options. Upgrade it, and restart it.",
                        address=self._endpoint.address,
                    ),
                ) from None

    def repeating(self, attempt: Callable[[], T], safe: Callable[[], bool] = lambda: True) -> T:
        """Run `attempt` again after a passing failure, if that is `safe`."""
        failures = 0
        while True:
            try:
                return attempt()
            except errors.Error as error:
                failures += 1
                if not (self.worth_repeating(error, failures) and safe()):
                    raise
                self.pause(failures)

    def worth_repeating(self, error: errors.Error, failures: int) -> bool:
        if failures > self._retries or not isinstance(error, errors.Unavailable) or error.unfinished:
            return False
        if deadline.seconds_left() <= _pause_after(failures) * _JITTER:
            return False
        socket = self._endpoint.socket
        if socket and (not os.path.exists(socket) or os.path.isdir(socket)):
            return False
        return isinstance(error, errors.Overloaded) or error.reason.startswith(_PASSING)

    def pause(self, failures: int) -> None:
        # Chance keeps clients that lost one agent together from coming back together.
        cancellation.current_or_new().sleep(_pause_after(failures) * random.uniform(1, _JITTER))

    def _explain(self, failure: Any, kind: type[Message]) -> errors.Error:
        for name, value in failure.trailing_metadata() or ():
            if name == "jitsuin-error-bin":
                try:
                    return errors.from_message(common_pb2.Error.FromString(value))
                except DecodeError:
                    break
        code, details, address = (
            failure.code(),
            " ".join((failure.details() or "").split()),
            self._endpoint.address,
        )
        if code is grpc.StatusCode.UNIMPLEMENTED:
            return errors.Unavailable(
                "AGENT_TOO_OLD", tr("The agent at {address} lacks this call. Upgrade it.", address=address)
            )
        if code is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
            return errors.BadInput("TOO_LARGE", tr("A message is too large: {details}", details=details))
        if code is grpc.StatusCode.UNAVAILABLE and not _was_connected(details):
            return self._endpoint.explain_no_connection(details)
        if code is grpc.StatusCode.DEADLINE_EXCEEDED:
            reason, message = (
                "AGENT_TIMEOUT",
                tr("The agent at {address} did not answer in time.", address=address),
            )
        else:
            reason, message = (
                "AGENT_LOST",
                tr(
                    "The call to the agent at {address} was cut off ({details}).",
                    address=address,
                    details=details,
                ),
            )
        if _is_repeatable(kind):
            return errors.Unavailable(reason, message)
        return errors.OutcomeUnknown(
            reason, tr("{message} It may or may not have done the work: check first.", message=message)
        )


def _was_connected(details: str) -> bool:
    """gRPC has no code for a call that never left, only these words."""
    # not for translation
    never_left = ("failed to connect", "connections to all backends", "resol", "empty address list")
    return not any(words in details for words in never_left)
