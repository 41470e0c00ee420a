"""Whether a certificate was revoked at a given moment, from revocation data that can be believed."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from jitsuin_agent.pki import crl, ocsp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW
from jitsuin_agent.pki.validation import resolving, weak
from jitsuin_agent.pki.validation.authorities import SignedStatements
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.pki.validation.fetching import Fetcher
from jitsuin_agent.pki.validation.paths import CertificatePool, Path
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.report import RevocationStatus
from jitsuin_agent.pki.validation.statements import Source, Statement, StatementPool, due_time
from jitsuin_agent.pki.validation.times import Moment, Timeline

_MAX_SIGNER_DEPTH = 3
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

    def check_revocation(
        self, path: Path, moment: Moment, timeline: Timeline, *, is_signer: bool = False
    ) -> RevocationResult:
        """`path` must be valid. A signer needs data from after `moment`; CAs and TSAs, data current then."""
        due = due_time(moment, self.policy) if is_signer and moment.proven else None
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
        return resolving.resolve(signature, self.certificates.certificates, self.statements.sources.values())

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
            (found for found in signers if self._revokes(found, moment)), key=_is_hold, default=None
        )
        if against and not _may_have_ended(against, moment):
            return RevocationResult(path, RevocationStatus.REVOKED, against)

        timely: list[Statement] = []
        early: list[Statement] = []
        for found in signers:
            if not self._revokes(found, moment) and (
                against is None or found.this_update > against.this_update
            ):
                is_timely = found.this_update >= due if due else found.is_current(moment, self.policy)
                (timely if is_timely else early).append(found)
        if moment.proven:
            timely.sort(key=lambda s: (s.source.raw not in self.preferred, timeline.of(s.source.raw).time))
        for statement in timely:
            if (
                signer_results := self._check_signers(statement, signers[statement], path, timeline)
            ) is not None:
                return RevocationResult(path, RevocationStatus.GOOD, statement, signer_results)
        if against:
            return RevocationResult(path, RevocationStatus.REVOKED, against)
        times = [time for found in early if due and (time := self._next_chance(found, due))]
        return RevocationResult(
            path, RevocationStatus.UNKNOWN, early[0] if early else None, retry_at=min(times, default=None)
        )

    def _revokes(self, statement: Statement, moment: Moment) -> bool:
        if statement.revocation is None:
            return False
        # What is listed now is revoked now, even if the CA's clock is ahead of ours.
        is_present = not moment.proven and self.policy.at is None
        return is_present or statement.revocation.effective <= moment.time

    def _next_chance(self, statement: Statement, due: datetime) -> datetime | None:
        if isinstance(statement.source, ocsp.OcspResponse) and due > self.horizon:
            return due
        time = max(due, statement.next_update or due)
        return time if time > self.horizon else None

    def _check_signers(
        self, statement: Statement, signers: tuple[Path, ...], path: Path, timeline: Timeline
    ) -> tuple[RevocationResult, ...] | None:
        """Validate the data's signer at the time when the data is known to have existed. None if it fails."""
        moment = timeline.of(statement.source.raw)
        # When validating as of the past, data that was made since then can only be held to its own date.
        time = max(moment.time, statement.produced_at)
        for signer in signers:
            names = weak.weaknesses([statement.source.algorithm.hash], [signer[0].public_key])
            if not weak.tolerated(names, time, self.policy) or self._is_compromised(signer, moment):
                continue
            revocation_results = [
                self._check_signer(signer[start:], moment, timeline)
                for start, member in enumerate(signer)
                if member not in path
            ]
            if time <= signer[0].not_after and all(r.status in _ACCEPTABLE for r in revocation_results):
                return tuple(revocation_results)
        return None

    def _is_compromised(self, path: Path, moment: Moment) -> bool:
        """Whether a key of `path` may have been in other hands by `moment`, so that its word is worthless.

        A CA that was sound when the signer signed may have lost its key since, and data can be backdated.
        """
        return any(
            found.statement.revocation
            and found.statement.revocation.doubts_key
            and self._revokes(found.statement, moment)
            for start in range(len(path) - 1)
            for found in self.signed_statements.about(path[start:])
        )

    def _check_signer(self, path: Path, moment: Moment, timeline: Timeline) -> RevocationResult:
        certificate = path[0]
        if len(path) == 1:
            return RevocationResult(path, RevocationStatus.NOT_CHECKED)
        if any(found.oid == ocsp.NO_CHECK for found in certificate.extensions):
            return RevocationResult(path, RevocationStatus.NOT_CHECKED)
        if certificate in self.checking or len(self.checking) >= _MAX_SIGNER_DEPTH:
            return RevocationResult(path, RevocationStatus.UNKNOWN)
        inner = replace(self, checking=(*self.checking, certificate))
        # RFC 6960, 4.2.2.2.1: a responder whose CA gives no CRL for it has nobody to ask but itself.
        if not certificate.is_ca and not crl.distribution_points(certificate):
            revocation_result = inner._decide(path, moment, None, timeline)
            return (
                revocation_result
                if revocation_result.status is RevocationStatus.REVOKED
                else RevocationResult(path, RevocationStatus.NOT_CHECKED)
            )
        return inner.check_revocation(path, moment, timeline)


def _is_hold(statement: Statement) -> bool:
    return statement.revocation is not None and statement.revocation.is_hold


def _may_have_ended(statement: Statement, moment: Moment) -> bool:
    """Whether it is a hold that was last seen before `moment`."""
    return _is_hold(statement) and statement.this_update < moment.time
