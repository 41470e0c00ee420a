"""Raising a signed file to a level, and recording how far it got."""

from jitsuin.v1 import verification_pb2 as pb
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.documents.messages.common import read_level
from jitsuin_agent.documents.messages.worker_pb2 import Extending, Job
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.broker.revocation import RevocationGrant
from jitsuin_agent.service.broker.stamps import StampGrant, stamps_to_extend
from jitsuin_agent.service.keys.coverage import Coverage
from jitsuin_agent.service.outside.timestamps import Purchase
from jitsuin_agent.service.serving.attempt import commit
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.service.signing.signed import Signed


async def extend_document(call: Call, start: pb.ExtendStart, upload: Upload, level: Level) -> Signed:
    """`upload` holds the signed file, and then the documents that it signs."""
    coverage = Coverage(await upload.digests(Hash.SHA256), start.reference, upload.format)
    task = Extending(
        trust=start.trust, level=start.level, signature_id=start.signature_id, password=start.password
    )
    with Purchase(call) as purchase:
        purchase.document = upload.known_digest
        grants = jobs.Grants(
            stamps=StampGrant(call, purchase, stamps_to_extend(level, upload.contents[0].size or 0)),
            revocation=RevocationGrant(call, start.trust),
        )
        signed = await jobs.write(call, Job(extend=task), upload, grants)
    commit()
    if signed.error:
        await call.record(Outcome.FAILED, target=level.value, reason=signed.error.reason, **coverage.facts())
        signed.error.recorded = True
    else:
        reached = read_level(signed.level).value
        await call.record(Outcome.DONE, target=level.value, level=reached, **coverage.facts())
    return signed
