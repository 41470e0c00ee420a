"""SigningService."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, aclosing

from jitsuin.v1 import signing_pb2 as pb
from jitsuin_agent.documents.messages.common import findings, level_value
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.serving import uploads
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.service.signing.job import SigningJob, documents_of
from jitsuin_agent.service.signing.stream import Batch
from jitsuin_agent.settings.rights import Right


class Signing(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["SigningService"]

    @rpc(Right.SIGN, "sign", audited=True)
    async def Sign(self, request: pb.SignRequest, call: Call) -> pb.SignResponse:
        call.key_name = request.options.key
        keep = call.resources.enter_context(ExitStack())
        contents = await uploads.receive(call, documents_of(request.item), None, keep)
        call.digest = next((str(digest) for content in contents for digest in content.digests), "")
        signed = await (await SigningJob.open(call, request.options)).sign(request.item, contents)
        return pb.SignResponse(
            signature=b"".join(signed.pieces),
            content_offset=signed.content_offset,
            level=level_value(signed.level),
            warnings=findings(signed.findings),
        )

    @rpc(Right.SIGN, "sign", audited=True)
    async def SignStream(
        self, requests: AsyncIterator[pb.SignStreamRequest], call: Call
    ) -> AsyncIterator[pb.SignStreamResponse]:
        first = await anext(requests, None)
        if first is None or not first.HasField("options"):
            raise BadInput("STREAM_MALFORMED", "The stream must start with its options.", field="options")
        batch = Batch(call, await SigningJob.open(call, first.options))
        async with aclosing(batch.run(requests)) as responses:
            async for response in responses:
                yield response
