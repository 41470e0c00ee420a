"""A time-stamp that stands alone: in a PDF, or as a TimeStampResp for any other file."""

import asyncio

from jitsuin._language import tr
from jitsuin.v1 import timestamp_pb2 as pb
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.content import digest_needed
from jitsuin_agent.documents.messages.worker_pb2 import Job, PdfStamping
from jitsuin_agent.documents.pool import misbehaved
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki.timestamp_client import require_intact
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.broker.stamps import StampGrant
from jitsuin_agent.service.outside.timestamps import Purchase
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.service.signing.signed import Signed
from jitsuin_agent.settings.sections.trust import TrustSettings

_GRANTED = der.sequence(der.integer(0))


async def stamp_document(call: Call, start: pb.TimestampStart, upload: Upload, hash_: Hash) -> Signed:
    with Purchase(call) as purchase:
        try:
            await purchase.prepare(needed=1)
            digest = await _digest(upload, hash_)
            if start.into_pdf:
                purchase.document = str(digest)
                stamped = Signed(await _stamp_pdf(call, purchase, upload, start.password))
            else:
                stamped = Signed(await _response(call, purchase, digest))
        except AgentError as error:
            error.shared = purchase.would_recur(error)
            raise
    await call.record(Outcome.DONE, digest=str(digest), signature_format="pdf" if start.into_pdf else "")
    return stamped


async def _digest(upload: Upload, hash_: Hash) -> Digest:
    try:
        return await upload.digest(0, hash_)
    except BadInput as error:
        raise BadInput(error.reason, error.message, faults=[digest_needed(hash_)]) from None


async def _response(call: Call, purchase: Purchase, digest: Digest) -> bytes:
    """A TimeStampResp (RFC 3161, 2.4.2). No document is parsed for it, so it needs no worker."""
    token, trust = await purchase.buy(digest), call.settings.get(TrustSettings)
    await asyncio.to_thread(require_intact, token, (*trust.anchors, *trust.intermediates))
    return der.sequence(_GRANTED, token.raw)


async def _stamp_pdf(call: Call, purchase: Purchase, upload: Upload, password: str) -> Spool:
    stamps, output = StampGrant(call, purchase, 1), upload.new_spool()
    await jobs.run(
        call, Job(stamp_pdf=PdfStamping(password=password)), upload, jobs.Grants(stamps=stamps), output
    )
    if not stamps.issued:
        raise misbehaved(tr("a stamped file for which it had asked no time-stamp"))
    return output
