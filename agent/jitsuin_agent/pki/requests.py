"""What a key signs about itself: PKCS#10 requests and trial certificates."""

import secrets
from collections.abc import Sequence
from datetime import datetime, timedelta

from jitsuin._language import tr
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

MAX_DAYS = 36_500
_EXTENSION_REQUEST = "1.2.840.113549.1.9.14"


def certification_request(
    signer: Signer, subject: Name, algorithm: SignatureAlgorithm, extensions: Sequence[Extension] = ()
) -> bytes:
    # RFC 2986, 4.1, and RFC 2985, 5.4.2.
    wanted = der.set_of(der.sequence(*(extension.write() for extension in extensions)))
    attributes = [der.sequence(der.oid(_EXTENSION_REQUEST), wanted)] if extensions else []
    info = der.sequence(der.integer(0), subject.raw, signer.public_key.spki, der.explicit(0, *attributes))
    return der.sequence(info, write_proof(signer, info, algorithm))


def self_signed(signer: Signer, subject: Name, days: int, now: datetime) -> Certificate:
    """A certificate that can sign documents, and cannot issue others."""
    if not 0 < days <= MAX_DAYS:
        raise BadInput("FIELD_INVALID", tr("days must be from 1 to {limit:,}.", limit=MAX_DAYS), field="days")
    key, serial = signer.public_key, secrets.randbits(126) | 1 << 126
    not_a_ca = Extension(BASIC_CONSTRAINTS, der.sequence(), critical=True)
    extensions = (not_a_ca, SIGNING_USAGE, subject_key_identifier(key))
    period = (now - CLOCK_SKEW, now + timedelta(days=days))
    return write_certificate(signer, subject, serial, period, subject, key, extensions)
