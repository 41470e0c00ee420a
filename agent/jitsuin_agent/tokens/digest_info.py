"""The input of an RSA PKCS#1 v1.5 signature, for tokens that only pad and exponentiate."""

from functools import cache

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash


def digest_info(digest: Digest) -> bytes:
    return digest_info_prefix(digest.algorithm) + digest.value


@cache
def digest_info_prefix(hash_: Hash) -> bytes:
    # RFC 8017, 9.2.
    algorithm = der.sequence(der.oid(hash_.oid), der.null())
    return der.sequence(algorithm, der.octet_string(bytes(hash_.size)))[: -hash_.size]
