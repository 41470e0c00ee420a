"""[tcp]: serving other machines, with mutual TLS only."""

from dataclasses import dataclass, field
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from jitsuin._disk.text import read_text
from jitsuin._language import tr
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.certificate import MAX_FILE_SIZE, Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.settings.base import Section
from jitsuin_agent.settings.table import Table


@dataclass(frozen=True)
class TcpSettings(Section):
    TABLE = "tcp"
    EXAMPLE = """
[tcp]                             # `jitsuin-agent credentials` makes these files
listen = "127.0.0.1:7443"
certificate = "tls/agent.crt"
private_key = "tls/agent.key"
client_ca = "tls/ca.crt"
"""

    listen: tuple[str, int] | None = None
    chain: tuple[Certificate, ...] = ()
    private_key: bytes = field(default=b"", repr=False)
    client_cas: tuple[Certificate, ...] = ()

    @classmethod
    def read(cls, table: Table) -> Self:
        if not len(table):
            return cls()
        listen, key_path = table.address("listen"), table.secret_path("private_key")
        chain, client_cas = table.certificates("certificate"), table.certificates("client_ca")
        given = {"listen": listen, "certificate": chain, "private_key": key_path, "client_ca": client_cas}
        for name, value in given.items():
            if not value:
                raise table.missing(name, tr("TCP is served with mutual TLS only."))
        assert key_path
        with table.reading("private_key"):
            key_text = read_text(key_path, MAX_FILE_SIZE)
        try:
            key = load_pem_private_key(key_text.encode(), None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise table.error("private_key", tr("must be a PEM private key without a password.")) from None
        # gRPC would take any other key without a word, and then fail every handshake.
        if not _suits_tls(key):
            raise table.error("private_key", tr("must be RSA of 2048 bits or more, P-256 or P-384."))
        if not PublicKey.of(key.public_key()).same_as(chain[0].public_key):
            raise table.error(
                "private_key", tr("is not the key of the first certificate in tcp.certificate.")
            )
        return cls(
            listen, chain, key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()), client_cas
        )


def _suits_tls(key: PrivateKeyTypes) -> bool:
    if isinstance(key, ec.EllipticCurvePrivateKey):
        return isinstance(key.curve, ec.SECP256R1 | ec.SECP384R1)
    return isinstance(key, rsa.RSAPrivateKey) and key.key_size >= 2048


def as_pem(certificates: tuple[Certificate, ...]) -> bytes:
    return pem.wrap_certificates(certificate.raw for certificate in certificates)
