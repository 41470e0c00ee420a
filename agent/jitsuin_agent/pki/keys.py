"""Public keys, and checking a signature against one."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from cryptography.exceptions import InternalError, InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash, KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput, Unsuitable
from jitsuin_agent.pki import identifiers

MAX_RSA_BITS = 16384
MAX_EXPONENT_BITS = 256
MAX_DSA_BITS = 4096
# The library tests a Diffie-Hellman key's primes as it loads it, which stops every thread for minutes.
_DIFFIE_HELLMAN = ("1.2.840.113549.1.3.1", "1.2.840.10046.2.1")
_DSA_WITHOUT_PARAMETERS = der.sequence(der.oid("1.2.840.10040.4.1"))
_RSA_TYPES = {kind.bits: kind for kind in KeyType if kind.is_rsa}
_CURVE_TYPES = {"secp256r1": KeyType.P256, "secp384r1": KeyType.P384}


@dataclass(frozen=True)
class PublicKey:
    """A SubjectPublicKeyInfo, kept as received."""

    spki: bytes

    @classmethod
    def of(cls, key: PublicKeyTypes) -> "PublicKey":
        form = serialization.PublicFormat.SubjectPublicKeyInfo
        return cls(key.public_bytes(serialization.Encoding.DER, form))

    @property
    def algorithm_oid(self) -> str:
        return der.read(self.spki).fields().take().fields().take().oid()

    @cached_property
    def loaded(self) -> PublicKeyTypes:
        with suppress(BadInput, ValueError, UnsupportedAlgorithm, InternalError):
            if self.algorithm_oid not in _DIFFIE_HELLMAN:
                key = serialization.load_der_public_key(self.spki)
                if not _is_oversized(key):
                    return key
        if self.spki.find(_DSA_WITHOUT_PARAMETERS, 0, 16) > 0:
            raise BadInput(
                "PUBLIC_KEY_UNREADABLE",
                tr("The DSA key inherits its issuer's parameters, which is not supported."),
            )
        raise BadInput(
            "PUBLIC_KEY_UNREADABLE", tr("The public key is damaged, too large or of an unknown kind.")
        )

    @cached_property
    def bits(self) -> bytes:
        """The subjectPublicKey field's value."""
        fields = der.read(self.spki).fields()
        fields.take(der.SEQUENCE)
        return fields.take().bits()

    @cached_property
    def identifier(self) -> bytes:
        """The key identifier of RFC 5280, 4.2.1.2, method 1. OCSP's key hash is the same."""
        return hashlib.sha1(self.bits, usedforsecurity=False).digest()

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the SubjectPublicKeyInfo, in hexadecimal."""
        return hashlib.sha256(self.spki).hexdigest()

    @cached_property
    def type(self) -> KeyType | None:
        """None for a key that the agent does not sign with."""
        try:
            key = self.loaded
        except BadInput:
            return None
        if isinstance(key, rsa.RSAPublicKey):
            return _RSA_TYPES.get(key.key_size)
        if isinstance(key, ec.EllipticCurvePublicKey):
            return _CURVE_TYPES.get(key.curve.name)
        return None

    @property
    def description(self) -> str:
        """The algorithm and size for people, such as "RSA 2048"."""
        try:
            key = self.loaded
        except BadInput:
            return "unknown"
        if isinstance(key, rsa.RSAPublicKey):
            return f"RSA {key.key_size}"
        if dsa_key := _as_dsa(key):
            return f"DSA {dsa_key.key_size}"
        if isinstance(key, ec.EllipticCurvePublicKey):
            return f"EC {key.curve.name}"
        return type(key).__name__.removesuffix("PublicKey")

    def same_as(self, other: "PublicKey") -> bool:
        """Whether both are one key, however each is encoded."""
        try:
            return self.spki == other.spki or self.loaded == other.loaded
        except BadInput:
            return False

    def signing_algorithm(
        self, hash_: Hash | None = None, scheme: Scheme | None = None
    ) -> SignatureAlgorithm:
        """Fill in the defaults for this key: PKCS#1 v1.5 or ECDSA, and SHA-256."""
        if self.type is None:
            if not self.spki:
                raise Unsuitable(
                    "PUBLIC_KEY_UNREADABLE", tr("The token does not give the key's public half.")
                )
            kind = tr("of another type") if self.description == "unknown" else self.description
            raise Unsuitable(
                "KEY_TYPE_UNSUPPORTED",
                tr("The key is {kind}. Use RSA 2048, 3072 or 4096, P-256 or P-384.", kind=kind),
            )
        schemes = (Scheme.RSA_PKCS1, Scheme.RSA_PSS) if self.type.is_rsa else (Scheme.ECDSA,)
        if scheme and scheme not in schemes:
            raise Unsuitable(
                "SCHEME_MISMATCH",
                tr(
                    "An {description} key cannot sign with {scheme}. Use {other_scheme}.",
                    description=self.description,
                    scheme=scheme.value,
                    other_scheme=schemes[0].value,
                ),
                field="scheme",
            )
        return SignatureAlgorithm(scheme or schemes[0], hash_ or Hash.SHA256)

    def verifies(self, signature: bytes, message: bytes | memoryview, algorithm: SignatureAlgorithm) -> bool:
        if algorithm.scheme is not Scheme.ED25519:
            return self.verifies_digest(signature, algorithm.hash.of(message), algorithm)
        if not isinstance(key := self.loaded, ed25519.Ed25519PublicKey):
            return False
        try:
            key.verify(signature, message)
        except InvalidSignature:
            return False
        return True

    def verifies_digest(self, signature: bytes, digest: Digest, algorithm: SignatureAlgorithm) -> bool:
        """Whether `signature`, in DER for ECDSA and DSA, is this key's over `digest`.

        What cannot be checked raises `BadInput`, as it is not known to be wrong.
        """
        if algorithm.scheme is Scheme.ED25519:
            raise BadInput("ALGORITHM_UNSUPPORTED", tr("Ed25519 is checked only over signed attributes."))
        try:
            return digest.algorithm is algorithm.hash and _verify(self.loaded, signature, digest, algorithm)
        except (InvalidSignature, ValueError):
            return False
        except UnsupportedAlgorithm:
            raise BadInput(
                "ALGORITHM_UNSUPPORTED",
                tr("The algorithm {algorithm} is not supported.", algorithm=algorithm),
            ) from None

    def verifies_without_null(self, signature: bytes, digest: Digest, algorithm: SignatureAlgorithm) -> bool:
        """Whether `signature` is right but for the NULL that its DigestInfo lacks (RFC 8017, 9.2, note 1)."""
        key = self.loaded
        if not isinstance(key, rsa.RSAPublicKey) or algorithm.scheme is not Scheme.RSA_PKCS1:
            return False
        try:
            signed = key.recover_data_from_signature(signature, padding.PKCS1v15(), None)
        except (InvalidSignature, ValueError):
            return False
        # Whole encodings are compared. Parsing what was recovered is how RSA signatures get forged.
        return len(signature) == (key.key_size + 7) // 8 and signed == identifiers.write_digest(digest)


