"""InspectionService."""

from jitsuin.v1 import inspection_pb2 as pb
from jitsuin_agent.documents.messages.certificate_details import certificate_details
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right

MAX_CERTIFICATES = 500


class Inspection(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["InspectionService"]

    @rpc(Right.INSPECT, "certificate.describe")
    async def DescribeCertificates(
        self, request: pb.DescribeCertificatesRequest, call: Call
    ) -> pb.DescribeCertificatesResponse:
        with blame("file"):
            return await call.in_thread(_describe, request.file)


def _describe(file: bytes) -> pb.DescribeCertificatesResponse:
    certificates = read_certificates(file)
    if len(certificates) > MAX_CERTIFICATES:
        raise BadInput("TOO_LARGE", f"The file has more than {MAX_CERTIFICATES} certificates. Split it.")
    return pb.DescribeCertificatesResponse(certificates=map(certificate_details, certificates))
