"""Acting on a report's verdict."""

from collections.abc import Callable
from datetime import UTC
from enum import IntEnum
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, cast

from jitsuin._language import tr
from jitsuin.errors import Indeterminate, InvalidSignature

if TYPE_CHECKING:
    from google.protobuf.message import Message

    from jitsuin.v1 import report_pb2

P = ParamSpec("P")


class Verdict(IntEnum):
    """The numbers in a report's `verdict`. Compare with them: as a bare number, even INVALID is true."""

    UNSPECIFIED = 0
    VALID = 1
    INVALID = 2
    INDETERMINATE = 3

    def __bool__(self) -> bool:
        return self is Verdict.VALID


def raising(
    verify: "Callable[P, report_pb2.VerificationReport]",
) -> "Callable[P, report_pb2.VerificationReport]":
    """Make `verify_or_raise` from `verify`, so that both take the same arguments."""

    @wraps(verify, assigned=("__module__", "__annotations__"))
    def verify_or_raise(*args: P.args, **kwargs: P.kwargs) -> "report_pb2.VerificationReport":
        """Like `verify`, but return only if the file is valid.

        Otherwise it raises `InvalidSignature` or `Indeterminate`, whose `report` is the whole report.
        """
        return require_valid(verify(*args, **kwargs))

    return verify_or_raise


def require_valid(report: "report_pb2.VerificationReport") -> "report_pb2.VerificationReport":
    """`report` if it is valid. Otherwise raise, with the first problem that accounts for its verdict."""
    if int(report.verdict) == Verdict.VALID:
        return report
    cause = _first_problem(report, report.verdict)
    reason = cause.reason if cause else "NOT_VALID"
    kind = InvalidSignature if int(report.verdict) == Verdict.INVALID else Indeterminate
    error = kind(reason, cause.message if cause else tr("The file is not valid. See the report."))
    error.report = report
    if cause and cause.HasField("retry_at"):
        error.retry_at = cause.retry_at.ToDatetime(UTC)
    raise error


def _first_problem(part: "Message", verdict: int) -> "report_pb2.Problem | None":
    """Signers, counter-signers and time-stamps have problems of their own, at any depth."""
    for problem in getattr(part, "problems", ()):
        if problem.verdict == verdict:
            return cast("report_pb2.Problem", problem)
    for name in ("signatures", "counter_signatures", "timestamps"):
        for below in getattr(part, name, ()):
            if found := _first_problem(below, verdict):
                return found
    return None
