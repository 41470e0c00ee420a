"""Application files as editors save them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jitsuin import BadInput
from jitsuin._options.application import KEYS, Draft
from jitsuin.v1.shinsei_pb2 import Application
from support.shinsei import FIELDS

# The second byte of 表 and of ソ is a backslash in CP932.
VALUES = FIELDS | {"corporate_name": "ソフト表", "corporate_address": "港区１番"}
TOML = "".join(f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in VALUES.items())


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("application") / "application.txt"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Draft.of(path)

    return read


@pytest.mark.parametrize(
    "text", [TOML, json.dumps(VALUES, ensure_ascii=False, indent=1)], ids=["toml", "json"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp932"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_application(read, text, encoding, line_end):
    assert read(text.replace("\n", line_end).encode(encoding)) == Draft(Application(**VALUES))


@pytest.mark.parametrize(
    "text",
    [
        '```json\n{"corporate_name": "a//b,}#", "months": 3}\n```\n',
        'こちらです。\n\n~~~toml\ncorporate_name = "a//b,}#"\nmonths = 3\n~~~\n以上です。',
        '// 申請\n{"corporate_name": "a//b,}#", /* "months": 6, */\n"months": 3, # "3か月\n}',
    ],
)
def test_fences_comments_and_a_last_comma_are_read_past(read, text):
    assert read(text) == Draft(Application(corporate_name="a//b,}#", months=3))


@pytest.mark.parametrize("text", ["", "\ufeff\u3000\r\n", "# to do", "{}", "```json\n```"])
def test_an_empty_file_is_named_as_the_one_fault(agent, tmp_path, text):
    (tmp_path / "empty.json").write_text(text)
    (fault,) = agent.client.check_application(tmp_path / "empty.json").faults
    assert (fault.reason, "empty.json is empty" in fault.message) == ("APPLICATION_EMPTY", True)


def test_months_as_a_spreadsheet_writes_them_are_whole(agent, read):
    assert agent.client.check_application(read("months = 3.0")).application.months == 3
    assert agent.client.check_application({"months": "１２．０"}).application.months == 12


@pytest.mark.parametrize(
    ("text", "reason", "field"),
    [
        ('{"months": 3, "months": 27}', "FIELD_REPEATED", "months"),
        ('{"corporate_name": "\\ud842"}', "FIELD_NOT_TEXT", "corporate_name"),
        ('{"\\ud842": 1}', "FIELD_UNKNOWN", "\\ud842"),
        ("corporate_name = 2026-01-01", "FIELD_NOT_TEXT", "corporate_name"),
        ("months = [3]", "FIELD_NOT_TEXT", "months"),
        ("months_text = '3'", "FIELD_UNKNOWN", "months_text"),
        ("months = 3\n[company]", "FIELD_UNKNOWN", "company"),
        ("secret_code = 'Zq9Zq9Zq9'", "FIELD_UNKNOWN", "secret_code"),
    ],
)
def test_what_a_message_cannot_carry_is_a_fault(read, text, reason, field):
    (fault,) = read(text).faults
    assert (fault.reason, fault.field) == (reason, field)
    assert "Zq9" not in fault.message


@pytest.mark.parametrize("value", ["true", "12.0", "-3", "4294967299"])
def test_months_that_only_resemble_a_period_reach_the_agent_as_text(read, value):
    assert read(f"months = {value}").message == Application(months_text=value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("months = 3\nmonths = 6\n", "line 2.*twice"),
        ("months = 3\ncorporate_name =\u3000'見本'", "line 2.*full-width space"),
        ("corporate_name = “見本”", "U.201C"),
        ('```json\n{\n/* a\nb */ "months" 3}\n```', "not valid JSON.*line 4, column 15"),
        ("```toml\nmonths = 3\n", "Markdown fence"),
        ("```\nmonths = 3\n```\n```\nmonths = 6\n```", "several blocks"),
        ("months = 3 // a quarter", "starts with #"),
        ("months = 3,\n", "Remove the comma"),
        ("months = 03", "leading zero"),
        ('{"months": 03}', "leading zero"),
        ("[{}]", "holds a list"),
        ('{"a":' * 5000, "nesting"),
        ("months = " + "9" * 5000, "number"),
    ],
    ids=lambda value: value[:12],
)
def test_a_broken_file_is_refused_with_the_place_and_cause(read, text, words):
    with pytest.raises(BadInput, match=words):
        read(text)


@given(st.binary() | st.lists(st.sampled_from([*KEYS, *"{}[]=:,\"'\n\\ 1.見", "null", "0x"])).map("".join))
def test_any_file_gives_a_draft_or_bad_input(read, content):
    try:
        outcome = read(content)
    except BadInput as error:
        outcome = error
    assert isinstance(outcome, Draft) or outcome.reason in ("APPLICATION_MALFORMED", "FILE_ENCODING")
