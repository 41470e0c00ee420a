"""Matching a signature's references to certificates and revocation data (handbook III, 2.3)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.references import CertificateReference, RevocationReference
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.pki.validation.report import PathEntry
from jitsuin_agent.pki.validation.statements import Source
from jitsuin_agent.pki.verdicts import Problem, indeterminate, invalid


@dataclass(frozen=True)
class Resolution:
    certificates: tuple[Certificate, ...] = ()
    sources: tuple[Source, ...] = ()
    """The data whose digest a reference gives."""
    missing: int = 0
    contradicted: bool = False
    """A reference has the digest of one certificate and the issuer and serial number of another."""


def resolve(
    signature: SignatureFacts, certificates: Iterable[Certificate], sources: Iterable[Source]
) -> Resolution:
    if not signature.certificate_references and not signature.revocation_references:
        return Resolution()
    known, held = list(certificates), list(sources)
    certificate_hashes = {reference.digest.algorithm for reference in signature.certificate_references}
    certificate_digests = {hash_.of(found.raw): found for hash_ in certificate_hashes for found in known}
    serials = {(found.serial, found.issuer.comparable) for found in known}
    matched, missing, contradicted = [], 0, False
    for reference in signature.certificate_references:
        found = certificate_digests.get(reference.digest)
        if found and _matches(reference, found):
            matched.append(found)
        else:
            missing += 1
            contradicted |= found is not None or _identity(reference) in serials

    source_hashes = {found.digest.algorithm for found in signature.revocation_references if found.digest}
    source_digests = by_digest(held, source_hashes)
    named: list[Source] = []
    for wanted in signature.revocation_references:
        if wanted.digest in source_digests:
            named += source_digests[wanted.digest]
        elif wanted.digest or not any(_fits_by_time(wanted, source) for source in held):
            missing += 1
    return Resolution(tuple(matched), tuple(named), missing, contradicted)


def by_digest(sources: Iterable[Source], hashes: Collection[Hash]) -> dict[Digest, list[Source]]:
    """An OCSP answer is listed under the digests of its whole and of its basic form."""
    listed: dict[Digest, list[Source]] = {}
    for source in sources:
        forms = {source.raw} if isinstance(source, Crl) else {source.whole, source.basic}
        for digest in (hash_.of(form) for hash_ in hashes for form in forms):
            listed.setdefault(digest, []).append(source)
    return listed


def assess(
    signature: SignatureFacts, resolution: Resolution, path: tuple[PathEntry, ...]
) -> tuple[list[Problem], list[Finding]]:
    if resolution.contradicted:
        return [invalid("REFERENCE_MISMATCH", "A certificate reference does not match its certificate.")], []
    problems, findings = [], []
    if signature.certificate_references and len(path) > 1:
        issuer = path[1].certificate.public_key
        if not any(found.public_key.same_as(issuer) for found in resolution.certificates):
            message = "The certificate references leave out the CA that issued the signer's certificate."
            problems.append(indeterminate("REFERENCE_INCOMPLETE", message))
    if resolution.missing:
        message = (
            f"The signature refers to certificates or revocation data not at hand: {resolution.missing}."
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


def _matches(reference: CertificateReference, certificate: Certificate) -> bool:
    try:
        return reference.matches(certificate)
    except BadInput:
        return False


def _fits_by_time(reference: RevocationReference, source: Source) -> bool:
    return not isinstance(source, Crl) and reference.is_ocsp and source.produced_at == reference.issued_at
