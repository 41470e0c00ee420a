"""InspectionService."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Unpack

from jitsuin._calls.base import Calls
from jitsuin._disk.reading import small_file
from jitsuin._options.trust import TrustOptions, verifying_message
from jitsuin._transfer.outgoing import NETWORK_SECONDS
from jitsuin.v1 import inspection_pb2 as pb
from jitsuin.v1.certificate_details_pb2 import CertificateDetails
from jitsuin.v1.report_pb2 import VerificationReport


class InspectionCalls(Calls):
    def describe_certificates(self, file: bytes | Path) -> list[CertificateDetails]:
        """What each certificate in a DER, PEM, base64 or PKCS#7 file says. That is no reason to trust it."""
        request = pb.DescribeCertificatesRequest(file=small_file(file))
        return list(self._connection.call(request, pb.DescribeCertificatesResponse).certificates)

    def verify_certificate(
        self,
        file: bytes | Path,
        *,
        at: datetime | None = None,
        waive_revocation: bool = False,
        accept_weak: Sequence[str] = (),
        accept_earlier_evidence: bool = False,
        **options: Unpack[TrustOptions],
    ) -> VerificationReport:
        """Judge a certificate as `verify` judges a signer's. The file may also hold its issuers.

        One that is not valid raises nothing, so act on the report's `verdict`.
        """
        trust = verifying_message(options, at, waive_revocation, accept_weak, accept_earlier_evidence)
        request = pb.VerifyCertificateRequest(file=small_file(file), trust=trust)
        return self._connection.call(
            request, pb.VerifyCertificateResponse, extra_seconds=NETWORK_SECONDS
        ).report
