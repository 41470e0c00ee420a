"""Whether a CMS signer's signature value, digest and certificate binding hold (handbook III, 2.1)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from jitsuin_agent.algorithms import Digest, Hash, SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.references import CertificateReference
from jitsuin_agent.pki.verdicts import (
    CONTENT_MISMATCH,
    CONTENT_MISSING,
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

DigestOf = Callable[[Hash], Digest | None]
"""Gives the content's digest, or None when the content is not at hand."""


@dataclass(frozen=True)
class Integrity:
    certificate: Certificate | None
    intact: Check
    """The signature value and the content's digest."""
    binding: Check
    """The signing-certificate attributes. UNKNOWN when there is none."""
    algorithm: SignatureAlgorithm | None = None
    digest_algorithm: Hash | None = None
    problems: tuple[Problem, ...] = ()
    """Why `intact` did not pass, and what else is wrong with the mandatory attributes."""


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
        return Check.UNKNOWN if error.reason == "ALGORITHM_UNSUPPORTED" else Check.FAILED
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
    try:
        hash_ = identifiers.read_signers_hash(signer.digest_algorithm)
        algorithm = identifiers.read_signature(signer.signature_algorithm, hash_)
        message = signer.signed_bytes
        signed = digest_of(algorithm.hash) if message is None else message
        problems = _check_value(signer, certificate, signed, algorithm)
        if message is not None:
            problems += _check_digest(signer, digest_of(hash_))
    except BadInput as error:
        if error.reason.startswith("DER_"):
            return Integrity(certificate, Check.FAILED, binding, problems=(_malformed(error.message),))
        problem = indeterminate(error.reason, error.message)
        return Integrity(certificate, Check.UNKNOWN, binding, problems=(problem,))
    intact = Check.all(Check.FAILED if p.reason in _BREAKS else Check.UNKNOWN for p in problems)
    if certificate and binding is Check.UNKNOWN and any(map(signer.signed, _BINDINGS)):
        problems.append(_UNKNOWN_BINDING)
    problems += _check_attributes(signer, content_type, hash_, algorithm)
    return Integrity(certificate, intact, binding, algorithm, hash_, tuple(problems))


def _malformed(message: str) -> Problem:
    return invalid("SIGNED_ATTRIBUTES_MALFORMED", message)


_BREAKS = ("SIGNATURE_MISMATCH", "CONTENT_MISMATCH", "SIGNED_ATTRIBUTES_MALFORMED")
_UNKNOWN_BINDING = indeterminate(
    "ALGORITHM_UNSUPPORTED", "The signature names its certificate by a hash that is not supported."
)


def _check_value(
    signer: cms.SignerInfo,
    certificate: Certificate | None,
    signed: bytes | Digest | None,
    algorithm: SignatureAlgorithm,
) -> list[Problem]:
    if certificate is None:
        return [SIGNER_CERTIFICATE_MISSING]
    if signed is None:
        return [CONTENT_MISSING]
    key, value = certificate.public_key, signer.signature
    if not (
        key.verifies_digest(value, signed, algorithm)
        if isinstance(signed, Digest)
        else key.verifies(value, signed, algorithm)
    ):
        return [SIGNATURE_MISMATCH]
    return []


def _check_digest(signer: cms.SignerInfo, digest: Digest | None) -> list[Problem]:
    values = signer.signed(cms.MESSAGE_DIGEST)
    if len(values) != 1:
        return [_malformed(f"The signature has {len(values)} message digests, and must have one.")]
    if digest is None:
        return [CONTENT_MISSING]
    if values[0].octets() != digest.value:
        return [CONTENT_MISMATCH]
    return []


def _check_attributes(
    signer: cms.SignerInfo, content_type: str | None, hash_: Hash, algorithm: SignatureAlgorithm
) -> list[Problem]:
    """RFC 5652, 5.3 and 11.1, and RFC 6211."""
    try:
        signed_types = [value.oid() for value in signer.signed(cms.CONTENT_TYPE)]
        expected = (
            [] if signer.signed_attributes_node is None and content_type == cms.DATA else [content_type]
        )
        if content_type is not None and signed_types != expected:
            return [invalid("CONTENT_TYPE_MISMATCH", "The content's type is not the one that was signed.")]
        for value in signer.signed(_ALGORITHM_PROTECTION):
            fields = value.fields()
            protected_hash, protected = identifiers.read_hash(fields.take()), fields.take()
            named = protected.children[0].raw if protected.children else b""
            if protected_hash is not hash_ or named != signer.signature_algorithm.children[0].raw:
                return [_malformed(f"The algorithm {algorithm} is not the one that was signed.")]
    except BadInput as error:
        return [_malformed(error.message)]
    return []
