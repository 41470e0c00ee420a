"""One job, from a call to a document worker and back.

result = await jobs.run(call, pb.Job(verify=…), upload, Grants(revocation=RevocationGrant(call, trust)))
"""

from collections.abc import Hashable
from dataclasses import dataclass

from jitsuin._language import reader_interface, reader_language, tr
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.errors import read_error
from jitsuin_agent.documents.pool import Job, Misbehaviour, distrusting, misbehaved
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.broker.revocation import RevocationGrant
from jitsuin_agent.service.broker.signature import SignatureGrant
from jitsuin_agent.service.broker.stamps import StampGrant
from jitsuin_agent.service.messages.workers import worker_settings
from jitsuin_agent.service.outside.services import OutsideServices
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.service.signing.signed import Signed


@dataclass(frozen=True)
class Grants:
    """What a job's worker may ask the daemon for."""

    signature: SignatureGrant | None = None
    stamps: StampGrant | None = None
    revocation: RevocationGrant | None = None

    @property
    def services(self) -> Hashable:
        asks_cas = bool(self.revocation and not self.revocation.is_offline)
        return self.signature and self.signature.token_name, bool(self.stamps), asks_cas

    async def answer(self, request: pb.Request) -> pb.Reply:
        part = request.WhichOneof("part")
        if self.signature and part == "sign_attributes":
            stamps = self.stamps.issued if self.stamps else []
            return pb.Reply(value=await self.signature.sign_attributes(request.sign_attributes, stamps))
        if self.signature and part == "sign_signed_info":
            return pb.Reply(value=await self.signature.sign_signed_info(request.sign_signed_info))
        if self.stamps and part == "stamp":
            if self.signature:
                await self.signature.require_approved()
            return await self.stamps.answer(request.stamp)
        if self.stamps and part == "reserve_stamps":
            return await self.stamps.reserve(request.reserve_stamps)
        if self.revocation and part in ("cached", "fetch", "with_digests"):
            return await self.revocation.answer(request)
        raise Misbehaviour(tr("a request that its job may not make ({part})", part=part))


_NOTHING = Grants()


async def run(
    call: Call, message: pb.Job, upload: Upload, grants: Grants = _NOTHING, output: Spool | None = None
) -> pb.Result:
    """`output` takes the file that the job makes. The upload's bytes are let go at the end."""
    # A reload while the job waits must not set the worker's settings apart from those of its grants.
    settings = call.agent.derived(worker_settings)
    try:
        message.documents.extend(await upload.for_worker())
        message.fetch_under_any_anchor = bool(grants.revocation and grants.revocation.under_any_anchor)
        message.language, message.interface = reader_language(), reader_interface()
        if grants.revocation and message.WhichOneof("task") in ("check_options", "extend"):
            message.tsa_certificates.extend(call.agent.derived(OutsideServices).tsa_certificates())
        job = Job(call.caller.name, message, settings, upload.spool, output)
        return await call.agent.documents.run(job, grants)
    except AgentError as error:
        raise (grants.stamps.cause_of(error) if grants.stamps else error) from None
    finally:
        upload.close()


async def write(call: Call, message: pb.Job, upload: Upload, grants: Grants) -> Signed:
    """Run a job that makes a file."""
    output, error = upload.new_spool(), None
    try:
        written = (await run(call, message, upload, grants, output)).written
        if grants.signature and not grants.signature.is_spent:
            raise misbehaved(tr("a signed file for which it had asked no signature"))
        if written.HasField("error"):
            if not grants.stamps or not grants.stamps.issued:
                raise misbehaved(tr("an unfinished file for which it had no time-stamp"))
            with distrusting(tr("an error that no document can cause")):
                error = grants.stamps.cause_of(read_error(written.error))
    except BaseException:
        output.close()
        raise
    return Signed.from_worker(written, output, error)


async def read(call: Call, message: pb.Job, *files: bytes) -> pb.Result:
    """Run a job that only reads files which came in the request."""
    return await run(call, message, Upload.of_files(call, *files))
