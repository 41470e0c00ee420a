"""Saying only what is lacking, when a time-stamp waits for nothing but revocation data.

Such a stamp proves nothing yet, so everything under it is validated as of now, when an old archive's certificates have
expired. Those further problems would vanish once the data was supplied. So the validator runs a second time, supposing
the stamp to be valid, and the user is told only the problems that remain. Verdicts and times stay those of the first
run.
"""

from dataclasses import replace
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent.pki.validation.report import SignatureReport, StampReport
from jitsuin_agent.pki.verdicts import Verdict, indeterminate

_Report = TypeVar("_Report", SignatureReport, StampReport)
_LACKS = ("REVOCATION_STALE", "REVOCATION_UNKNOWN")
WAITING = indeterminate(
    "TIMESTAMP_UNPROVEN", tr("It lacks nothing itself, and waits for the time-stamp over it.")
)


def is_pending(stamp: StampReport) -> bool:
    return bool(stamp.problems) and all(problem.reason in _LACKS for problem in stamp.problems)


def has_any(signature: SignatureReport) -> bool:
    return any(map(is_pending, signature.timestamps)) or any(map(has_any, signature.counter_signatures))


def narrow(actual: SignatureReport, supposed: SignatureReport) -> SignatureReport:
    return replace(
        _narrow(actual, supposed),
        timestamps=tuple(map(_narrow, actual.timestamps, supposed.timestamps)),
        counter_signatures=tuple(map(narrow, actual.counter_signatures, supposed.counter_signatures)),
    )


def _narrow(actual: _Report, supposed: _Report) -> _Report:
    if actual.verdict is not Verdict.INDETERMINATE or supposed.verdict is Verdict.INVALID:
        return actual
    return replace(actual, problems=supposed.problems or (WAITING,))
