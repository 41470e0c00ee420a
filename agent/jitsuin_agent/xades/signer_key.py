"""Finding the signer's certificate, and checking the signature value (XML-DSig, 3.2.2) and the binding."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from cryptography.hazmat.primitives.asymmetric import rsa

from jitsuin._language import tr
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.references import CertificateReference
from jitsuin_agent.pki.validation.paths import is_readable
from jitsuin_agent.pki.verdicts import (
    DIGEST_INFO_WITHOUT_NULL,
    ISSUER_SERIAL_MISMATCH,
    SIGNATURE_MISMATCH,
    SIGNER_CERTIFICATE_MISSING,
    Check,
    Problem,
)
from jitsuin_agent.xades import evidence
from jitsuin_agent.xades.coverage import as_problem
from jitsuin_agent.xades.identifiers import DS, algorithm_of, read_method, read_signature_method, to_der
from jitsuin_agent.xades.resolver import Resolver
from jitsuin_agent.xades.structure import Signature, along
from jitsuin_agent.xades.xml.markup import malformed, read_base64
from jitsuin_agent.xades.xml.parsing import Element

MAX_CANDIDATES = 32

Bindings: TypeAlias = list[list[CertificateReference]]
"""The certificates that each SigningCertificate property names."""


@dataclass(frozen=True)
class SignerKey:
    certificate: Certificate | None
    value: Check
    binding: Check = Check.UNKNOWN
    algorithm: SignatureAlgorithm | None = None
    problem: Problem | None = None
    findings: tuple[Finding, ...] = ()


def check_key(
    signature: Signature,
    resolver: Resolver,
    others: Sequence[Certificate],
    *,
    bindings: Bindings,
    key_info_signed: bool,
) -> SignerKey:
    """`others` may hold the certificate."""
    offered = list(evidence.read_values(signature.key_info).certificates)
    # The end of a chain first, as that is the one to name when none fits.
    issuers = {found.issuer.raw for found in offered if found.issuer != found.subject}
    offered.sort(key=lambda found: found.subject.raw in issuers)
    known = list(dict.fromkeys([*offered, *others]))
    bound = [found for found in known if _binds(bindings, found) is Check.PASSED]
    try:
        algorithm = read_signature_method(signature.method)
        if not algorithm_of(signature.canonicalization):
            raise malformed(tr("its CanonicalizationMethod names no algorithm"))
        signed_info = resolver.canonical(signature.signed_info, read_method(signature.canonicalization))
        digest, value = signed_info.digest(algorithm.hash), to_der(signature.value, algorithm)
        bare_key = _key_value(signature)
    except BadInput as error:
        fault = as_problem(error)
        return SignerKey(next(iter(offered), None), Check.given(fault), problem=fault)

    findings: list[Finding] = []

    def check(key: PublicKey) -> Problem | None:
        try:
            if key.verifies_digest(value, digest, algorithm):
                return None
            if key.verifies_without_null(value, digest, algorithm):
                findings.append(DIGEST_INFO_WITHOUT_NULL)
                return None
        except BadInput as error:
            return as_problem(error)
        return SIGNATURE_MISMATCH

    candidates = list(dict.fromkeys(bound + (offered or known)))[:MAX_CANDIDATES]
    certificate, problem = next((found for found in candidates if not check(found.public_key)), None), None
    if certificate is None:
        if bare_key and not check(bare_key):
            # A certificate whose key cannot be read may be this key's.
            problem = next((check(found.public_key) for found in (bound + offered)[:1]), None)
            problem = SIGNER_CERTIFICATE_MISSING if problem in (None, SIGNATURE_MISMATCH) else problem
            return SignerKey(
                None, Check.PASSED, algorithm=algorithm, problem=problem, findings=tuple(findings)
            )
        if not bound and _lacks_signer(signature, offered, bindings):
            problem = SIGNATURE_MISMATCH if bare_key else SIGNER_CERTIFICATE_MISSING
            return SignerKey(None, Check.given(problem), algorithm=algorithm, problem=problem)
        certificate = (bound + offered)[0]
        problem = check(certificate.public_key)
    binding = _binds(bindings, certificate)
    # Handbook I, 2.3.1.2: a signed KeyInfo binds the certificate as well.
    if not bindings and key_info_signed and certificate in offered:
        binding = Check.PASSED
    if any(reference.misnames(certificate) for listed in bindings for reference in listed):
        findings.append(ISSUER_SERIAL_MISMATCH)
    return SignerKey(certificate, Check.given(problem), binding, algorithm, problem, tuple(findings))


def _lacks_signer(signature: Signature, offered: list[Certificate], bindings: Bindings) -> bool:
    """Whether KeyInfo has no certificate, one that cannot be read, or only those of the signer's CAs."""
    written = signature.element.findall(f"{DS}KeyInfo/{DS}X509Data/{DS}X509Certificate")
    if not offered or not all(evidence.read_values(element).certificates for element in written):
        return True
    return bool(bindings) and all(is_readable(found) and found.is_ca for found in offered)


def read_bindings(signed_properties: Element | None) -> Bindings:
    found = along(signed_properties, "SignedSignatureProperties", "SigningCertificate")
    return [evidence.read_certificate_references(element) for element in found]


def _binds(bindings: Bindings, certificate: Certificate) -> Check:
    matches = [any(reference.matches(certificate) for reference in listed) for listed in bindings]
    return Check.of(all(matches)) if matches else Check.UNKNOWN


def _key_value(signature: Signature) -> PublicKey | None:
    """An RSAKeyValue, which shows that a signature is intact but not who made it."""
    path = f"{DS}KeyInfo/{DS}KeyValue/{DS}RSAKeyValue/{DS}"
    exponent, modulus = (signature.element.find(path + name) for name in ("Exponent", "Modulus"))
    if exponent is None or modulus is None:
        return None
    try:
        key = rsa.RSAPublicNumbers(
            *(int.from_bytes(read_base64(n)) for n in (exponent, modulus))
        ).public_key()
    except ValueError:
        return None
    return PublicKey.of(key)
