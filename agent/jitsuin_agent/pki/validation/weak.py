"""Algorithms and keys that can no longer be relied on."""

import re
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache

from jitsuin._language import spelled, tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.verdicts import Problem, indeterminate

_WEAK_HASHES = (Hash.MD5, Hash.SHA1, Hash.RIPEMD160)
_MIN_RSA_BITS = 2048
_MIN_CURVE_BITS = 224
_ACCEPTABLE = re.compile(r"sha1|ripemd160|[rd]sa[0-9]{3,4}|ec[a-z0-9]{1,30}")


def weaknesses(hashes: Iterable[Hash | None], keys: Iterable[PublicKey]) -> list[str]:
    """The names of those that are weak."""
    names = [hash_.name for hash_ in hashes if hash_ and hash_ in _WEAK_HASHES]
    return list(dict.fromkeys(names + [key.description for key in keys if _is_weak(key)]))


def label(name: str) -> str:
    """What a caller types for a weakness: "rsa1024" for "RSA 1024", and "sha1" for "SHA-1"."""
    return re.sub(r"[ _-]", "", name.lower())


def read_accepted(names: Iterable[str]) -> frozenset[str]:
    """For `Policy.accept_weak`."""
    labels = frozenset(map(label, names))
    if unknown := sorted(found for found in labels if not _ACCEPTABLE.fullmatch(found)):
        raise BadInput(
            "FIELD_INVALID",
            tr(
                "{unknown!r} is not a weak algorithm that can be accepted. "
                "Name one such as sha1, rsa1024 or dsa1024. MD5 is never accepted.",
                unknown=unknown[0][:40],
            ),
        )
    return labels


def tolerated(names: list[str], time: datetime, policy: Policy) -> bool:
    return all(label(name) in policy.accept_weak for name in _outdated(names, time, policy))


def acceptance(names: list[str], time: datetime, policy: Policy) -> list[Finding]:
    """The warning for weaknesses that are tolerated only at the caller's wish."""
    accepted = [name for name in _outdated(names, time, policy) if label(name) in policy.accept_weak]
    message = tr(
        "It relies on {accepted}, which the caller accepted for this call.", accepted=", ".join(accepted)
    )
    return [Finding("WEAK_ALGORITHM_ACCEPTED", message)] if accepted else []


def assess(
    names: list[str], time: datetime, policy: Policy, *, is_alone: bool = False
) -> tuple[list[Problem], list[Finding]]:
    """What to report about the weak algorithms of something that is known to have existed at `time`.

    `is_alone` is as in `PathQuery`.
    """
    if not names:
        return [], []
    listed = ", ".join(dict.fromkeys(names))
    findings = [
        Finding("WEAK_ALGORITHM", tr("It depends on a weak algorithm or key: {listed}.", listed=listed))
    ]
    findings += acceptance(names, time, policy)
    refused = [name for name in _outdated(names, time, policy) if label(name) not in policy.accept_weak]
    if not refused:
        return [], findings
    listed = ", ".join(refused)
    if is_alone:
        message = tr("{refused} can no longer be relied on.", refused=listed)
    else:
        message = tr(
            "No valid time-stamp shows that it was made while {refused} could be relied on.", refused=listed
        )
    if Hash.MD5.name not in refused:
        labels = [label(name) for name in refused]
        option = spelled(
            " ".join(f"--accept-weak {one}" for one in labels),
            python=f"accept_weak={labels}",
            node=f"acceptWeak: {labels}",
        )
        message += tr(" To take that risk once, verify with {option}.", option=option)
    return [indeterminate("WEAK_ALGORITHM_UNPROTECTED", message)], findings


def _outdated(names: list[str], time: datetime, policy: Policy) -> list[str]:
    return [name for name in dict.fromkeys(names) if time >= policy.weak_until or name == Hash.MD5.name]


@lru_cache(maxsize=512)
def _is_weak(key: PublicKey) -> bool:
    kind = key.description.partition(" ")[0]
    if kind not in ("RSA", "EC"):
        return kind == "DSA"
    bits: int = getattr(key.loaded, "key_size", 0)
    return bits < (_MIN_RSA_BITS if kind == "RSA" else _MIN_CURVE_BITS)
