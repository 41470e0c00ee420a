"""The input of an RSA PKCS#1 v1.5 signature, for tokens that only pad and exponentiate."""

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest


def digest_info(digest: Digest) -> bytes:
    # RFC 8017, 9.2.
    return der.sequence(
        der.sequence(der.oid(digest.algorithm.oid), der.null()), der.octet_string(digest.value)
    )
