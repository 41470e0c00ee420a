"""AlgorithmIdentifier values, written and read (RFC 4055, RFC 5754, RFC 5758, RFC 8410 and BSI TR-03111)."""

from functools import cache

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput

RSA_ENCRYPTION = "1.2.840.113549.1.1.1"
RSA_PSS = "1.2.840.113549.1.1.10"
SHA256_WITH_RSA = "1.2.840.113549.1.1.11"
_MGF1 = "1.2.840.113549.1.1.8"
_NIST = "2.16.840.1.101.3.4.3"
_BSI = "0.4.0.127.0.7.1.1.4.1"

_SIGNATURES = {
    "1.2.840.113549.1.1.4": (Scheme.RSA_PKCS1, Hash.MD5),
    "1.2.840.113549.1.1.5": (Scheme.RSA_PKCS1, Hash.SHA1),
    "1.3.14.3.2.29": (Scheme.RSA_PKCS1, Hash.SHA1),
    "1.2.840.113549.1.1.14": (Scheme.RSA_PKCS1, Hash.SHA224),
    SHA256_WITH_RSA: (Scheme.RSA_PKCS1, Hash.SHA256),
    "1.2.840.113549.1.1.12": (Scheme.RSA_PKCS1, Hash.SHA384),
    "1.2.840.113549.1.1.13": (Scheme.RSA_PKCS1, Hash.SHA512),
    f"{_NIST}.13": (Scheme.RSA_PKCS1, Hash.SHA3_224),
    f"{_NIST}.14": (Scheme.RSA_PKCS1, Hash.SHA3_256),
    f"{_NIST}.15": (Scheme.RSA_PKCS1, Hash.SHA3_384),
    f"{_NIST}.16": (Scheme.RSA_PKCS1, Hash.SHA3_512),
    "1.2.840.10045.4.1": (Scheme.ECDSA, Hash.SHA1),
    "1.2.840.10045.4.3.1": (Scheme.ECDSA, Hash.SHA224),
    "1.2.840.10045.4.3.2": (Scheme.ECDSA, Hash.SHA256),
    "1.2.840.10045.4.3.3": (Scheme.ECDSA, Hash.SHA384),
    "1.2.840.10045.4.3.4": (Scheme.ECDSA, Hash.SHA512),
    f"{_NIST}.9": (Scheme.ECDSA, Hash.SHA3_224),
    f"{_NIST}.10": (Scheme.ECDSA, Hash.SHA3_256),
    f"{_NIST}.11": (Scheme.ECDSA, Hash.SHA3_384),
    f"{_NIST}.12": (Scheme.ECDSA, Hash.SHA3_512),
    "1.2.840.10040.4.3": (Scheme.DSA, Hash.SHA1),
    f"{_NIST}.1": (Scheme.DSA, Hash.SHA224),
    f"{_NIST}.2": (Scheme.DSA, Hash.SHA256),
    f"{_NIST}.3": (Scheme.DSA, Hash.SHA384),
    f"{_NIST}.4": (Scheme.DSA, Hash.SHA512),
    "1.3.36.3.3.1.2": (Scheme.RSA_PKCS1, Hash.RIPEMD160),
    f"{_BSI}.1": (Scheme.ECDSA_PLAIN, Hash.SHA1),
    f"{_BSI}.2": (Scheme.ECDSA_PLAIN, Hash.SHA224),
    f"{_BSI}.3": (Scheme.ECDSA_PLAIN, Hash.SHA256),
    f"{_BSI}.4": (Scheme.ECDSA_PLAIN, Hash.SHA384),
    f"{_BSI}.5": (Scheme.ECDSA_PLAIN, Hash.SHA512),
    f"{_BSI}.6": (Scheme.ECDSA_PLAIN, Hash.RIPEMD160),
    "1.3.101.112": (Scheme.ED25519, Hash.SHA512),
}
# CMS may name just the key's algorithm, and leave the hash to the SignerInfo's digestAlgorithm.
_KEYS = {
    RSA_ENCRYPTION: Scheme.RSA_PKCS1,
    "1.2.840.10045.2.1": Scheme.ECDSA,
    "1.2.840.10040.4.1": Scheme.DSA,
}


def write_hash(algorithm: Hash, *, with_null: bool = False) -> bytes:
    return der.sequence(der.oid(algorithm.oid), der.null() if with_null else b"")


def write_digest(digest: Digest, *, with_null: bool = False) -> bytes:
    """A digest after its algorithm: a DigestInfo, MessageImprint or OtherHashAlgAndValue."""
    return der.sequence(write_hash(digest.algorithm, with_null=with_null), der.octet_string(digest.value))


@cache
def write_signature(algorithm: SignatureAlgorithm) -> bytes:
    if algorithm.scheme is Scheme.RSA_PSS:
        mask_hash = write_hash(algorithm.pss_mask_hash or algorithm.hash, with_null=True)
        salt = algorithm.hash.size if algorithm.pss_salt_length is None else algorithm.pss_salt_length
        parameters = der.sequence(
            der.explicit(0, write_hash(algorithm.hash, with_null=True)),
            der.explicit(1, der.sequence(der.oid(_MGF1), mask_hash)),
            der.explicit(2, der.integer(salt)),
        )
        return der.sequence(der.oid(RSA_PSS), parameters)
    oid = next(oid for oid, pair in _SIGNATURES.items() if pair == (algorithm.scheme, algorithm.hash))
    return der.sequence(der.oid(oid), der.null() if algorithm.scheme is Scheme.RSA_PKCS1 else b"")


def read_hash(node: der.Node) -> Hash:
    oid = node.fields().take().oid()
    if algorithm := Hash.from_oid(oid):
        return algorithm
    raise _unsupported(oid)


def read_signers_hash(node: der.Node) -> Hash:
    """A SignerInfo's digestAlgorithm, where some producers write the signature's algorithm."""
    return read_signature(node).hash if node.fields().take().oid() in _SIGNATURES else read_hash(node)


def read_signature(node: der.Node, digest_algorithm: Hash | None = None) -> SignatureAlgorithm:
    fields = node.fields()
    oid = fields.take().oid()
    if oid in _SIGNATURES and Hash.from_oid(_SIGNATURES[oid][1].oid):
        return SignatureAlgorithm(*_SIGNATURES[oid])
    if oid in _KEYS and digest_algorithm:
        return SignatureAlgorithm(_KEYS[oid], digest_algorithm)
    if oid == RSA_PSS:
        return _read_pss(fields.take().fields())
    raise _unsupported(oid)


def _read_pss(fields: der.Fields) -> SignatureAlgorithm:
    hash_, mask_hash, salt = Hash.SHA1, Hash.SHA1, 20
    if node := fields.optional(der.context(0)):
        hash_ = read_hash(node.inner())
    if node := fields.optional(der.context(1)):
        mask = node.inner().fields()
        if (oid := mask.take().oid()) != _MGF1:
            raise _unsupported(oid)
        mask_hash = read_hash(mask.take())
    if node := fields.optional(der.context(2)):
        salt = node.inner().integer()
    trailer = fields.optional(der.context(3))
    if not 0 <= salt <= 1024 or (trailer and trailer.inner().integer() != 1):
        raise der.malformed(tr("the RSA-PSS parameters are out of range"))
    return SignatureAlgorithm(Scheme.RSA_PSS, hash_, mask_hash, salt)


def _unsupported(oid: str) -> BadInput:
    return BadInput("ALGORITHM_UNSUPPORTED", tr("The algorithm {oid} is not supported.", oid=oid))
