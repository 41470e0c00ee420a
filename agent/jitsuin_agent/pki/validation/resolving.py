"""Matching a signature's references to certificates and revocation data (handbook III, 2.3)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.ocsp import wrap
from jitsuin_agent.pki.references import CertificateReference, RevocationReference
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.pki.validation.paths import MAX_LENGTH, MAX_PATHS, CertificatePool, issued_by
from jitsuin_agent.pki.validation.statements import Source
from jitsuin_agent.pki.verdicts import ISSUER_SERIAL_MISMATCH, Problem, indeterminate

_OF_REFERENCES = (Level.C, Level.X1, Level.X2, Level.XL)


@dataclass(frozen=True)
class Resolution:
    certificates: tuple[Certificate, ...] = ()
    sources: tuple[Source, ...] = ()
    """The data whose digest a reference gives."""
    missing: int = 0
    contradicted: bool = False
    """A reference has the issuer and serial number of a certificate at hand, and another digest."""
    misnamed: bool = False
    """A reference has the digest of a certificate at hand, and another issuer or serial number."""
    gap: Finding | None = None
    """What the references leave out of what level C calls for."""


def resolve(signature: SignatureFacts, pool: CertificatePool, sources: Iterable[Source]) -> Resolution:
    if not (
        signature.certificate_references
        or signature.revocation_references
        or signature.level in _OF_REFERENCES
    ):
        return Resolution()
    known, held = list(pool.certificates), list(sources)
    certificate_hashes = {reference.digest.algorithm for reference in signature.certificate_references}
    certificate_digests = {hash_.of(found.raw): found for hash_ in certificate_hashes for found in known}
    serials = {(found.serial, found.issuer.comparable) for found in known}
    matched, missing, contradicted, misnamed = [], 0, False, False
    for reference in signature.certificate_references:
        if found := certificate_digests.get(reference.digest):
            matched.append(found)
            misnamed |= reference.misnames(found)
        else:
            missing += 1
            contradicted |= _identity(reference) in serials

    source_hashes = {found.digest.algorithm for found in signature.revocation_references if found.digest}
    source_digests = by_digest(held, source_hashes)
    named: list[Source] = []
    for wanted in signature.revocation_references:
        if wanted.digest in source_digests:
            named += source_digests[wanted.digest]
        elif wanted.digest or not any(_fits_by_time(wanted, source) for source in held):
            missing += 1
    left_out = _left_out(signature, matched, pool)
    gap = Finding("REFERENCE_INCOMPLETE", left_out) if left_out else None
    return Resolution(tuple(matched), tuple(named), missing, contradicted, misnamed, gap)


def _left_out(signature: SignatureFacts, matched: list[Certificate], pool: CertificatePool) -> str:
    """Going up from the signer as far as an anchor, or as far as the certificates at hand lead."""
    certificate = signature.certificate
    for _ in range(MAX_LENGTH):
        if (
            certificate not in pool.certificates
            or certificate in pool.anchors
            or issued_by(certificate, certificate)
        ):
            break
        if not signature.revocation_references:
            return tr("The references name no revocation data, so they fall short of level c.")
        issuers = [
            found for found in pool.named(certificate.issuer)[:MAX_PATHS] if issued_by(certificate, found)
        ]
        # The signer may have had another certificate of the same CA key.
        listed = (found for found in matched if issuers and found.public_key.same_as(issuers[0].public_key))
        certificate = next(listed, None)
        if issuers and certificate is None and len(matched) == len(signature.certificate_references):
            return tr(
                "The references leave out the CA {subject}, so they fall short of level c.",
                subject=issuers[0].subject,
            )
        if pool.anchors.keys() & issuers:
            break
    return ""


def by_digest(sources: Iterable[Source], hashes: Collection[Hash]) -> dict[Digest, list[Source]]:
    """An OCSP answer is listed under the digests of its whole and of its basic form."""
    listed: dict[Digest, list[Source]] = {}
    for source in sources:
        forms = {source.raw} if isinstance(source, Crl) else {source.whole, source.basic, wrap(source.basic)}
        for digest in (hash_.of(form) for hash_ in hashes for form in forms):
            listed.setdefault(digest, []).append(source)
    return listed


def assess(signature: SignatureFacts, resolution: Resolution) -> tuple[list[Problem], list[Finding]]:
    problems, findings = [], [ISSUER_SERIAL_MISMATCH] if resolution.misnamed else []
    if resolution.contradicted:
        message = tr(
            "A reference names a certificate at hand, with another digest. Supply the one that it means."
        )
        return [indeterminate("REFERENCE_MISMATCH", message)], findings
    if resolution.missing:
        message = tr(
            "The signature refers to certificates or revocation data not at hand: {missing}.",
            missing=resolution.missing,
        )
        # Levels C and X hold references alone. From X-Long up, the values must be in the file.
        if signature.level.has_values and signature.level.has_references:
            problems.append(indeterminate("REFERENCE_UNRESOLVED", message))
        else:
            findings.append(Finding("REFERENCE_UNRESOLVED", message))
    return problems, findings


def _identity(reference: CertificateReference) -> object:
    try:
        return reference.serial, reference.issuer.comparable if reference.issuer else None
    except BadInput:
        return None


def _fits_by_time(reference: RevocationReference, source: Source) -> bool:
    return not isinstance(source, Crl) and reference.is_ocsp and source.produced_at == reference.issued_at
