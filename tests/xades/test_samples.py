"""Signatures made by other software, verified offline."""

import json

import pytest

from jitsuin.v1 import report_pb2
from jitsuin_agent import xades
from jitsuin_agent.content import Content
from jitsuin_agent.pki.validation.embedded import family
from jitsuin_agent.pki.verdicts import Check
from support.tools import samples

FOLDER = samples() / "signatures"
ENTRIES = [
    entry for entry in json.loads((FOLDER / "manifest.json").read_text()) if entry["format"] == "XAdES"
]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["file"])
def test_integrity_is_what_outside_judges_found(agent, entry):
    content = {"renamed": FOLDER / entry["content"]} if entry["content"] else None
    report = agent.client.verify(FOLDER / entry["file"], content, offline=True)

    counters = [counter for signer in report.signatures for counter in signer.counter_signatures]
    stamps = [stamp for signer in report.signatures for stamp in signer.timestamps]
    assert (len(report.signatures), len(counters)) == (entry["signers"], entry["counter_signatures"])
    assert all(signer.intact for signer in (*report.signatures, *counters)) == entry["intact"]
    assert [stamp.intact for stamp in stamps] == [
        c["imprint"] and c["token"] for c in entry["timestamp_checks"]
    ]
    stamped = [
        signer.timestamps_intact for signer in report.signatures if signer.HasField("timestamps_intact")
    ]
    assert (all(stamped) if stamped else None) == entry["timestamps_intact"]
    assert report.verdict == (
        report_pb2.VERDICT_INVALID if entry["broken"] else report_pb2.VERDICT_INDETERMINATE
    )


@pytest.mark.parametrize(
    "entry", [entry for entry in ENTRIES if not entry["broken"]], ids=lambda entry: entry["file"]
)
def test_a_sound_sample_names_its_file_and_binds_its_certificate(entry):
    data = (FOLDER / entry["file"]).read_bytes()
    contents = [Content((FOLDER / entry["content"]).read_bytes())] if entry["content"] else []
    assert [file.name for file in xades.needed_files(data)] == [entry["content_uri"] for _ in contents]
    members = [member for signer in xades.gather(data, contents) for member in family(signer)]
    assert {(member.problems, member.binding) for member in members} == {((), Check.PASSED)}
