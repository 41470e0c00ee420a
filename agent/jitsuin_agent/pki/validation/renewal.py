"""The date by which a signature needs its next archive time-stamp."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from jitsuin_agent.pki.validation.certificates import PathResult
from jitsuin_agent.pki.validation.report import RevocationStatus
from jitsuin_agent.pki.validation.stamps import StampResult
from jitsuin_agent.pki.validation.times import Moment, Timeline


def renew_by(
    signer: PathResult,
    moment: Moment,
    stamps: Sequence[StampResult],
    timeline: Timeline,
    held: frozenset[bytes],
) -> datetime | None:
    """The first expiry that would take evidence away. `held` is the validation data in the file."""
    intact = [stamp for stamp in stamps if stamp.report.intact and not stamp.report.facts.proves_nothing]
    parts = [(signer, moment), *((stamp.path_result, stamp.moment) for stamp in intact)]
    if not moment.proven and (newest := _newest_archive_stamps(intact)):
        # The archive's own date is worth giving to a user who has not yet trusted its TSA.
        parts = [(stamp.path_result, stamp.moment) for stamp in newest]
    return min(
        (time for path_result, at in parts for time in _deadlines(path_result, at, timeline, held)),
        default=None,
    )


def _deadlines(
    path_result: PathResult, moment: Moment, timeline: Timeline, held: frozenset[bytes]
) -> Iterator[datetime]:
    if not moment.proven:
        yield from (entry.certificate.not_after for entry in path_result.path)
        return
    for revocation_result in path_result.revocation_results:
        # A CA answers for a certificate until it expires. After that, only data in the file will do.
        expiry, statement = revocation_result.path[0].not_after, revocation_result.statement
        if (
            revocation_result.status is not RevocationStatus.GOOD
            or statement is None
            or statement.source.raw not in held
        ):
            yield expiry
        elif not timeline.of(statement.source.raw).proven:
            signer = (
                revocation_result.signer_results[0].path[0]
                if revocation_result.signer_results
                else revocation_result.path[1]
            )
            yield max(expiry, signer.not_after)


def _newest_archive_stamps(stamps: Sequence[StampResult]) -> list[StampResult]:
    covered = {encoding for stamp in stamps for encoding in stamp.report.facts.protects}
    return [
        stamp
        for stamp in stamps
        if stamp.report.facts.kind.is_archive
        and (token := stamp.report.facts.token)
        and token.raw not in covered
    ]
