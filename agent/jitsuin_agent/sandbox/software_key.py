"""A private key in memory, for practice services only. It is a `Signer`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers, pem
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.keys import PublicKey, library_hash, pss_padding

Clock = Callable[[], datetime]


def system_clock() -> datetime:
    return datetime.now(UTC)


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
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        return PublicKey(self.private.public_key().public_bytes(serialization.Encoding.DER, form))

    @property
    def certificate(self) -> Certificate:
        return self.chain[0]

    def sign(self, message: bytes, algorithm: SignatureAlgorithm, content: Digest | None = None) -> bytes:
        hash_ = library_hash(algorithm.hash)
        if isinstance(self.private, ec.EllipticCurvePrivateKey):
            return self.private.sign(message, ec.ECDSA(hash_))
        pad = pss_padding(algorithm) if algorithm.scheme is Scheme.RSA_PSS else padding.PKCS1v15()
        return self.private.sign(message, pad, hash_)

    @property
    def algorithm(self) -> bytes:
        """The AlgorithmIdentifier that `seal` uses."""
        return identifiers.write_signature(self.public_key.signing_algorithm())

    def seal(self, tbs: bytes, *rest: bytes) -> bytes:
        """Sign `tbs` into the shape that certificates, CRLs and OCSP answers share."""
        signature = self.sign(tbs, self.public_key.signing_algorithm())
        return der.sequence(tbs, self.algorithm, der.bit_string(signature), *rest)

    def pem(self) -> bytes:
        """The unencrypted key, followed by its chain."""
        key = self.private.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return key + "".join(pem.wrap(member.raw, "CERTIFICATE") for member in self.chain).encode()

    @classmethod
    def from_pem(cls, data: bytes) -> "SoftwareKey":
        private = serialization.load_pem_private_key(data, None)
        if not isinstance(private, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
            raise ValueError("neither RSA nor EC")
        return cls(private, tuple(read_certificates(data)))


def write_private(path: Path, data: bytes) -> None:
    """Replace `path` in one step, with a file that only its owner can read."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(path.name + ".new")
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)
    draft.replace(path)


def damaged(path: Path) -> BadInput:
    return BadInput("SANDBOX_STATE_DAMAGED", f"{path} cannot be read. Delete its folder to start afresh.")
