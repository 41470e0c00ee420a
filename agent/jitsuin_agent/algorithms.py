"""Names for hashes, signature schemes and key types, shared by tokens and formats."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput


class Hash(Enum):
    """A hash function, valued by its name in `hashlib`. The agent signs with `SIGNING_HASHES` only."""

    MD5 = "md5"
    SHA1 = "sha1"
    RIPEMD160 = "ripemd160"
    SHA224 = "sha224"
    SHA256 = "sha256"
    SHA384 = "sha384"
    SHA512 = "sha512"
    SHA3_224 = "sha3_224"
    SHA3_256 = "sha3_256"
    SHA3_384 = "sha3_384"
    SHA3_512 = "sha3_512"

    # Members are singletons, and Enum's own hash is slow enough to show in a batch.
    __hash__ = object.__hash__

    @property
    def oid(self) -> str:
        return _HASH_OIDS[self]

    @property
    def size(self) -> int:
        """The length of a digest in bytes."""
        return _HASH_SIZES[self]

    @staticmethod
    def from_oid(oid: str) -> "Hash | None":
        return _HASHES_BY_OID.get(oid)

    def of(self, data: bytes | memoryview) -> "Digest":
        return Digest(self, hashlib.new(self._value_, data).digest())


_NIST = "2.16.840.1.101.3.4.2"
_HASH_OIDS = {
    Hash.MD5: "1.2.840.113549.2.5",
    Hash.SHA1: "1.3.14.3.2.26",
    Hash.RIPEMD160: "1.3.36.3.2.1",
    Hash.SHA224: f"{_NIST}.4",
    Hash.SHA256: f"{_NIST}.1",
    Hash.SHA384: f"{_NIST}.2",
    Hash.SHA512: f"{_NIST}.3",
    Hash.SHA3_224: f"{_NIST}.7",
    Hash.SHA3_256: f"{_NIST}.8",
    Hash.SHA3_384: f"{_NIST}.9",
    Hash.SHA3_512: f"{_NIST}.10",
}


def _sizes() -> Iterator[tuple[Hash, int]]:
    """Some builds of OpenSSL lack RIPEMD-160. There it is an unknown algorithm."""
    for hash_ in Hash:
        with suppress(ValueError):
            yield hash_, hashlib.new(hash_.value, usedforsecurity=False).digest_size


_HASH_SIZES = dict(_sizes())
_HASHES_BY_OID = {hash_.oid: hash_ for hash_ in _HASH_SIZES}
SIGNING_HASHES = (Hash.SHA256, Hash.SHA384, Hash.SHA512)


@dataclass(frozen=True)
class Digest:
    """A hash value that knows its algorithm."""

    algorithm: Hash
    value: bytes

    def __post_init__(self) -> None:
        if len(self.value) != self.algorithm.size:
            raise BadInput(
                "DIGEST_LENGTH",
                tr(
                    "A {algorithm} digest has {size} bytes, and this one has {count}. "
                    "Send the raw bytes, not hexadecimal.",
                    algorithm=self.algorithm.name,
                    size=self.algorithm.size,
                    count=len(self.value),
                ),
            )

    def __str__(self) -> str:
        return f"{self.algorithm._value_}:{self.value.hex()}"


class Scheme(Enum):
    """How a digest becomes a signature. Those after ECDSA are only ever verified."""

    RSA_PKCS1 = "rsa-pkcs1"
    RSA_PSS = "rsa-pss"
    ECDSA = "ecdsa"
    DSA = "dsa"
    ECDSA_PLAIN = "ecdsa-plain"
    """The value is r and s side by side, and not DER (BSI TR-03111, 5.2.1)."""
    ED25519 = "ed25519"
    """Over a message and never a digest. Its hash is SHA-512."""


@dataclass(frozen=True)
class SignatureAlgorithm:
    """A scheme with its hash. For PSS, None means MGF1 with the same hash and a salt of the hash's length."""

    scheme: Scheme
    hash: Hash
    pss_mask_hash: Hash | None = None
    pss_salt_length: int | None = None

    def __str__(self) -> str:
        return f"{self.scheme.value}-{self.hash.value}"


RSA_SHA256 = SignatureAlgorithm(Scheme.RSA_PKCS1, Hash.SHA256)


class KeyType(Enum):
    """The keys that the agent creates, imports and signs with."""

    RSA2048 = "rsa2048"
    RSA3072 = "rsa3072"
    RSA4096 = "rsa4096"
    P256 = "p256"
    P384 = "p384"

    @property
    def is_rsa(self) -> bool:
        return self.value.startswith("rsa")

    @property
    def bits(self) -> int:
        return int(self.value.lstrip("rsap"))
