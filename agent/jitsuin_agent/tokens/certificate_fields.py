"""The few fields of a certificate that a worker needs, as received. Certificates are validated in `pki`."""

from enum import IntEnum

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput


class Field(IntEnum):
    """Valued by its place in a TBSCertificate, after the version (RFC 5280, 4.1)."""

    SERIAL = 0
    ISSUER = 2
    SUBJECT = 4
    SPKI = 5

    def of(self, certificate: bytes) -> bytes:
        """The field's whole encoding, or nothing if it cannot be read."""
        try:
            fields = der.read(certificate, allow_trailing=True).fields().take().fields()
            fields.optional(der.context(0))
            for _ in range(self):
                fields.take()
            return fields.take(der.INTEGER if self is Field.SERIAL else der.SEQUENCE).raw
        except BadInput:
            return b""
