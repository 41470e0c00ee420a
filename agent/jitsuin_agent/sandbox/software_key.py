"""A private key in memory, for practice services only. It is a `Signer`."""

from dataclasses import dataclass
from functools import cached_property

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from jitsuin_agent.algorithms import KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.keys import PublicKey, library_hash, pss_padding
from jitsuin_agent.pki.signer import SignedAttributes


@dataclass(frozen=True)
class SoftwareKey:
    private: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
    chain: tuple[Certificate, ...] = ()

    @classmethod
    def generate(cls, kind: KeyType = KeyType.P256) -> "SoftwareKey":
        if kind.is_rsa:
            return cls(rsa.generate_private_key(65537, kind.bits))
        return cls(ec.generate_private_key(ec.SECP256R1() if kind is KeyType.P256 else ec.SECP384R1()))

    @cached_property
    def public_key(self) -> PublicKey:
        return PublicKey.of(self.private.public_key())

    @property
    def certificate(self) -> Certificate:
        return self.chain[0]

    def sign(
        self, message: bytes, algorithm: SignatureAlgorithm, attributes: SignedAttributes | None = None
    ) -> bytes:
        hash_ = library_hash(algorithm.hash)
        if isinstance(self.private, ec.EllipticCurvePrivateKey):
            return self.private.sign(message, ec.ECDSA(hash_))
        pad = pss_padding(algorithm) if algorithm.scheme is Scheme.RSA_PSS else padding.PKCS1v15()
        return self.private.sign(message, pad, hash_)

    def pem(self) -> bytes:
        """The unencrypted key, followed by its chain."""
        key = self.private.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return key + pem.wrap_certificates(member.raw for member in self.chain)

    @classmethod
    def from_pem(cls, data: bytes) -> "SoftwareKey":
        private = serialization.load_pem_private_key(data, None)
        if not isinstance(private, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
            raise ValueError("neither RSA nor EC")
        return cls(private, tuple(read_certificates(data)))
