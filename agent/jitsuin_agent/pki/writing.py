"""Writing and signing values of the X.509 shape (RFC 5280, 4.1)."""

from collections.abc import Iterable
from datetime import datetime

from jitsuin_agent import der
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.extensions import Extension, write_extensions
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import KEY_USAGE, SUBJECT_KEY_IDENTIFIER
from jitsuin_agent.pki.signer import Signer

SIGNING_USAGE = Extension(KEY_USAGE, der.bit_string(b"\xc0", unused_bits=6), critical=True)
"""digitalSignature and nonRepudiation."""


def attribute(oid: str, value: bytes) -> bytes:
    """An X.501 Attribute with one value, as CMS and PKCS#12 use it."""
    return der.sequence(der.oid(oid), der.set_of(value))


def subject_key_identifier(key: PublicKey) -> Extension:
    return Extension(SUBJECT_KEY_IDENTIFIER, der.octet_string(key.identifier))


def write_certificate(
    signer: Signer,
    issuer: Name,
    serial: int,
    period: tuple[datetime, datetime],
    subject: Name,
    key: PublicKey,
    extensions: Iterable[Extension],
) -> Certificate:
    """A version 3 certificate for `key`, under the signer's usual algorithm."""
    algorithm = signer.public_key.signing_algorithm()
    tbs = der.sequence(
        der.explicit(0, der.integer(2)),
        der.integer(serial),
        identifiers.write_signature(algorithm),
        issuer.raw,
        der.sequence(*map(der.time, period)),
        subject.raw,
        key.spki,
        write_extensions(3, extensions),
    )
    return Certificate(der.sequence(tbs, write_proof(signer, tbs, algorithm)))


def write_proof(signer: Signer, body: bytes, algorithm: SignatureAlgorithm) -> bytes:
    """The two fields that follow whatever is signed: the algorithm, and the signature over `body`."""
    return identifiers.write_signature(algorithm) + der.bit_string(signer.sign(body, algorithm))
