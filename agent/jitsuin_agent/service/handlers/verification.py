"""VerificationService."""

from collections.abc import AsyncIterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeVar

from jitsuin.v1 import verification_pb2 as pb
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.documents import formats
from jitsuin_agent.documents.formats.base import Received
from jitsuin_agent.documents.messages.common import findings, level_value, read_level
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service import validation
from jitsuin_agent.service.serving import uploads
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right

Request = TypeVar("Request", pb.VerifyRequest, pb.ExtendRequest, pb.ListContentsRequest)


class Verification(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["VerificationService"]

    @rpc(Right.INSPECT, "verify")
    async def Verify(self, requests: AsyncIterator[pb.VerifyRequest], call: Call) -> pb.VerifyResponse:
        start = (await _first(requests)).start
        received, caller = await _receive(call, start, requests), call.caller

        def verify() -> pb.VerifyResponse:
            validator = validation.validator(call.agent, start.trust, caller)
            signatures = formats.recognise(received.signature).gather(
                received, validator.certificates, ask_for_contents=start.ask_for_contents
            )
            return pb.VerifyResponse(report=report_message(validator.validate(signatures)))

        return await call.in_thread(verify)

    @rpc(Right.SIGN, "extend")
    async def Extend(
        self, requests: AsyncIterator[pb.ExtendRequest], call: Call
    ) -> AsyncIterator[pb.ExtendResponse]:
        start = (await _first(requests)).start
        level, extender = (
            read_level(start.level),
            await call.in_thread(validation.extender, call.agent, start.trust, call.caller),
        )
        received = replace(await _receive(call, start, requests), signature_id=start.signature_id)
        written = await call.in_thread(
            lambda: formats.recognise(received.signature).extend(received, level, extender)
        )
        await call.record(Outcome.DONE, target=level.value)
        for chunk in written.chunks():
            yield pb.ExtendResponse(chunk=chunk)
        summary = pb.ExtendSummary(level=level_value(written.level), warnings=findings(written.findings))
        yield pb.ExtendResponse(summary=summary)

    @rpc(Right.INSPECT, "list_contents")
    async def ListContents(
        self, requests: AsyncIterator[pb.ListContentsRequest], call: Call
    ) -> pb.ListContentsResponse:
        start, keep = (await _first(requests)).start, call.resources.enter_context(ExitStack())
        (signature,) = await uploads.receive(call, [start.signature], requests, keep)
        return pb.ListContentsResponse(names=await call.in_thread(formats.content_names, signature))


async def _first(requests: AsyncIterator[Request]) -> Request:
    first = await anext(requests, None)
    if first is None or not first.HasField("start"):
        raise BadInput("STREAM_MALFORMED", "The stream must begin with its start message.", field="start")
    return first


async def _receive(
    call: Call, start: pb.VerifyStart | pb.ExtendStart, rest: AsyncIterator[uploads.Chunked]
) -> Received:
    keep = call.resources.enter_context(ExitStack())
    (signature,) = await uploads.receive(call, [start.signature], rest, keep)
    return Received(signature, await uploads.receive(call, start.contents, rest, keep))
