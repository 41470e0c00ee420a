"""Whether a CMS signer's signature value, digest and certificate binding hold (handbook III, 2.1)."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.references import CertificateReference
from jitsuin_agent.pki.verdicts import (
    CONTENT_MISMATCH,
    CONTENT_MISSING,
    DIGEST_INFO_WITHOUT_NULL,
    ISSUER_SERIAL_MISMATCH,
    SIGNATURE_MISMATCH,
    SIGNER_CERTIFICATE_MISSING,
    Check,
    Problem,
    indeterminate,
    invalid,
)

MAX_CANDIDATES = 8
"""Certificates tried for one signer, when several fit its identifier."""

_ALGORITHM_PROTECTION = "1.2.840.113549.1.9.52"
_BINDINGS = {
    cms.SIGNING_CERTIFICATE: Hash.SHA1,
    cms.OTHER_SIGNING_CERTIFICATE: Hash.SHA1,
    cms.SIGNING_CERTIFICATE_V2: Hash.SHA256,
}

_SIGNED_SORTED = Finding(
    "SIGNATURE_NONSTANDARD",
    tr(
        "The signed attributes were signed in DER order, and are stored in another. "
        "The signature is intact, and some programs will reject it."
    ),
)

_OTHER_HASH_NAMED = Finding(
    "SIGNATURE_NONSTANDARD",
    tr(
        "The signature algorithm names another hash than the one that was used. "
        "The signature is intact, and some programs will reject it."
    ),
)

DigestOf = Callable[[Hash], Digest | None]
"""Gives the content's digest, or None when the content is not at hand."""


@dataclass(frozen=True)
class Integrity:
    certificate: Certificate | None
    intact: Check
    """The signature value and the content's digest."""
    binding: Check
    """The signing-certificate attributes. UNKNOWN when there is none, or one cannot be read."""
    algorithm: SignatureAlgorithm | None = None
    digest_algorithm: Hash | None = None
    problems: tuple[Problem, ...] = ()
    """Why `intact` did not pass, and what else is wrong with the mandatory attributes."""
    findings: tuple[Finding, ...] = ()


def check_signer(
    signer: cms.SignerInfo, certificates: Iterable[Certificate], digest_of: DigestOf, content_type: str | None
) -> Integrity:
    """Find the signer's certificate and check the signer. A counter-signature has no `content_type`."""
    fitting = list(dict.fromkeys(filter(signer.names, certificates)))
    bindings = {found: check_binding(signer, found) for found in fitting}
    fitting.sort(key=lambda found: bindings[found] is Check.FAILED)
    results = []
    for certificate in fitting[:MAX_CANDIDATES]:
        results.append(_check(signer, certificate, bindings[certificate], digest_of, content_type))
        if results[-1].intact is Check.PASSED:
            return results[-1]
    return results[0] if results else _check(signer, None, Check.UNKNOWN, digest_of, content_type)


def check_binding(signer: cms.SignerInfo, certificate: Certificate) -> Check:
    """Whether each signing-certificate attribute names `certificate` first (RFC 5035, 3)."""
    try:
        matches = [reference.matches(certificate) for reference in _bound_to(signer)]
    except BadInput as error:
        # A digest of the wrong length is that of no certificate.
        return Check.FAILED if error.reason == "DIGEST_LENGTH" else Check.UNKNOWN
    return Check.of(all(matches)) if matches else Check.UNKNOWN


def _bound_to(signer: cms.SignerInfo) -> list[CertificateReference]:
    return [
        CertificateReference.read(value.fields().take().fields().take(), default)
        for oid, default in _BINDINGS.items()
        for value in signer.signed(oid)
    ]


