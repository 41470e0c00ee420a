"""Verifying the signatures of one file.

report = Validator(Policy(anchors=(root,)), RevocationSource()).validate(signatures)
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import Clock, system_clock
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.authorities import SignedStatements
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData
from jitsuin_agent.pki.validation.fetching import Fetcher, RevocationProvider
from jitsuin_agent.pki.validation.paths import CertificatePool
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.report import Report, SignatureReport
from jitsuin_agent.pki.validation.revocation_status import ValidationContext
from jitsuin_agent.pki.validation.signatures import validate_signature
from jitsuin_agent.pki.validation.statements import StatementPool
from jitsuin_agent.pki.verdicts import Problem, Verdict, invalid

MAX_TIMESTAMPS = 2000
MAX_VALUES = 5000
"""Certificates, CRLs and OCSP answers in one call, wherever they come from."""


@dataclass(frozen=True)
class Validator:
    policy: Policy
    source: RevocationProvider | None = None
    """None is offline: no connection is made, and no cache is read, so the result can be repeated."""
    clock: Clock = system_clock

    @property
    def certificates(self) -> tuple[Certificate, ...]:
        """The user's certificates, among which a format may look for a signer that the file leaves out."""
        return self.policy.anchors + self.policy.data.certificates

    def validate(
        self,
        signatures: Sequence[SignatureFacts],
        problems: Iterable[Problem] = (),
        findings: Iterable[Finding] = (),
    ) -> Report:
        """`problems` and `findings` are those of the file as a whole."""
        now = self.policy.at or self.clock()
        context = self.context(signatures)
        reports = tuple(validate_signature(signature, context, now).report for signature in signatures)
        own = tuple(problems)
        if not signatures:
            own += (invalid("NO_SIGNATURE", tr("The file holds no signature.")),)
        everyone = list(_with_counter_signatures(reports))
        verdicts = [*(report.verdict for report in everyone), *(problem.verdict for problem in own)]
        renew_by = min((report.renew_by for report in everyone if report.renew_by), default=None)
        alone = [report for report in reports if not report.facts.has_signer]
        return Report(
            Verdict.worst(verdicts),
            now,
            tuple(report for report in reports if report.facts.has_signer),
            (*own, *(problem for report in alone for problem in report.problems)),
            (*findings, *(finding for report in alone for finding in report.findings)),
            renew_by,
            tuple(stamp for report in alone for stamp in report.timestamps),
        )

    def context(
        self, signatures: Sequence[SignatureFacts], more: ValidationData | None = None
    ) -> ValidationContext:
        """The pools for one call, filled from the file and from the user."""
        members = [member for signature in signatures for member in embedded.family(signature)]
        cms.require_at_most(
            sum(len(member.timestamps) for member in members), MAX_TIMESTAMPS, tr("time-stamps")
        )
        data = ValidationData.join(
            [*map(embedded.in_signature, signatures), more or ValidationData(), self.policy.data]
        )
        cms.require_at_most(
            len(list(data.encodings())), MAX_VALUES, tr("certificates, CRLs and OCSP answers")
        )
        statements = StatementPool(data)
        # The user's own come first, so that no heap of namesakes in a file can bury them.
        certificates = CertificatePool(self.policy.anchors, (*self.certificates, *data.certificates))
        certificates.add(member.certificate for member in members if member.certificate)
        for source in statements.sources.values():
            if isinstance(source, OcspResponse):
                certificates.add(source.certificates)
        now = self.clock()
        fetcher = Fetcher(self.source, self.clock) if self.source else None
        signed_statements, horizon = (
            SignedStatements(certificates, statements),
            max(now, self.policy.at or now),
        )
        return ValidationContext(self.policy, certificates, statements, signed_statements, fetcher, horizon)


def _with_counter_signatures(reports: Iterable[SignatureReport]) -> Iterator[SignatureReport]:
    for report in reports:
        yield report
        yield from _with_counter_signatures(report.counter_signatures)
