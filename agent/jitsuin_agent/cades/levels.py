"""The level that a signer has, going by the parts that are there. Whether they hold is the validator's to say."""

from contextlib import suppress

from jitsuin_agent.cades import evidence, oids, references
from jitsuin_agent.cades.parties import Party
from jitsuin_agent.errors import AgentError
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.validation.facts import StampKind, ValidationData

_BINDINGS = (cms.SIGNING_CERTIFICATE, cms.SIGNING_CERTIFICATE_V2, cms.OTHER_SIGNING_CERTIFICATE)


def level_of(party: Party, certificate: Certificate | None, data: ValidationData) -> Level:
    if party.archive_stamps:
        return Level.LTA if party.archive_stamps[-1].kind is StampKind.ARCHIVE_V3 else Level.A
    if not party.stamped(StampKind.SIGNATURE):
        if not any(map(party.info.signed, _BINDINGS)):
            return Level.PLAIN
        return Level.EPES if party.info.signed(oids.SIGNATURE_POLICY) else Level.BES
    if not references.present(party.info):
        return Level.LT if certificate and _speaks_of(data, certificate) else Level.T
    if evidence.present(party.info):
        return Level.XL
    if stamps := party.stamped(StampKind.X1, StampKind.X2):
        return Level.X1 if max(stamps, key=lambda stamp: stamp.age).kind is StampKind.X1 else Level.X2
    return Level.C


def _speaks_of(data: ValidationData, certificate: Certificate) -> bool:
    """Whether some of the revocation data is for this signer, and not all for another in the same file."""
    if certificate.issuer.raw == certificate.subject.raw:
        return bool(data.crls or data.ocsp_responses)
    for raw in data.crls:
        with suppress(AgentError):
            if Crl(raw).issuer.matches(certificate.issuer):
                return True
    for raw in data.ocsp_responses:
        with suppress(AgentError):
            if any(answer.cert_id.serial == certificate.serial for answer in OcspResponse(raw).answers):
                return True
    return False
