"""PKCS#12's own key derivation (RFC 7292, appendix B), which the cryptography package does not offer."""

import hashlib
import hmac
from enum import IntEnum
from functools import partial

from jitsuin_agent.algorithms import Hash


class Purpose(IntEnum):
    KEY = 1
    IV = 2
    MAC = 3


def bmp_string(password: str) -> bytes:
    """B.1."""
    return (password + "\0").encode("utf-16-be")


def derive(hash_: Hash, purpose: Purpose, password: bytes, salt: bytes, iterations: int, size: int) -> bytes:
    """B.2, with its names."""
    new = getattr(hashlib, hash_.value, None) or partial(hashlib.new, hash_.value)
    v = new().block_size
    i, derived = _repeated(salt, v) + _repeated(password, v), b""
    while len(derived) < size:
        a = bytes((purpose,)) * v + i
        for _ in range(iterations):
            a = new(a).digest()
        derived += a
        step = int.from_bytes(_repeated(a, v)) + 1
        sums = (int.from_bytes(i[at : at + v]) + step for at in range(0, len(i), v))
        i = b"".join(total.to_bytes(v + 1)[1:] for total in sums)
    return derived[:size]


def mac(hash_: Hash, password: bytes, salt: bytes, iterations: int, content: bytes) -> bytes:
    """B.4."""
    return hmac.digest(
        derive(hash_, Purpose.MAC, password, salt, iterations, hash_.size), content, hash_.value
    )


def _repeated(data: bytes, block: int) -> bytes:
    """`data` over and over, to the end of the block that it ends in."""
    size = -(-len(data) // block) * block
    return (data * (size // max(len(data), 1) + 1))[:size]
