"""The certificates and revocation data that a validation rested on, as a format stores them."""

from collections.abc import Iterable, Iterator

from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.certificates import PathResult
from jitsuin_agent.pki.validation.facts import (
    Evidence,
    Link,
    SignatureFacts,
    ValidationData,
)
from jitsuin_agent.pki.validation.refusals import refuse
from jitsuin_agent.pki.validation.revocation_status import RevocationResult
from jitsuin_agent.pki.validation.signatures import SignatureResult
from jitsuin_agent.pki.validation.statements import Source
from jitsuin_agent.pki.verdicts import Verdict

_WORTH_WAITING_FOR = {"REVOCATION_STALE", "REVOCATION_TOO_EARLY", "REVOCATION_UNKNOWN"}


def all_path_results(result: SignatureResult) -> Iterator[PathResult]:
    yield result.path_result
    yield from (stamp.path_result for stamp in result.stamps if stamp.report.verdict is Verdict.VALID)
    for counter in result.counter_signatures:
        # Anyone can add a counter-signature, so one that can never be valid must not stop the archive.
        if all(problem.reason in _WORTH_WAITING_FOR for problem in counter.report.problems):
            refuse(counter.report.facts, counter.report.problems)
        yield from all_path_results(counter)


def with_signers(revocation_results: Iterable[RevocationResult]) -> Iterator[RevocationResult]:
    for revocation_result in revocation_results:
        yield revocation_result
        yield from with_signers(revocation_result.signer_results)


def evidence_of(path_result: PathResult) -> Evidence:
    sources: dict[Certificate, list[Source]] = {entry.certificate: [] for entry in path_result.path}
    for revocation_result in with_signers(path_result.revocation_results):
        certificate = revocation_result.path[0]
        sources[certificate] = sources.get(certificate) or revocation_result.sources
    parts = {certificate: data_of(found) for certificate, found in sources.items()}
    return Evidence(tuple(Link(member, data.crls, data.ocsp_responses) for member, data in parts.items()))


def data_of(sources: Iterable[Source]) -> ValidationData:
    found = list(sources)
    return ValidationData(
        crls=tuple(source.raw for source in found if isinstance(source, Crl)),
        ocsp_responses=tuple(source.whole for source in found if not isinstance(source, Crl)),
    )


def lacking(data: ValidationData, signature: SignatureFacts) -> ValidationData:
    held = embedded.in_signature(signature)
    wrapped = tuple(map(ocsp.wrap, held.ocsp_responses))
    return data - held - ValidationData(ocsp_responses=wrapped)
