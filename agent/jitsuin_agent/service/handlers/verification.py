"""VerificationService."""

from collections.abc import AsyncIterator
from functools import partial

from jitsuin._language import tr
from jitsuin.v1 import verification_pb2 as pb
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.documents.messages.common import read_level
from jitsuin_agent.documents.messages.errors import read_error
from jitsuin_agent.documents.messages.worker_pb2 import BatchVerifying, Extracting, Job, Verifying
from jitsuin_agent.documents.pool import distrusting
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.broker.revocation import RevocationGrant
from jitsuin_agent.service.keys.coverage import read_reference
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.service.serving.uploads import Upload, first_of
from jitsuin_agent.service.signing.extending import extend_document
from jitsuin_agent.service.signing.request import Request, fingerprint
from jitsuin_agent.settings.rights import Right

MAX_BATCH = 100


class Verification(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["VerificationService"]

    @rpc(Right.INSPECT, "verify")
    async def Verify(self, requests: AsyncIterator[pb.VerifyRequest], call: Call) -> pb.VerifyResponse:
        start = (await first_of(requests)).start
        upload = Upload(call, [start.signature], start.contents)
        await upload.receive(requests)
        job = Job(verify=_verifying(start))
        grants = jobs.Grants(revocation=RevocationGrant(call, start.trust))
        return (await jobs.run(call, job, upload, grants)).verified

    @rpc(Right.INSPECT, "verify")
    async def VerifyBatch(self, request: pb.VerifyBatchRequest, call: Call) -> pb.VerifyBatchResponse:
        if len(request.items) > MAX_BATCH:
            raise BadInput(
                "TOO_LARGE", tr("A batch may have {limit} files to verify.", limit=MAX_BATCH), field="items"
            )
        if any(item.HasField("trust") for item in request.items):
            raise BadInput("FIELD_INVALID", tr("Give `trust` once, for the whole batch."), field="items")
        upload = Upload(
            call, *(group for item in request.items for group in ([item.signature], item.contents))
        )
        await upload.receive(None)
        task, counts = BatchVerifying(trust=request.trust, list_anchors=request.list_anchors), upload.counts
        for number, item in enumerate(request.items):
            task.items.add(document_count=1 + counts[2 * number + 1], verifying=_verifying(item))
        # The call has already been counted against the rate limit, which covers its first file.
        for _ in request.items[1:] if (rate := call.caller.rate_limit) else ():
            await call.quota.pace(rate)
        grants = jobs.Grants(revocation=RevocationGrant(call, request.trust))
        response = (await jobs.run(call, Job(verify_batch=task), upload, grants)).verified_batch
        with distrusting(tr("results that do not fit their batch")):
            for _, result in zip(request.items, response.results, strict=True):
                if not result.HasField("report"):
                    read_error(result.error)
        return response

    @rpc(Right.SIGN, "extend")
    async def Extend(
        self, requests: AsyncIterator[pb.ExtendRequest], call: Call
    ) -> AsyncIterator[pb.ExtendResponse]:
        start = (await first_of(requests)).start
        level, upload = read_level(start.level), Upload(call, [start.signature], start.contents)
        call.facts["reference"] = read_reference(start.reference)
        await upload.receive(requests, Hash.SHA256)
        request = Request(call, start.request_id, start, but=["signature", "contents"])
        signed = await request.once(
            await fingerprint(upload), partial(extend_document, call, start, upload, level)
        )
        error = await signed.failure(call, keep_unfinished=start.keep_unfinished)
        async for chunk in signed.chunks():
            yield pb.ExtendResponse(chunk=chunk, error=error)
        yield pb.ExtendResponse(
            summary=pb.ExtendSummary(level=signed.level, warnings=signed.warnings), error=error
        )

    @rpc(Right.INSPECT, "extract")
    async def Extract(
        self, requests: AsyncIterator[pb.ExtractRequest], call: Call
    ) -> AsyncIterator[pb.ExtractResponse]:
        start = (await first_of(requests)).start
        upload = Upload(call, [start.signature])
        await upload.receive(requests)
        job, output = (
            Job(extract=Extracting(number=start.number, password=start.password)),
            upload.new_spool(),
        )
        await jobs.run(call, job, upload, output=output)
        async for chunk in output.chunks():
            yield pb.ExtractResponse(chunk=chunk)

    @rpc(Right.INSPECT, "list_contents")
    async def ListContents(
        self, requests: AsyncIterator[pb.ListContentsRequest], call: Call
    ) -> pb.ListContentsResponse:
        upload = Upload(call, [(await first_of(requests)).start.signature])
        await upload.receive(requests)
        return (await jobs.run(call, Job(list_contents=True), upload)).contents


def _verifying(start: pb.VerifyStart) -> Verifying:
    return Verifying(trust=start.trust, ask_for_contents=start.ask_for_contents, password=start.password)
