"""SigningService."""

from collections.abc import AsyncIterator
from contextlib import aclosing

from jitsuin._language import tr
from jitsuin.v1 import signing_pb2 as pb
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.service.signing.job import SigningJob, documents_of, number_of
from jitsuin_agent.service.signing.stream import Batch, refuse_each
from jitsuin_agent.settings.rights import Right


class Signing(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["SigningService"]

    @rpc(Right.SIGN, "sign", audited=True)
    async def Sign(self, request: pb.SignRequest, call: Call) -> pb.SignResponse:
        call.key_name = request.options.key
        upload = Upload(call, documents_of(request.item))
        await upload.receive(None)
        call.digest = upload.known_digest
        request.options.reference = request.item.reference or request.options.reference
        job = await SigningJob.open(call, request.options)
        signed = await job.sign(request.item, upload, number_of(request.item, 0))
        data = signed.data
        return pb.SignResponse(
            error=await signed.failure(call, keep_unfinished=job.keep_unfinished),
            signature=data if isinstance(data, bytes) else b"".join([chunk async for chunk in data.chunks()]),
            content_offset=signed.content_offset,
            level=signed.level,
            warnings=signed.warnings,
        )

    @rpc(Right.SIGN, "sign", audited=True)
    async def SignStream(
        self, requests: AsyncIterator[pb.SignStreamRequest], call: Call
    ) -> AsyncIterator[pb.SignStreamResponse]:
        first = await anext(requests, None)
        if first is None or not first.HasField("options"):
            raise BadInput("STREAM_MALFORMED", tr("The stream must start with its options."), field="options")
        try:
            responses = Batch(call, await SigningJob.open(call, first.options)).run(requests)
        except AgentError as error:
            if not error.shared:
                raise
            responses = refuse_each(requests, await call.report(error))
        async with aclosing(responses):
            async for response in responses:
                yield response
