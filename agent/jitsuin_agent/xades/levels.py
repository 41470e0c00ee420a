"""The level of a XAdES signature, from the properties that it has."""

from jitsuin_agent.pki.levels import Level
from jitsuin_agent.xades.identifiers import XADES_141
from jitsuin_agent.xades.structure import (
    Signature,
    named,
    property_name,
)
from jitsuin_agent.xades.xml.document import split_name


def level_of(signature: Signature, *, has_policy: bool, bound: bool) -> Level:
    """The form that the properties present amount to."""
    has_references = signature.has("CompleteCertificateRefs") and signature.has("CompleteRevocationRefs")
    if archives := named(signature.unsigned_holder, "ArchiveTimeStamp"):
        return Level.A if has_references or split_name(archives[0].tag)[0] != XADES_141 else Level.LTA
    if not signature.has("SignatureTimeStamp"):
        if signature.qualifying is None or not bound:
            return Level.PLAIN
        return Level.EPES if has_policy else Level.BES
    if signature.has("CertificateValues", "RevocationValues"):
        return Level.XL if has_references else Level.LT
    if not has_references:
        return Level.T
    if stamps := named(signature.unsigned_holder, "SigAndRefsTimeStamp", "RefsOnlyTimeStamp"):
        return Level.X2 if property_name(stamps[-1]) == "RefsOnlyTimeStamp" else Level.X1
    return Level.C