def _check(
    signer: cms.SignerInfo,
    certificate: Certificate | None,
    binding: Check,
    digest_of: DigestOf,
    content_type: str | None,
) -> Integrity:
    """Each check is made whatever becomes of the others, so that nothing unreadable hides a change."""
    problems: list[Problem] = []
    findings: list[Finding] = []
    hash_ = algorithm = None
    with _or_indeterminate(problems, tr("The signature's algorithm cannot be read.")):
        hash_ = identifiers.read_signers_hash(signer.digest_algorithm)
        algorithm = identifiers.read_signature(signer.signature_algorithm, hash_)
        problems += _check_value(signer, certificate, digest_of, algorithm, findings)
        if problems == [SIGNATURE_MISMATCH] and algorithm.hash is not hash_ and signer.signed_attributes_node:
            # RFC 5652, 5.4 hashes the attributes with digestAlgorithm, whatever the other identifier says.
            meant = SignatureAlgorithm(algorithm.scheme, hash_)
            if algorithm.scheme is not Scheme.RSA_PSS and not _check_value(
                signer, certificate, digest_of, meant, findings
            ):
                algorithm, problems[:] = meant, []
                findings.append(_OTHER_HASH_NAMED)
    if hash_ and signer.signed_attributes_node:
        with _or_indeterminate(problems, tr("The message digest cannot be read.")):
            problems += _check_digest(signer, digest_of(hash_))
    intact = Check.all(map(Check.given, problems))
    with _or_indeterminate(problems, tr("The signing-certificate attribute cannot be read.")):
        if certificate and any(reference.misnames(certificate) for reference in _bound_to(signer)):
            findings.append(ISSUER_SERIAL_MISMATCH)
    with _or_indeterminate(problems, tr("A signed attribute cannot be read.")):
        problems += _check_attributes(signer, content_type, hash_)
    return Integrity(
        certificate, intact, binding, algorithm, hash_, tuple(dict.fromkeys(problems)), tuple(findings)
    )


@contextmanager
def _or_indeterminate(problems: list[Problem], if_unreadable: str) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        if error.reason.startswith(("DER_", "DIGEST_")):
            problems.append(
                indeterminate(
                    "SIGNED_ATTRIBUTES_MALFORMED",
                    tr("{if_unreadable} {error}", if_unreadable=if_unreadable, error=error),
                )
            )
        else:
            problems.append(indeterminate(error.reason, error.message))


def _malformed(message: str) -> Problem:
    return invalid("SIGNED_ATTRIBUTES_MALFORMED", message)


def _check_value(
    signer: cms.SignerInfo,
    certificate: Certificate | None,
    digest_of: DigestOf,
    algorithm: SignatureAlgorithm,
    findings: list[Finding],
) -> list[Problem]:
    """The departures from the standard that are tolerated are added to `findings`."""
    if certificate is None:
        return [SIGNER_CERTIFICATE_MISSING]
    key, value = certificate.public_key, signer.signature
    stored = signer.signed_bytes or digest_of(algorithm.hash)
    if stored is None:
        return [CONTENT_MISSING]

    def verifies(signed: bytes | Digest) -> bool:
        if isinstance(signed, bytes):
            if key.verifies(value, signed, algorithm):
                return True
            signed = algorithm.hash.of(signed)
        elif key.verifies_digest(value, signed, algorithm):
            return True
        if lacks_null := key.verifies_without_null(value, signed, algorithm):
            findings.append(DIGEST_INFO_WITHOUT_NULL)
        return lacks_null

    if verifies(stored):
        return []
    if signer.signed_attributes and verifies(
        der.set_of(*(found.node.raw for found in signer.signed_attributes))
    ):
        findings.append(_SIGNED_SORTED)
        return []
    return [SIGNATURE_MISMATCH]


def _check_digest(signer: cms.SignerInfo, digest: Digest | None) -> list[Problem]:
    values = signer.signed(cms.MESSAGE_DIGEST)
    if len(values) != 1:
        return [
            _malformed(tr("The signature has {count} message digests, and must have one.", count=len(values)))
        ]
    if digest is None:
        return [CONTENT_MISSING]
    if values[0].octets() != digest.value:
        return [CONTENT_MISMATCH]
    return []


def _check_attributes(signer: cms.SignerInfo, content_type: str | None, hash_: Hash | None) -> list[Problem]:
    """RFC 5652, 5.3 and 11.1, and RFC 6211."""
    signed_types = [value.oid() for value in signer.signed(cms.CONTENT_TYPE)]
    expected = [] if signer.signed_attributes_node is None and content_type == cms.DATA else [content_type]
    if content_type is not None and signed_types != expected:
        return [invalid("CONTENT_TYPE_MISMATCH", tr("The content's type is not the one that was signed."))]
    for value in signer.signed(_ALGORITHM_PROTECTION):
        fields = value.fields()
        protected_hash, protected = identifiers.read_signers_hash(fields.take()), fields.take()
        named = protected.children[0].raw if protected.children else b""
        if protected_hash is not hash_ or named != signer.signature_algorithm.fields().take().raw:
            return [_malformed(tr("The signature's algorithm is not the one that was signed."))]
    return []
