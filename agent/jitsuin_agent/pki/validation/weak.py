"""Algorithms and keys that can no longer be relied on."""

from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache

from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.verdicts import Problem, indeterminate

_WEAK_HASHES = (Hash.MD5, Hash.SHA1, Hash.RIPEMD160)
_MIN_RSA_BITS = 2048
_MIN_CURVE_BITS = 224


def weaknesses(hashes: Iterable[Hash | None], keys: Iterable[PublicKey]) -> list[str]:
    """The names of those that are weak."""
    names = [hash_.name for hash_ in hashes if hash_ and hash_ in _WEAK_HASHES]
    return list(dict.fromkeys(names + [key.description for key in keys if _is_weak(key)]))


def tolerated(names: list[str], time: datetime, policy: Policy) -> bool:
    return not names or (time < policy.weak_until and Hash.MD5.name not in names)


def assess(names: list[str], time: datetime, policy: Policy) -> tuple[list[Problem], list[Finding]]:
    """What to report about the weak algorithms of something that is known to have existed at `time`."""
    if not names:
        return [], []
    listed = ", ".join(dict.fromkeys(names))
    findings = [Finding("WEAK_ALGORITHM", f"It depends on a weak algorithm or key: {listed}.")]
    if tolerated(names, time, policy):
        return [], findings
    message = f"No valid time-stamp shows that it was made while {listed} could be relied on."
    return [indeterminate("WEAK_ALGORITHM_UNPROTECTED", message)], findings


@lru_cache(maxsize=512)
def _is_weak(key: PublicKey) -> bool:
    kind = key.description.partition(" ")[0]
    if kind not in ("RSA", "EC"):
        return kind == "DSA"
    bits: int = getattr(key.loaded, "key_size", 0)
    return bits < (_MIN_RSA_BITS if kind == "RSA" else _MIN_CURVE_BITS)
