"""TimestampService."""

from collections.abc import AsyncIterator
from functools import partial

from jitsuin.v1 import timestamp_pb2 as pb
from jitsuin_agent.service.keys.coverage import read_reference
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.service.serving.uploads import Upload, first_of
from jitsuin_agent.service.signing.request import Request, fingerprint
from jitsuin_agent.service.signing.stamping import stamp_document
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.timestamp import TimestampSettings


class Timestamps(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["TimestampService"]

    @rpc(Right.TIMESTAMP, "timestamp")
    async def Timestamp(
        self, requests: AsyncIterator[pb.TimestampRequest], call: Call
    ) -> AsyncIterator[pb.TimestampResponse]:
        start, hash_ = (await first_of(requests)).start, call.settings.get(TimestampSettings).hash
        call.facts["reference"] = read_reference(start.reference)
        upload = Upload(call, [start.document])
        await upload.receive(requests, hash_, keep_bytes=start.into_pdf)
        request = Request(call, start.request_id, start, but=["document", "number"])
        work = partial(stamp_document, call, start, upload, hash_)
        stamped = await request.once(await fingerprint(upload, hash_), work, start.number)
        async for chunk in stamped.chunks():
            yield pb.TimestampResponse(chunk=chunk)
