"""Whether a certificate was revoked at a given moment, from revocation data that can be believed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import count

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki import crl, ocsp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW, show
from jitsuin_agent.pki.revocation import Revocation
from jitsuin_agent.pki.validation import resolving, weak
from jitsuin_agent.pki.validation.authorities import SignedStatements
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.pki.validation.fetching import Fetcher
from jitsuin_agent.pki.validation.paths import CertificatePool, Path
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.report import RevocationStatus
from jitsuin_agent.pki.validation.statements import Source, Statement, StatementPool, due_time
from jitsuin_agent.pki.validation.times import Moment, Timeline

_MAX_SIGNER_DEPTH = 4
_MAX_SIGNER_CHECKS = 32
"""Checks made to validate one signer of revocation data. Keys that certify each other give very many paths."""
_ACCEPTABLE = (RevocationStatus.GOOD, RevocationStatus.NOT_CHECKED)


@dataclass(frozen=True)
class RevocationResult:
    """The revocation status of `path[0]`, with what it rests on."""

    path: Path
    status: RevocationStatus
    statement: Statement | None = None
    """What decided; or, when UNKNOWN, the newest data that was too old."""
    signer_results: tuple["RevocationResult", ...] = ()
    """The signer of that data and its issuer, as far as they are not in `path`."""
    retry_at: datetime | None = None
    companions: tuple[Statement, ...] = ()
    """The CRLs for the reasons that `statement` leaves out."""
    findings: tuple[Finding, ...] = ()
    """What it rests on only because the caller chose to accept it."""
    doubt: str = ""
    """When UNKNOWN, a sentence about a revocation that was met, and that therefore no waiver may hide."""

    @property
    def sources(self) -> list[Source]:
        """The data that decided."""
        if self.statement is None or self.status is RevocationStatus.UNKNOWN:
            return []
        return [source for statement in (self.statement, *self.companions) for source in statement.sources]


@dataclass(frozen=True)
class ValidationContext:
    """The pools of one call, and its revocation checks. With no `fetcher` it is a pure function of its pools."""

    policy: Policy
    certificates: CertificatePool
    statements: StatementPool
    signed_statements: SignedStatements
    fetcher: Fetcher | None
    horizon: datetime
    """The real present, or `policy.at` if that is later. Data dated after it is ignored."""
    preferred: frozenset[bytes] = frozenset()
    """The data to rest on where there is a choice: that which a signature refers to."""
    checking: tuple[Certificate, ...] = ()
    """The signers of revocation data that are being checked, so that none answers for itself."""
    checks_made: Iterator[int] | None = None
    """Counts the checks for the sake of the first of `checking`."""

    def check_revocation(
        self, path: Path, moment: Moment, timeline: Timeline, *, is_signer: bool = False
    ) -> RevocationResult:
        """`path` must be valid. A signer needs data from after `moment`; CAs and TSAs, data current then."""
        due = due_time(moment, self.policy) if is_signer and moment.proven else None
        result = self._with_fetching(path, moment, due, timeline)
        if result.status is not RevocationStatus.UNKNOWN:
            return result
        if due and self.policy.accept_earlier_evidence:
            earlier = self._decide(path, moment, None, timeline)
            if earlier.status is RevocationStatus.GOOD and earlier.statement:
                message = tr(
                    "As the caller chose, it rests on revocation data of {this_update}, which was current at "
                    "the time-stamp. A revocation up to {due} would go unseen.",
                    this_update=show(earlier.statement.this_update),
                    due=show(due),
                )
                accepted = Finding("EARLIER_EVIDENCE_ACCEPTED", message)
                return replace(earlier, findings=(*earlier.findings, accepted))
        if any(self._revokes(entry, moment) for entry in self.statements.listings(*path[:2])):
            return replace(result, doubt=tr("Revocation data that cannot be used lists its serial number."))
        return result

    def _with_fetching(
        self, path: Path, moment: Moment, due: datetime | None, timeline: Timeline
    ) -> RevocationResult:
        revocation_result = self._decide(path, moment, due, timeline)
        if self.fetcher is None or self._is_settled(revocation_result, moment):
            return revocation_result
        # Stamps count whole seconds, so an answer cached within the stamp's second may be the older.
        after = moment.time + timedelta(seconds=1) if due else None
        for sources in self.fetcher.fetch(path, after):
            for source in sources:
                self.signed_statements.add(source)
            revocation_result = self._decide(path, moment, due, timeline)
            if self._decide(path, moment, due, timeline, sources).status is not RevocationStatus.UNKNOWN:
                break
        return revocation_result

    def resolve(self, signature: SignatureFacts) -> resolving.Resolution:
        """Match the signature's references to what is in the pools now."""
        return resolving.resolve(signature, self.certificates, self.statements.sources.values())

    def _is_settled(self, revocation_result: RevocationResult, moment: Moment) -> bool:
        """Whether the CA can have nothing to add. Data that was merely current may miss a revocation."""
        if (
            not moment.proven
            or revocation_result.status is RevocationStatus.UNKNOWN
            or revocation_result.statement is None
        ):
            return False
        is_later = revocation_result.statement.this_update >= moment.time.replace(microsecond=0)
        return is_later or revocation_result.path[0].not_after < self.horizon

    def _decide(
        self,
        path: Path,
        moment: Moment,
        due: datetime | None,
        timeline: Timeline,
        only: list[Source] | None = None,
    ) -> RevocationResult:
        signers = {
            found.statement: found.signers
            for found in self.signed_statements.about(path)
            if found.statement.this_update - self.horizon <= CLOCK_SKEW
            and (only is None or any(found.statement.source.raw == source.raw for source in only))
        }
        # Word of a revocation counts even if its signer has since expired, and outweighs word of a hold.
        against = min(
            (found for found in signers if self._revokes(found.revocation, moment)),
            key=_is_hold,
            default=None,
        )
        if against and not _may_have_ended(against, moment):
            return RevocationResult(path, RevocationStatus.REVOKED, against)

        timely: list[Statement] = []
        early: list[Statement] = []
        for found in signers:
            if not self._revokes(found.revocation, moment) and (
                against is None or found.this_update > against.this_update
            ):
                is_timely = found.this_update >= due if due else found.is_current(moment, self.policy)
                (timely if is_timely else early).append(found)
        if moment.proven:
            timely.sort(key=lambda s: (s.source.raw not in self.preferred, _shown_at(s, timeline).time))
        timely.sort(key=lambda found: not found.stands_alone)
        result = self._clear({found: signers[found] for found in timely}, path, timeline)
        if result.status is RevocationStatus.GOOD:
            return result
        if against:
            return RevocationResult(path, RevocationStatus.REVOKED, against)
        times = [time for found in early if due and (time := self._next_chance(found, due))]
        return replace(result, statement=early[0] if early else None, retry_at=min(times, default=None))

    def _clear(
        self, timely: dict[Statement, tuple[Path, ...]], path: Path, timeline: Timeline
    ) -> RevocationResult:
        """GOOD, if statements whose signers are valid rule out every reason between them (RFC 5280, 6.3.3, l)."""
        used: list[RevocationResult] = []
        open_reasons, doubt = crl.ALL_REASONS, ""
        for statement, signers in timely.items():
            # A certificate cannot be cleared by its own key, or by a key whose path runs through that certificate.
            for signer in (found for found in signers if path[0] not in found):
                if not statement.reasons & open_reasons:
                    break
                result = self._rest_on(statement, signer, path, timeline)
                doubt = doubt or result.doubt
                if result.status is RevocationStatus.GOOD:
                    used.append(result)
                    open_reasons -= statement.reasons
        if open_reasons:
            return RevocationResult(path, RevocationStatus.UNKNOWN, doubt=doubt)
        return replace(
            used[0],
            companions=tuple(found.statement for found in used[1:] if found.statement),
            signer_results=tuple(result for found in used for result in found.signer_results),
            findings=tuple(finding for found in used for finding in found.findings),
        )

    def _revokes(self, revocation: Revocation | None, moment: Moment) -> bool:
        if revocation is None:
            return False
        # What is listed now is revoked now, even if the CA's clock is ahead of ours.
        is_present = not moment.proven and self.policy.at is None
        return is_present or revocation.effective <= moment.time

    def _next_chance(self, statement: Statement, due: datetime) -> datetime | None:
        if isinstance(statement.source, ocsp.OcspResponse) and due > self.horizon:
            return due
        time = max(due, statement.next_update or due)
        return time if time > self.horizon else None

    def _rest_on(
        self, statement: Statement, signer: Path, path: Path, timeline: Timeline
    ) -> RevocationResult:
        """GOOD, if the data's signer was valid at the time when the data is known to have existed."""
        moment, is_crl = _shown_at(statement, timeline), isinstance(statement.source, crl.Crl)
        # When validating as of the past, data that was made since then can only be held to its own date.
        time = max(moment.time, statement.produced_at)
        further = [member for member in signer if member not in path]
        hashes = [source.algorithm.hash for source in statement.sources]
        hashes += (member.signed_with.hash for member in further if is_crl and member != signer[-1])
        names = weak.weaknesses(hashes, [member.public_key for member in (signer[0], *further)])
        unusable = RevocationResult(path, RevocationStatus.UNKNOWN)
        if (
            not weak.tolerated(names, time, self.policy)
            or time > signer[0].not_after
            or not all(member.valid_at(time) for member in further)
        ):
            return unusable
        if self._is_compromised(signer, moment):
            results = [RevocationResult(signer, RevocationStatus.REVOKED)]
        else:
            results = [
                self._check_signer(signer[start:], moment, timeline, is_responder=start == 0 and not is_crl)
                for start, member in enumerate(signer)
                if member in further
            ]
        if further and any(result.status is RevocationStatus.REVOKED for result in results):
            return replace(unusable, doubt=tr("The key that signed its revocation data has been revoked."))
        if not all(result.status in _ACCEPTABLE for result in results):
            return unusable
        findings = [finding for result in results for finding in result.findings]
        findings += weak.acceptance(names, time, self.policy)
        return RevocationResult(
            path, RevocationStatus.GOOD, statement, tuple(results), findings=tuple(findings)
        )

    def _is_compromised(self, path: Path, moment: Moment) -> bool:
        """Whether a key of `path` may have been in other hands by `moment`, so that its word is worthless.

        A CA that was sound when the signer signed may have lost its key since, and data can be backdated.
        """
        return any(
            found.statement.revocation
            and found.statement.revocation.may_be_compromise
            and self._revokes(found.statement.revocation, moment)
            for start in range(len(path) - 1)
            for found in self.signed_statements.about(path[start:])
        )

    def _check_signer(
        self, path: Path, moment: Moment, timeline: Timeline, *, is_responder: bool
    ) -> RevocationResult:
        certificate = path[0]
        if len(path) == 1:
            return RevocationResult(path, RevocationStatus.NOT_CHECKED)
        if is_responder and any(found.oid == ocsp.NO_CHECK for found in certificate.extensions):
            return RevocationResult(path, RevocationStatus.NOT_CHECKED)
        checks_made = self.checks_made or count()
        if (
            certificate in self.checking
            or len(self.checking) >= _MAX_SIGNER_DEPTH
            or next(checks_made) >= _MAX_SIGNER_CHECKS
        ):
            return RevocationResult(path, RevocationStatus.UNKNOWN)
        inner = replace(self, checking=(*self.checking, certificate), checks_made=checks_made)
        # RFC 6960, 4.2.2.2.1: a responder whose CA gives no CRL for it has nobody to ask but itself.
        if is_responder and not certificate.is_ca and not crl.distribution_points(certificate):
            revocation_result = inner._decide(path, moment, None, timeline)
            return (
                revocation_result
                if revocation_result.status is RevocationStatus.REVOKED
                else RevocationResult(path, RevocationStatus.NOT_CHECKED)
            )
        return inner.check_revocation(path, moment, timeline)


def _shown_at(statement: Statement, timeline: Timeline) -> Moment:
    """When all that the statement rests on is shown to have existed."""
    moments = (timeline.of(source.raw) for source in statement.sources)
    return max(moments, key=lambda moment: (not moment.proven, moment.time))


def _is_hold(statement: Statement) -> bool:
    return statement.revocation is not None and statement.revocation.is_hold


def _may_have_ended(statement: Statement, moment: Moment) -> bool:
    """Whether it is a hold that was last seen before `moment`."""
    return _is_hold(statement) and statement.this_update < moment.time
