"""Signatures made by other software, verified offline."""

import json

import pytest

from jitsuin_agent import xades
from jitsuin_agent.content import Content
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.pki.verdicts import Check, Verdict
from support.tools import samples

FOLDER = samples() / "signatures"
ENTRIES = [
    entry for entry in json.loads((FOLDER / "manifest.json").read_text()) if entry["format"] == "XAdES"
]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["file"])
def test_integrity_is_what_outside_judges_found(entry):
    data = (FOLDER / entry["file"]).read_bytes()
    contents = [Content((FOLDER / entry["content"]).read_bytes(), name="renamed")] if entry["content"] else []
    assert xades.recognise(data)
    assert [file.name for file in xades.needed_files(data)] == [entry["content_uri"] for _ in contents]

    report = Validator(Policy()).judge(xades.gather(data, contents))

    counters = [counter for signer in report.signatures for counter in signer.counter_signatures]
    stamps = [stamp for signer in report.signatures for stamp in signer.timestamps]
    assert (len(report.signatures), len(counters)) == (entry["signers"], entry["counter_signatures"])
    assert all(signer.intact for signer in (*report.signatures, *counters)) == entry["intact"]
    assert [stamp.intact for stamp in stamps] == [
        c["imprint"] and c["token"] for c in entry["timestamp_checks"]
    ]
    assert report.verdict is Verdict.INVALID or not entry["broken"]
    assert report.verdict is not Verdict.VALID
    if not entry["broken"]:
        for signer in (*report.signatures, *counters):
            assert (signer.facts.problems, signer.facts.binding) == ((), Check.PASSED)
