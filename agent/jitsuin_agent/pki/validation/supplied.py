"""Reading the certificates, CRLs and OCSP answers that a user supplies, in whatever form they were saved."""

from functools import lru_cache

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki import cms, crl, pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.validation.facts import ValidationData

MAX_SIZE = 24 << 20
"""Room for the largest CRL as PEM."""
MAX_VALUES = 1000

_SMALL = 64 << 10
_LABELS = ("CERTIFICATE", "X509 CERTIFICATE", "X509 CRL", "OCSP RESPONSE", "PKCS7", "CMS")
_WHAT = tr("certificate, CRL or OCSP answer")


def read_evidence(data: bytes) -> ValidationData:
    """All that one file holds: DER, PEM or base64, or a PKCS#7 bundle in any of those."""
    if len(data) > MAX_SIZE:
        raise BadInput(
            "TOO_LARGE", tr("A file of evidence may have {limit:,} bytes; this is larger.", limit=MAX_SIZE)
        )
    values = pem.unwrap(data, _LABELS, _WHAT)
    if len(values) > MAX_VALUES:
        raise BadInput(
            "TOO_LARGE", tr("A file of evidence may have {limit:,} parts; this has more.", limit=MAX_VALUES)
        )
    return ValidationData.join([(_read if len(value) > _SMALL else _read_again)(value) for value in values])


def _read(value: bytes) -> ValidationData:
    for reader in (_certificate, _crl, _response, _bundle):
        try:
            node = der.read(value, allow_trailing=True)
            # Editors and mailers add a line end.
            if not value[node.end :].strip(b"\0\r\n\x1a") and (found := reader(node.raw)):
                return found
        except AgentError:
            continue
    raise BadInput("EVIDENCE_MALFORMED", tr("This is not a readable {what}. Download it again.", what=_WHAT))


# A program that verifies many files brings the same few CRLs each time.
_read_again = lru_cache(maxsize=256)(_read)


def _certificate(raw: bytes) -> ValidationData:
    return ValidationData(certificates=(Certificate(raw),))


def _crl(raw: bytes) -> ValidationData:
    return ValidationData(crls=(crl.Crl(raw).raw,))


def _response(raw: bytes) -> ValidationData:
    return ValidationData(ocsp_responses=(OcspResponse(raw).whole,))


def _bundle(raw: bytes) -> ValidationData:
    return ValidationData.in_lists(cms.SignedData.read(raw))
