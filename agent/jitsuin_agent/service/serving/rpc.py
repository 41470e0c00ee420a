"""What happens round every handler: identify, authorise, limit, and turn a failure into a record and a status.

    class Keys(Handlers):
        SERVICE = keys_pb2.DESCRIPTOR.services_by_name["KeyService"]

        @rpc(Right.INSPECT, "key.get")
        async def GetKey(self, request: keys_pb2.GetKeyRequest, call: Call) -> keys_pb2.GetKeyResponse: ...

A streamed request is an async iterator, and a streamed response an async generator.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, suppress
from typing import Any, ClassVar, TypeVar

import grpc
from google.protobuf import descriptor_pb2, message_factory
from google.protobuf.message import DecodeError

from jitsuin._language import caller_interface, caller_language, tr
from jitsuin_agent import panics
from jitsuin_agent.documents.messages.value_limit import has_too_many_values
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.messages import statuses
from jitsuin_agent.service.serving import languages
from jitsuin_agent.service.serving.call import Call, Rule
from jitsuin_agent.service.serving.identity import Context, Peer
from jitsuin_agent.service.serving.quota import IdleTime
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.agent import AgentSettings

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

MAX_VALUES = 250_000
_ABORT_SECONDS = 1


class Handlers:
    """The handlers of one service. Each module under `handlers` defines one subclass."""

    SERVICE: ClassVar[Any]


def rpc(
    right: Right, operation: str, *, audited: bool = False, or_approver: bool = False
) -> Callable[[F], F]:
    """Declare the right that a method needs. The agent does not start while a method has none.

    The caller must hold it on some key to get in, and `keyring.open_key` demands it on the key that is used.
    """

    def declare(handler: F) -> F:
        handler.__dict__["rule"] = Rule(right, operation, audited, or_approver)
        return handler

    return declare


def mount(agent: Agent, handlers: Handlers) -> grpc.GenericRpcHandler:
    service = descriptor_pb2.ServiceDescriptorProto()
    handlers.SERVICE.CopyToProto(service)
    routes = {method.name: _Route(agent, handlers, method).handler() for method in service.method}
    return grpc.method_handlers_generic_handler(handlers.SERVICE.full_name, routes)


class _Route:
    def __init__(
        self, agent: Agent, handlers: Handlers, method: descriptor_pb2.MethodDescriptorProto
    ) -> None:
        self._agent = agent
        self._name = method.name
        self._streams_in, self._streams_out = method.client_streaming, method.server_streaming
        self._request_type = message_factory.GetMessageClass(
            handlers.SERVICE.methods_by_name[method.name].input_type
        )
        self._handle = getattr(handlers, method.name)
        self._rule: Rule = self._handle.rule

    def handler(self) -> "grpc.RpcMethodHandler[Any, Any]":
        make = {
            (False, False): grpc.unary_unary_rpc_method_handler,
            (False, True): grpc.unary_stream_rpc_method_handler,
            (True, False): grpc.stream_unary_rpc_method_handler,
            (True, True): grpc.stream_stream_rpc_method_handler,
        }[self._streams_in, self._streams_out]
        return make(self._serve, response_serializer=lambda response: response.SerializeToString())

    async def _serve(self, request: Any, context: Context) -> Any:
        started, outcome = time.monotonic(), "OK"
        caller_language.set(languages.asked_for(context))
        caller_interface.set(languages.interface_of(context))
        call = Call(self._agent, self._rule, Peer(context))
        try:
            try:
                with panics.as_exceptions():
                    return await self._run(request, context, call)
            except Exception as cause:
                if context.done() or isinstance(cause, grpc.aio.BaseError):
                    raise asyncio.CancelledError from None
                error = await call.report(cause)
                outcome = error.reason
            # The status may queue behind responses that the client has not read. Do not wait for that, as gRPC will
            # still send it.
            with suppress(TimeoutError):
                async with asyncio.timeout(_ABORT_SECONDS):
                    await statuses.abort(context, error)
            raise asyncio.CancelledError
        except asyncio.CancelledError:
            outcome = "CANCELLED" if outcome == "OK" else outcome
            raise
        finally:
            seconds = time.monotonic() - started
            self._agent.observe(self._name, outcome, seconds)
            if log.isEnabledFor(level := logging.DEBUG if outcome == "OK" else logging.INFO):
                facts = {"caller": call.caller_name, "method": self._name, "outcome": outcome}
                log.log(level, "call", extra={**facts, "seconds": round(seconds, 4)})

    async def _run(self, request: Any, context: Context, call: Call) -> Any:
        call.admit()
        limits, stream = call.settings.get(AgentSettings), self._streams_in or self._streams_out
        with call.quota.place(limits.max_streams if stream else limits.max_calls, stream=stream):
            async with call.resources:
                try:
                    idle = IdleTime()
                    request = (
                        self._requests(context, call, idle) if self._streams_in else self._parse(request)
                    )
                    if not self._streams_out:
                        return await self._handle(request, call)
                    async with aclosing(self._handle(request, call)) as responses:
                        async for response in responses:
                            async with call.quota.waiting_on_client(limits.idle_seconds, idle):
                                await context.write(response)
                            idle.reset()
                    return None
                finally:
                    call.end()

    async def _requests(self, context: Context, call: Call, idle: IdleTime) -> AsyncIterator[Any]:
        while True:
            seconds = call.settings.get(AgentSettings).idle_seconds
            async with call.quota.waiting_on_client(seconds, idle):
                data = await context.read()
            if not isinstance(data, bytes):
                return
            idle.receive(len(data))
            yield self._parse(data)

    def _parse(self, data: bytes) -> Any:
        if has_too_many_values(data, self._request_type.DESCRIPTOR, MAX_VALUES):
            raise BadInput(
                "TOO_LARGE",
                tr("A message may hold {limit:,} values. Send fewer items in each.", limit=MAX_VALUES),
            )
        try:
            return self._request_type.FromString(data)
        except DecodeError:
            raise BadInput(
                "REQUEST_MALFORMED",
                tr("The request is no {request_type}.", request_type=self._request_type.__name__),
            ) from None
