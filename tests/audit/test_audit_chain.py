"""The audit files on their own: the format, and what `audit verify` finds in them."""

import json
import re
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.audit.file import AuditFile
from jitsuin_agent.audit.records import Event, Link, Outcome, seal
from jitsuin_agent.audit.verify import verify
from jitsuin_agent.errors import AgentError
from support.tools import ROOT, run

NEVER = 1 << 40
MANUAL = (ROOT / "docs/reference/audit.md").read_text()


def append(log, count=1, rotate_bytes=NEVER, key="soft/company"):
    """As one life of an agent would."""
    file = AuditFile(log)
    try:
        for _ in range(count):
            file.append([Event("local", "sign", Outcome.DONE, key=key)], rotate_bytes)
    finally:
        file.close()
    return log


def lines_of(log):
    return log.read_bytes().splitlines(keepends=True)


def hash_of(line):
    return json.loads(line)["hash"]


@pytest.fixture
def log(tmp_path):
    return append(tmp_path / "audit.jsonl", 5)


def test_the_manuals_example_is_a_sound_log_of_format_1(tmp_path):
    example = re.search(r"```json\n(.*?)```", MANUAL, re.DOTALL)[1]
    (tmp_path / "audit.jsonl").write_text(example)
    verdict = verify(tmp_path / "audit.jsonl")
    assert (verdict.records, verdict.problem) == (2, "")


def test_the_manuals_script_checks_the_chain_without_our_code(log):
    script = re.search(r"```bash\n(prev=.*?)```", MANUAL, re.DOTALL)[1]
    append(log, 6, rotate_bytes=1024, key='実印 \\ "hash":"x"\n')
    assert run("bash", "-c", script, cwd=log.parent).stdout.decode() == f"{verify(log).head.hash}\n"
    log.write_bytes(log.read_bytes().replace(b"local", b"other", 1))
    assert run("bash", "-c", script, cwd=log.parent, check=False).returncode == 1


def rewritten(line):
    """Edited, with its own hash made right again."""
    record = json.loads(line)
    return seal(
        Event("other", "sign", Outcome.DONE), Link(record["seq"] - 1, record["prev"]), datetime.now(UTC)
    )[0]


DAMAGE = {
    "edited": (lambda a, b, c, d, e: [a, b, c.replace(b"company", b"private"), d, e], "line 3, was edited"),
    "last edited": (lambda a, b, c, d, e: [a, b, c, d, e.replace(b"done", b"fail")], "line 5, was edited"),
    "rewritten": (lambda a, b, c, d, e: [a, b, rewritten(c), d, e], "line 4, does not follow"),
    "last rewritten": (lambda a, b, c, d, e: [a, b, c, d, rewritten(e)], "line 5, was rewritten"),
    "removed": (lambda a, b, c, d, e: [a, b, d, e], "line 3, is record 4 where 3 belongs"),
    "first removed": (lambda a, b, c, d, e: [b, c, d, e], "the earlier ones were removed"),
    "last removed": (lambda a, b, c, d, e: [a, b, c, d], "stops at 4, and had 5"),
    "last cut": (lambda a, b, c, d, e: [a, b, c, d, e[:40]], "stops at 4, and had 5"),
    "all removed": (lambda *_: [], "stops at 0, and had 5"),
    "reordered": (lambda a, b, c, d, e: [a, c, b, d, e], "line 2, is record 3 where 2 belongs"),
    "repeated": (lambda a, b, c, d, e: [a, b, b, c, d, e], "line 3, is record 2 where 3 belongs"),
    "cut in the middle": (lambda a, b, c, d, e: [a, b[:40], c, d, e], "line 2, was edited"),
    "blank line": (lambda a, b, c, d, e: [a, b"\n", b, c, d, e], "line 2, is not an audit record"),
    "vast line": (lambda *lines: [*lines, b"x" * (5 << 20)], "is cut short"),
}


@pytest.mark.parametrize(("damage", "words"), DAMAGE.values(), ids=DAMAGE)
def test_damage_is_found_and_a_restart_does_not_hide_it(log, damage, words):
    log.write_bytes(b"".join(damage(*lines_of(log))))
    assert words in verify(log).problem
    assert verify(append(log)).problem
    assert json.loads(lines_of(log)[-1])["seq"] > 5


