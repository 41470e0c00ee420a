"""Other people's files, against the answers that came with them."""

import json
from datetime import timedelta

import pytest

from jitsuin_agent.cades.facts import gather
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.pki.verdicts import Verdict
from support.cades import extended, judged, keeps_every_byte, opened
from support.pki import Clock, practice_pki
from support.tools import samples

FOLDER = samples() / "signatures"
ENTRIES = [
    entry
    for entry in json.loads((FOLDER / "manifest.json").read_text())
    if entry["format"] in ("CAdES", "CMS")
]
LEVELS = {"CMS": "plain", "A-v2": "a", "A-v3": "lta", "A-v2+v3": "lta"}


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["file"])
def test_integrity_and_level(entry):
    data = (FOLDER / entry["file"]).read_bytes()
    file = opened(data, entry["content"] and (FOLDER / entry["content"]).read_bytes())
    assert b"".join(file.write()) == data
    report = Validator(Policy()).validate(gather(file))
    (signer,) = report.signatures
    everyone = (signer, *signer.counter_signatures)
    stamps = [stamp for found in everyone for stamp in found.timestamps]
    assert report.verdict is not Verdict.VALID
    assert all(found.intact for found in everyone) is entry["intact"]
    assert signer.facts.level.value == LEVELS.get(entry["level"], entry["level"].lower())
    assert len(signer.counter_signatures) == entry["counter_signatures"]
    expected = [
        (check["kind"], bool(check["imprint"]), bool(check["imprint"]) and check["index"] is False)
        for check in entry["timestamp_checks"]
    ]
    assert sorted((s.facts.kind.value, s.intact, s.facts.proves_nothing) for s in stamps) == sorted(expected)
    assert entry["timestamps_intact"] in (None, all(stamp.intact for stamp in stamps))


@pytest.mark.parametrize(
    "entry",
    [entry for entry in ENTRIES if entry["intact"] and not entry["timestamps"]],
    ids=lambda entry: entry["file"],
)
def test_a_time_stamp_is_added_with_every_byte_kept(entry):
    """Offline, as the addresses in these certificates are not ours to call."""
    data = (FOLDER / entry["file"]).read_bytes()
    document = entry["content"] and (FOLDER / entry["content"]).read_bytes()
    (before,) = gather(opened(data, document))
    with practice_pki(Clock(before.certificate.not_before + timedelta(seconds=1))) as pki:
        result = extended(pki, data, "t", document, offline=True)
        (signer,) = judged(pki, result, document, offline=True).signatures
    assert keeps_every_byte(data, result)
    assert (signer.intact, [stamp.intact for stamp in signer.timestamps]) == (True, [True])
