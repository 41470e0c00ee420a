"""Finding the signer's certificate, and checking the signature value (XML-DSig, 3.2.2) and the binding."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from cryptography.hazmat.primitives.asymmetric import rsa

from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.references import CertificateReference
from jitsuin_agent.pki.verdicts import (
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
from jitsuin_agent.xades.xml.document import Element
from jitsuin_agent.xades.xml.markup import malformed, read_base64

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
            raise malformed("its CanonicalizationMethod names no algorithm")
        signed_info = resolver.canonical(signature.signed_info, read_method(signature.canonicalization))
        digest, value = signed_info.digest(algorithm.hash), to_der(signature.value, algorithm)
        bare_key = _key_value(signature)
    except BadInput as error:
        fault = as_problem(error)
        return SignerKey(next(iter(offered), None), Check.given(fault), problem=fault)

    def verifies(key: PublicKey) -> bool:
        try:
            return key.verifies_digest(value, digest, algorithm)
        except BadInput:
            return False

    candidates = list(dict.fromkeys(bound + (offered or known)))[:MAX_CANDIDATES]
    certificate = next((found for found in candidates if verifies(found.public_key)), None)
    problem = None if certificate else SIGNATURE_MISMATCH
    if certificate is None:
        if bare_key and verifies(bare_key):
            return SignerKey(None, Check.PASSED, algorithm=algorithm, problem=SIGNER_CERTIFICATE_MISSING)
        certificate = next(iter(bound + offered), None)
    if certificate is None:
        problem = SIGNATURE_MISMATCH if bare_key else SIGNER_CERTIFICATE_MISSING
        return SignerKey(None, Check.given(problem), algorithm=algorithm, problem=problem)
    binding = _binds(bindings, certificate)
    # Handbook I, 2.3.1.2: a signed KeyInfo binds the certificate as well.
    if not bindings and key_info_signed and certificate in offered:
        binding = Check.PASSED
    return SignerKey(certificate, Check.given(problem), binding, algorithm, problem)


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
