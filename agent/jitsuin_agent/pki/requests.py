"""What a key signs about itself: PKCS#10 requests, trial certificates and login challenges."""

import secrets
from datetime import datetime, timedelta

from jitsuin_agent import der
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import BASIC_CONSTRAINTS
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.pki.writing import SIGNING_USAGE, subject_key_identifier, write_certificate, write_proof

CHALLENGE_PREFIX = b"jitsuin challenge v1\0"
NONCE_SIZES = range(16, 129)
MAX_DAYS = 36_500


def certification_request(signer: Signer, subject: Name, algorithm: SignatureAlgorithm) -> bytes:
    # RFC 2986, 4.1, with no attributes.
    info = der.sequence(der.integer(0), subject.raw, signer.public_key.spki, der.explicit(0))
    return der.sequence(info, write_proof(signer, info, algorithm))


def self_signed(signer: Signer, subject: Name, days: int, now: datetime) -> Certificate:
    """A certificate that can sign documents, and cannot issue others."""
    if not 0 < days <= MAX_DAYS:
        raise BadInput("FIELD_INVALID", f"days must be from 1 to {MAX_DAYS:,}.", field="days")
    key, serial = signer.public_key, secrets.randbits(126) | 1 << 126
    not_a_ca = Extension(BASIC_CONSTRAINTS, der.sequence(), critical=True)
    extensions = (not_a_ca, SIGNING_USAGE, subject_key_identifier(key))
    period = (now - CLOCK_SKEW, now + timedelta(days=days))
    return write_certificate(signer, subject, serial, period, subject, key, extensions)


def challenge_message(nonce: bytes) -> bytes:
    """What is signed for a login. The nonce is too short to smuggle a document in."""
    if len(nonce) not in NONCE_SIZES:
        raise BadInput(
            "FIELD_INVALID",
            f"A nonce has {NONCE_SIZES[0]} to {NONCE_SIZES[-1]} bytes, and this one has {len(nonce)}.",
            field="nonce",
        )
    return CHALLENGE_PREFIX + nonce
