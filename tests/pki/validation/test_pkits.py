"""NIST's Public Key Interoperability Test Suite, as far as it is among the samples, against NIST's answers."""

import csv
from datetime import UTC, datetime

import pytest

from jitsuin_agent.cades.facts import gather
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.validator import Validator
from support.cades import opened
from support.tools import samples

FOLDER = samples() / "pkits"
TESTS = list(csv.DictReader((FOLDER / "expected.tsv").read_text().splitlines(), delimiter="\t"))
# Valid paths that need an indirect CRL.
UNSUPPORTED = {"4.14.22", "4.14.24", "4.14.28", "4.14.30"}
# Those for which NIST's description gives a revocation or a hold as the cause.
REVOKED = {
    *("4.4.2", "4.4.8", "4.4.18", "4.4.20", "4.5.5", "4.5.7"),
    *("4.14.2", "4.14.6", "4.14.16", "4.14.20", "4.14.32", "4.14.34", "4.15.3", "4.15.9"),
}


def verify(test, **policy):
    anchors = tuple(read_certificates((FOLDER / "anchor.crt").read_bytes()))
    validator = Validator(Policy(anchors, at=datetime(2020, 1, 1, tzinfo=UTC), **policy))
    (signer,) = validator.validate(gather(opened((FOLDER / test["file"]).read_bytes(), None))).signatures
    assert signer.intact
    return signer


@pytest.mark.parametrize("test", TESTS, ids=lambda test: test["test"])
def test_the_verdict_is_nists(test):
    signer = verify(test)
    if test["test"] in UNSUPPORTED:
        assert signer.verdict.value == "indeterminate"
        assert "indirect" in signer.problems[0].message
    else:
        assert (signer.verdict.value == "valid") == (test["expected"] == "valid")
    if test["test"] in REVOKED:
        assert verify(test, waive_revocation=True).verdict.value != "valid"