@pytest.mark.parametrize("tear", [b'{"format":1,"se', bytes(100_000)], ids=["cut", "zeros"])
def test_a_torn_last_line_is_no_damage_and_its_removal_is_recorded(log, tear):
    log.write_bytes(log.read_bytes() + tear)
    assert (verify(log).problem, verify(log).unfinished_line) == ("", True)
    assert (verify(append(log)).problem, verify(log).records) == ("", 7)
    assert json.loads(lines_of(log)[5])["operation"] == "audit.drop_torn_line"


def test_the_removal_of_a_torn_line_is_recorded_by_a_start_that_gets_no_further(log):
    log.write_bytes(log.read_bytes() + b'{"format":1,"se')
    append(log, 0)
    assert json.loads(lines_of(log)[-1])["operation"] == "audit.drop_torn_line"


def test_only_a_noted_hash_shows_that_the_whole_log_was_written_anew(log):
    noted = hash_of(lines_of(log)[2])
    assert verify(log, containing=noted).problem == verify(log, after=noted).problem == ""
    for path in log.parent.iterdir():
        path.unlink()
    assert noted in verify(log, after=noted).problem
    assert verify(append(log, 5, key="forged")).problem == ""
    assert noted in verify(log, containing=noted).problem
    assert noted in verify(log, after=noted).problem


def test_a_rotated_file_that_is_missing_is_found(log):
    append(log, 15, rotate_bytes=1024)
    assert (verify(log).problem, verify(log).records) == ("", 20)
    sorted(log.parent.glob("audit-*"))[1].unlink()
    assert "removed or reordered" in verify(log).problem


@pytest.mark.parametrize("keep_head", [True, False])
def test_the_chain_survives_a_crash_in_the_middle_of_a_rotation(log, keep_head):
    log.rename(log.with_name("audit-000000000005.jsonl"))
    if not keep_head:
        log.with_suffix(".head").unlink()
    assert (verify(append(log)).problem, verify(log).records) == ("", 6)


@pytest.mark.parametrize(
    "meddle",
    [lambda log: log.unlink(), lambda log: log.write_bytes(b""), lambda log: log.write_bytes(b"unfinished")],
    ids=["removed", "emptied", "overwritten"],
)
def test_records_do_not_vanish_with_a_log_that_is_taken_from_under_the_agent(log, meddle):
    file, event = AuditFile(log), Event("local", "sign", Outcome.DONE)
    file.append([event], NEVER)
    meddle(log)
    file.append([event], NEVER)
    file.close()
    assert json.loads(lines_of(log)[-1])["seq"] == 7
    assert verify(log).problem


def test_a_log_whose_end_is_unknown_is_not_continued(log):
    log.with_suffix(".head").unlink()
    damaged = log.read_bytes() + b"nonsense\nunfinished"
    log.write_bytes(damaged)
    with pytest.raises(AgentError) as refusal:
        AuditFile(log)
    assert (refusal.value.reason, log.read_bytes()) == ("AUDIT_DAMAGED", damaged)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    log = append(tmp_path_factory.mktemp("sound") / "audit.jsonl", 3)
    return log, log.read_bytes(), log.with_suffix(".head").read_bytes()


@settings(max_examples=150)
@given(at=st.integers(0, 800), cut=st.integers(0, 300), inserted=st.binary(max_size=20))
def test_any_change_to_the_records_is_found_and_never_crashes_the_reader(sound, at, cut, inserted):
    log, original, head = sound
    changed = original[:at] + inserted + original[at + cut :]
    log.write_bytes(changed)
    log.with_suffix(".head").write_bytes(head)
    only_torn = changed.startswith(original) and b"\n" not in changed[len(original) :]
    assert bool(verify(log).problem) != only_torn
    assert bool(verify(append(log)).problem) != only_torn


@settings(max_examples=50)
@given(key=st.text(st.characters(), max_size=300))
def test_any_text_makes_one_printable_line(sound, key):
    line = seal(Event(key, "sign", Outcome.DONE, key=key, target=key), Link(), datetime.now(UTC))[0]
    assert re.fullmatch(rb"[ -~]+\n", line)
    sound[0].write_bytes(line)
    sound[0].with_suffix(".head").unlink(missing_ok=True)
    assert verify(sound[0]).records == 1
