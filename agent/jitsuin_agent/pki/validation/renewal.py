"""The date by which a signature needs its next archive time-stamp."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from jitsuin_agent.pki.validation.certificates import Trust
from jitsuin_agent.pki.validation.report import Standing
from jitsuin_agent.pki.validation.stamps import JudgedStamp
from jitsuin_agent.pki.validation.times import Moment, Timeline


def renew_by(
    signer: Trust, moment: Moment, stamps: Sequence[JudgedStamp], timeline: Timeline, held: frozenset[bytes]
) -> datetime | None:
    """The first expiry that would take evidence away. `held` is the validation data in the file."""
    intact = [stamp for stamp in stamps if stamp.report.intact and not stamp.report.facts.proves_nothing]
    parts = [(signer, moment), *((stamp.trust, stamp.moment) for stamp in intact)]
    if not moment.proven and (newest := _newest_archive_stamps(intact)):
        # The archive's own date is worth giving to a user who has not yet trusted its TSA.
        parts = [(stamp.trust, stamp.moment) for stamp in newest]
    return min((time for trust, at in parts for time in _deadlines(trust, at, timeline, held)), default=None)


def _deadlines(
    trust: Trust, moment: Moment, timeline: Timeline, held: frozenset[bytes]
) -> Iterator[datetime]:
    if not moment.proven:
        yield from (entry.certificate.not_after for entry in trust.path)
        return
    for ruling in trust.rulings:
        # A CA answers for a certificate until it expires. After that, only data in the file will do.
        expiry, statement = ruling.path[0].not_after, ruling.statement
        if ruling.standing is not Standing.GOOD or statement is None or statement.source.raw not in held:
            yield expiry
        elif not timeline.of(statement.source.raw).proven:
            signer = ruling.vouchers[0].path[0] if ruling.vouchers else ruling.path[1]
            yield max(expiry, signer.not_after)


def _newest_archive_stamps(stamps: Sequence[JudgedStamp]) -> list[JudgedStamp]:
    covered = {encoding for stamp in stamps for encoding in stamp.report.facts.protects}
    return [
        stamp
        for stamp in stamps
        if stamp.report.facts.kind.is_archive
        and (token := stamp.report.facts.token)
        and token.raw not in covered
    ]
