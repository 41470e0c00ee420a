"""InspectionService."""

from jitsuin.v1 import inspection_pb2 as pb
from jitsuin_agent.documents.messages.worker_pb2 import Job
from jitsuin_agent.errors import blame
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.broker.revocation import RevocationGrant
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.settings.rights import Right


class Inspection(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["InspectionService"]

    @rpc(Right.INSPECT, "certificate.describe")
    async def DescribeCertificates(
        self, request: pb.DescribeCertificatesRequest, call: Call
    ) -> pb.DescribeCertificatesResponse:
        with blame("file"):
            return (await jobs.read(call, Job(describe_certificates=True), request.file)).described

    @rpc(Right.INSPECT, "certificate.verify")
    async def VerifyCertificate(
        self, request: pb.VerifyCertificateRequest, call: Call
    ) -> pb.VerifyCertificateResponse:
        grants = jobs.Grants(revocation=RevocationGrant(call, request.trust))
        result = await jobs.run(
            call, Job(verify_certificate=request.trust), Upload.of_files(call, request.file), grants
        )
        return pb.VerifyCertificateResponse(report=result.verified.report)
