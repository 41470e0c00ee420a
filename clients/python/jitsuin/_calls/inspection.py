"""InspectionService."""

from pathlib import Path

from jitsuin._calls.base import Calls
from jitsuin._disk.reading import small_file
from jitsuin.v1 import inspection_pb2 as pb
from jitsuin.v1.certificate_details_pb2 import CertificateDetails


class InspectionCalls(Calls):
    def describe_certificates(self, file: bytes | Path) -> list[CertificateDetails]:
        """What each certificate in a DER, PEM, base64 or PKCS#7 file says. That is no reason to trust it."""
        request = pb.DescribeCertificatesRequest(file=small_file(file))
        return list(self._connection.call(request, pb.DescribeCertificatesResponse).certificates)
