"""The facts of a signature in no particular format, with real certificates and tokens, to test the judge."""

import secrets
from dataclasses import replace

from jitsuin_agent.algorithms import Hash
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.facts import Format, SignatureFacts, StampFacts, StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check


def signed(signer, **changes):
    facts = SignatureFacts(
        Format.CADES,
        Level.BES,
        secrets.token_bytes(32),
        signer.certificate,
        Check.PASSED,
        Check.PASSED,
        signer.public_key.signing_algorithm(),
        data=ValidationData(signer.chain),
    )
    return replace(facts, **changes)


def stamped(signature, tsa, kind=StampKind.SIGNATURE, **changes):
    token = Token(tsa.service.token(Hash.SHA256.of(signature.value)))
    protects = frozenset(signature.encodings() if kind.is_archive else ())
    stamp = replace(StampFacts(kind, token, Check.PASSED, protects), **changes)
    return replace(signature, timestamps=(*signature.timestamps, stamp))


def holding(signature, data):
    return replace(signature, data=signature.data + data)


def completed(signature, pki, **policy):
    """With the validation data that it lacks."""
    return holding(signature, pki.extender(**policy).missing_data(signature))


def archived(signature, pki, tsa=None):
    return stamped(completed(signature, pki), tsa or pki.tsa, StampKind.ARCHIVE_V3)


def outcome(report):
    """The verdict followed by the reasons, of a signature, a stamp, or a file's first signature."""
    report = report.signatures[0] if hasattr(report, "signatures") else report
    return (report.verdict.value, *(problem.reason for problem in report.problems))


def warnings(report):
    return [finding.reason for finding in report.signatures[0].findings]
