"""What a format needs in order to extend a signature: time-stamps, and evidence that has been validated.

The evidence comes from the validator that will verify the result, so it is what that validator will ask for.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime

from jitsuin._language import join, tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import Indeterminate, Unsuitable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW, show
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.timestamp_client import TimestampProvider, not_configured, require_intact
from jitsuin_agent.pki.validation import embedded, pending
from jitsuin_agent.pki.validation.certificates import PathQuery, validate_certificate
from jitsuin_agent.pki.validation.evidence import (
    all_path_results,
    data_of,
    evidence_of,
    lacking,
    with_signers,
)
from jitsuin_agent.pki.validation.facts import (
    Evidence,
    SignatureFacts,
    StampFacts,
    StampKind,
    ValidationData,
)
from jitsuin_agent.pki.validation.paths import CertificatePool, is_readable
from jitsuin_agent.pki.validation.refusals import not_extended, refuse, refuse_with, require_stampable
from jitsuin_agent.pki.validation.revocation_status import ValidationContext
from jitsuin_agent.pki.validation.signatures import SignatureResult, validate_signature
from jitsuin_agent.pki.validation.stamps import validate_stamp
from jitsuin_agent.pki.validation.times import Moment, Timeline
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.pki.verdicts import Check, Problem


@dataclass(frozen=True)
class Extender:
    """Always works in the present, and makes none of the exceptions that a caller may choose when verifying."""

    validator: Validator
    tsa: TimestampProvider | None = None
    hash: Hash = Hash.SHA256
    """For imprints and references."""
    sleep: Callable[[float], object] = threading.Event().wait
    """A document worker may wait on a lock, and may not call `time.sleep`."""
    tsa_certificates: tuple[Certificate, ...] = ()
    """The certificates in the TSA's latest stamp, with its own first, if they are known."""
    reserve_stamps: Callable[[int], object] = lambda count: None
    """Refuses that many time-stamps if a daily limit would stop them halfway."""
    _kept: list[Callable[[], object]] = field(default_factory=list, compare=False)

    @property
    def certificates(self) -> tuple[Certificate, ...]:
        return self.validator.certificates

    def require_ready(self, level: Level, chain: tuple[Certificate, ...]) -> None:
        """Refuse, before a key or a TSA is used, a level that a signature with no time-stamp cannot reach."""
        if level.has_timestamp:
            self._client()
        if not level.has_references and not level.has_values:
            return
        if grace := self.validator.policy.grace:
            due = self.validator.clock() + grace
            raise Indeterminate(
                "REVOCATION_TOO_EARLY",
                tr(
                    "Level {level} needs revocation data from after the grace period. "
                    "Ask for level t now, and extend that after {due}.",
                    level=level.value,
                    due=show(due),
                ),
                retry_at=due,
            )
        if chain:
            pool = CertificatePool(self.validator.policy.anchors, (*chain, *self.certificates))
            if not is_readable(chain[0]) or not pool.paths(chain[0]):
                raise Indeterminate(
                    "CERTIFICATE_UNTRUSTED",
                    tr(
                        "Level {level} needs the key's certificate to chain to a trust anchor. "
                        "Add its CA to `anchors` under [trust].",
                        level=level.value,
                    ),
                )

    def require_evidence(self, level: Level, signer: SignatureFacts | tuple[Certificate, ...]) -> None:
        """Refuse, before a time-stamp is bought, a signature or a key's chain whose evidence cannot be had."""
        if not level.has_references and not level.has_values:
            return
        now = self.validator.clock()
        opening = tr("Level {level} cannot be reached, so no time-stamp was bought.", level=level.value)
        if isinstance(signer, tuple):
            certificate, context = signer[0], self._validator.context([], ValidationData(signer))
        else:
            opening = join(" ", (not_extended(signer), opening))
            if not signer.certificate or signer.level.has_timestamp:
                # The signer's own evidence is gathered before the next stamp anyway.
                if level.is_archive and self.tsa_certificates:
                    refuse_with(opening, self._tsa_problems(self._context(signer), now))
                return
            certificate, context = signer.certificate, self._context(signer)
        query = PathQuery(certificate, Moment(now, proven=False), is_signer=True)
        result = validate_certificate(query, context, Timeline(now))
        refuse_with(opening, result.problems or self._tsa_problems(context, now))
        own = next(iter(result.revocation_results), None)
        is_older = own and own.statement and own.statement.this_update < now.replace(microsecond=0)
        if own and is_older and not (context.fetcher and context.fetcher.can_ask(*own.path[:2])):
            raise Indeterminate(
                "REVOCATION_TOO_EARLY",
                tr(
                    "Level {level} needs revocation data from after the time-stamp, and no CA can be asked "
                    "for it. Ask for level t now, and extend that with a later CRL.",
                    level=level.value,
                ),
                retry_at=own.statement.next_update if own.statement else None,
            )

    def _tsa_problems(self, context: ValidationContext, now: datetime) -> list[Problem]:
        """The problems with the TSA's last known certificate that its next one would probably have too."""
        if not self.tsa_certificates:
            return []
        context.certificates.add(self.tsa_certificates)
        query = PathQuery(self.tsa_certificates[0], Moment(now, proven=False), is_signer=False)
        problems = validate_certificate(query, context, Timeline(now)).problems
        return [
            found for found in problems if found.reason in ("CERTIFICATE_UNTRUSTED", "REVOCATION_UNKNOWN")
        ]

    def keep(self, so_far: Callable[[], object]) -> None:
        """Say how to get the file once it has a new time-stamp, which is too dear to lose to a later failure."""
        self._kept[:] = [so_far]

    def kept(self) -> object | None:
        """The file that was passed to `keep`, as it is now and in its format's own type."""
        return self._kept[0]() if self._kept else None

    def stamp(self, digest: Digest) -> Token:
        token = self._client().stamp(digest, self.validator.clock())
        require_intact(token, self.certificates)
        return token

    def require_fit(self, signature: SignatureFacts) -> None:
        """Refuse a signature that is broken, revoked or out of date. A time-stamp alone needs no trust."""
        require_stampable(self._validate(signature))

    def require_complete_references(self, signature: SignatureFacts, level: Level) -> None:
        """A signature has one set of references, so others' incomplete ones put `level` out of reach."""
        if not level.has_references or level.has_values:
            return
        if gap := self._context(signature).resolve(signature).gap:
            raise Unsuitable(
                "LEVEL_UNREACHABLE", tr("{cause} Use level lt, a or lta.", cause=gap.message), field="level"
            )

    def await_next_second(self, earlier: Iterable[Token]) -> None:
        """See that the next stamp is dated after `earlier`, even if the TSA's clock is behind ours."""
        now = self.validator.clock()
        if any(abs(now - token.time) < CLOCK_SKEW for token in earlier):
            self.sleep(1)

    def signer_evidence(self, signature: SignatureFacts) -> Evidence:
        """For a signature with its time-stamp. Where it has references, their data is chosen if it can be."""
        return evidence_of(self._valid(signature).path_result)

    def stamp_evidence(self, token: Token, signature: SignatureFacts) -> Evidence:
        """For the TSA of a token, which may be one of the signature's or a new one."""
        if any(stamp.token and stamp.token.raw == token.raw for stamp in signature.timestamps):
            stamps = self._validate(signature).stamps
            result = next(s for s in stamps if s.report.facts.token and s.report.facts.token.raw == token.raw)
        else:
            now, context = self.validator.clock(), self._context(signature, embedded.in_token(token))
            facts = StampFacts(StampKind.SIGNATURE, token, Check.PASSED)
            result = validate_stamp(facts, Moment(now, proven=False), context, Timeline(now))
        refuse(signature, result.report.problems)
        return evidence_of(result.path_result)

    def missing_data(self, signature: SignatureFacts) -> ValidationData:
        """What the signer, its stamps and its counter-signers need and the file lacks.

        Add it before an archive time-stamp. Where the format can add more after one without breaking it, add
        `stamp_evidence` for the new stamp, so that the file verifies offline while that data is current.
        """
        path_results = all_path_results(self._valid(signature))
        return lacking(
            ValidationData.join([evidence_of(path_result).data for path_result in path_results]), signature
        )

    def referenced_data(self, signature: SignatureFacts) -> ValidationData:
        """All that the signature's references name, for X-Long."""
        context = self._context(signature)
        result = validate_signature(signature, context, self.validator.clock())
        if context.fetcher and context.resolve(signature).missing:
            for revocation_result in with_signers(result.path_result.revocation_results):
                batches = (
                    context.fetcher.fetch(revocation_result.path, None) if revocation_result.path[1:] else ()
                )
                for source in (source for batch in batches for source in batch):
                    context.signed_statements.add(source)
        resolution = context.resolve(signature)
        if resolution.missing:
            raise Indeterminate(
                "REFERENCE_UNRESOLVED",
                tr(
                    "{missing} of the certificates, CRLs and OCSP answers that it refers to can no longer be "
                    "had. Supply them, or extend the signature as it was at level t.",
                    missing=resolution.missing,
                ),
            )
        return ValidationData(resolution.certificates) + data_of(resolution.sources)

    def _client(self) -> TimestampProvider:
        if self.tsa is None:
            raise not_configured()
        return self.tsa

    @property
    def _validator(self) -> Validator:
        return replace(self.validator, policy=self.validator.policy.for_extending())

    def _context(self, signature: SignatureFacts, more: ValidationData | None = None) -> ValidationContext:
        validator = self._validator
        context = validator.context([signature], more)
        if validator.source and signature.revocation_references:
            digests = [found.digest for found in signature.revocation_references if found.digest]
            for source in validator.source.with_digests(digests):
                context.signed_statements.add(source)
        return context

    def _validate(self, signature: SignatureFacts) -> SignatureResult:
        return validate_signature(signature, self._context(signature), self.validator.clock())

    def _valid(self, signature: SignatureFacts) -> SignatureResult:
        result = self._validate(signature)
        require_stampable(result)
        problems = [problem for problem in result.report.problems if problem.reason != "REFERENCE_UNRESOLVED"]
        if any(problem.reason == "TIMESTAMP_UNPROVEN" for problem in problems):
            problems = [*(found for stamp in result.report.timestamps for found in stamp.problems), *problems]
            problems = [problem for problem in problems if problem is not pending.WAITING] or problems
        refuse(signature, problems)
        return result
