"""What a key signs about itself: PKCS#10 requests, trial certificates and login challenges."""

import secrets
from datetime import datetime, timedelta

from jitsuin_agent import der
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import certificate, identifiers
from jitsuin_agent.pki.certificate import Certificate, Extension
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.signer import Signer

CHALLENGE_PREFIX = b"jitsuin challenge v1\0"
NONCE_SIZES = range(16, 129)
MAX_DAYS = 36_500
_CLOCK_SKEW = timedelta(minutes=5)


def certification_request(signer: Signer, subject: Name, algorithm: SignatureAlgorithm) -> bytes:
    # RFC 2986, 4.1, with no attributes.
    info = der.sequence(der.integer(0), subject.raw, signer.public_key.spki, der.explicit(0))
    return _signed(signer, info, algorithm)


def self_signed(signer: Signer, subject: Name, days: int, now: datetime) -> Certificate:
    """A certificate that can sign documents, and cannot issue others."""
    if not 0 < days <= MAX_DAYS:
        raise BadInput("FIELD_INVALID", f"days must be from 1 to {MAX_DAYS:,}.", field="days")
    algorithm = signer.public_key.signing_algorithm()
    extensions = (
        Extension(certificate.BASIC_CONSTRAINTS, der.sequence(), critical=True),
        # digitalSignature and nonRepudiation.
        Extension(certificate.KEY_USAGE, der.bit_string(b"\xc0", 6), critical=True),
        Extension(certificate.SUBJECT_KEY_IDENTIFIER, der.octet_string(signer.public_key.identifier)),
    )
    tbs = der.sequence(
        der.explicit(0, der.integer(2)),
        der.integer(secrets.randbits(126) | 1 << 126),
        identifiers.write_signature(algorithm),
        subject.raw,
        der.sequence(der.time(now - _CLOCK_SKEW), der.time(now + timedelta(days=days))),
        subject.raw,
        signer.public_key.spki,
        der.explicit(3, der.sequence(*(extension.write() for extension in extensions))),
    )
    return Certificate(_signed(signer, tbs, algorithm))


def challenge_message(nonce: bytes) -> bytes:
    """What is signed for a login. The nonce is too short to smuggle a document in."""
    if len(nonce) not in NONCE_SIZES:
        raise BadInput(
            "FIELD_INVALID",
            f"A nonce has {NONCE_SIZES[0]} to {NONCE_SIZES[-1]} bytes, and this one has {len(nonce)}.",
            field="nonce",
        )
    return CHALLENGE_PREFIX + nonce


def _signed(signer: Signer, body: bytes, algorithm: SignatureAlgorithm) -> bytes:
    signature = signer.sign(body, algorithm)
    return der.sequence(body, identifiers.write_signature(algorithm), der.bit_string(signature))
