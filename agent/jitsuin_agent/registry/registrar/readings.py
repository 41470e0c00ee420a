"""Where the notice can be read in more than one way, the reading taken. None has met the real registrar.

docs/reference/registry.md lists the same points.
The practice registrar shares them, so it cannot confirm them.
One more needs no code here: the OCSP nonce is an OCTET STRING inside extnValue, as in RFC 8954.
"""

from datetime import datetime

from cryptography.hazmat.primitives import padding as block_padding
from cryptography.hazmat.primitives.asymmetric import padding

from jitsuin_agent import der

SUSPENSION_REASON = der.bit_string(b"\x02", unused_bits=1)
"""Part 5, 4 (4) gives revocationReason as "6": taken as bit 6, certificateHold."""

KEY_TRANSPORT_PADDING = padding.PKCS1v15()
"""For the secret code, and for the key that the certificate is encrypted under."""

CONTENT_KEY_SIZE = 24
"""Three-key Triple DES."""

CONTENT_PADDING = block_padding.PKCS7(64)


def write_confirmation_time(moment: datetime) -> bytes:
    return der.generalized_time(moment)


def read_confirmation_time(value: bytes) -> datetime:
    return der.read(value).time()


def write_status_code(code: int) -> bytes:
    return der.integer(code)


def read_status_code(value: bytes) -> int:
    node = der.read(value).expect(der.INTEGER, der.ENUMERATED)
    return node.integer(node.tag)