def _verify(key: PublicKeyTypes, signature: bytes, digest: Digest, algorithm: SignatureAlgorithm) -> bool:
    scheme, is_ripemd = algorithm.scheme, algorithm.hash is Hash.RIPEMD160
    # The cryptography package lacks RIPEMD-160. To ECDSA and DSA only a digest's length matters.
    hashed = _prehashed(Hash.SHA1 if is_ripemd else algorithm.hash)
    if isinstance(key, rsa.RSAPublicKey) and scheme is Scheme.RSA_PKCS1:
        if is_ripemd:
            signed = key.recover_data_from_signature(signature, padding.PKCS1v15(), None)
            return signed == identifiers.write_digest(digest, with_null=True)
        key.verify(signature, digest.value, padding.PKCS1v15(), hashed)
    elif isinstance(key, rsa.RSAPublicKey) and scheme is Scheme.RSA_PSS:
        if is_ripemd or algorithm.pss_mask_hash is Hash.RIPEMD160:
            raise UnsupportedAlgorithm(str(algorithm))
        key.verify(signature, digest.value, pss_padding(algorithm), hashed)
    elif isinstance(key, ec.EllipticCurvePublicKey) and scheme is Scheme.ECDSA:
        key.verify(signature, digest.value, ec.ECDSA(hashed))
    elif isinstance(key, ec.EllipticCurvePublicKey) and scheme is Scheme.ECDSA_PLAIN:
        key.verify(der.integer_pair(signature), digest.value, ec.ECDSA(hashed))
    elif scheme is Scheme.DSA and (dsa_key := _as_dsa(key)):
        dsa_key.verify(signature, digest.value, hashed)
    else:
        return False
    return True


def _is_oversized(key: PublicKeyTypes) -> bool:
    if isinstance(key, rsa.RSAPublicKey):
        # FIPS 186-5, 5.4, bounds the exponent.
        return key.key_size > MAX_RSA_BITS or key.public_numbers().e.bit_length() > MAX_EXPONENT_BITS
    return bool(dsa_key := _as_dsa(key)) and dsa_key.key_size > MAX_DSA_BITS


@cache
def _prehashed(algorithm: Hash) -> utils.Prehashed:
    return utils.Prehashed(library_hash(algorithm))


def _as_dsa(key: PublicKeyTypes) -> Any:
    """The cryptography package is retiring DSA. Importing its class would one day stop the whole agent."""
    return key if type(key).__name__ == "DSAPublicKey" else None


def library_hash(algorithm: Hash) -> hashes.HashAlgorithm:
    """The same hash as the cryptography package names it."""
    instance: hashes.HashAlgorithm = getattr(hashes, algorithm.name)()
    return instance


def pss_padding(algorithm: SignatureAlgorithm) -> padding.PSS:
    salt = algorithm.hash.size if algorithm.pss_salt_length is None else algorithm.pss_salt_length
    return padding.PSS(padding.MGF1(library_hash(algorithm.pss_mask_hash or algorithm.hash)), salt)
