"""Dates, numbers and names as they are typed with a Japanese input method."""

import time
from datetime import datetime

import click
import pytest

import jitsuin
from jitsuin.cli.options import INTEGER, MILLIMETRES
from jitsuin.cli.times import parse_time


def wide(text):
    return "".join(chr(ord(c) + 0xFEE0) if "!" <= c <= "~" else c.replace(" ", "\u3000") for c in text)


@pytest.fixture
def in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2026年4月1日", "2026-04-01T00:00+09:00"),
        ("令和8年4月1日", "2026-04-01T00:00+09:00"),
        ("令和 8 年 4 月 1 日(水)", "2026-04-01T00:00+09:00"),
        ("㋿8年4月1日", "2026-04-01T00:00+09:00"),
        ("R8.4.1", "2026-04-01T00:00+09:00"),
        ("r08/04/11", "2026-04-11T00:00+09:00"),
        ("2026.4.1", "2026-04-01T00:00+09:00"),
        ("2026ー4−1", "2026-04-01T00:00+09:00"),
        ("令和元年5月1日", "2019-05-01T00:00+09:00"),
        ("H31.4.30", "2019-04-30T00:00+09:00"),
        ("昭和64年1月7日", "1989-01-07T00:00+09:00"),
        ("令和8年4月1日9時", "2026-04-01T09:00+09:00"),
        ("令和8年4月1日 午後3時5分9秒", "2026-04-01T15:05:09+09:00"),
        ("R8.4.1 9:30 UTC", "2026-04-01T09:30Z"),
    ],
)
def test_a_date_is_read_in_either_width(in_tokyo, typed, meant):
    assert parse_time(typed) == parse_time(wide(typed)) == datetime.fromisoformat(meant)


@pytest.mark.parametrize(
    "typed", ["8.4.1", "R0.4.1", "R8.2.29", "R2026.4.1", "令和8年4月", "R8.4.119:30", "R8.4.1 午前12時"]
)
def test_a_date_that_could_mean_two_things_or_none_is_refused(typed):
    with pytest.raises(click.BadParameter, match="令和8年4月1日"):
        parse_time(typed)


def test_the_end_of_a_period_takes_in_the_whole_of_a_bare_date(in_tokyo):
    for typed in ("R8.3.31", "20260331"):
        assert parse_time(typed, end_of_day=True) == datetime.fromisoformat("2026-03-31T14:59:59.999999Z")
    assert parse_time("R8.3.31 0:00", end_of_day=True) == datetime.fromisoformat("2026-03-30T15:00Z")


def test_signs_and_points_are_read_in_either_width():
    assert [INTEGER(typed) for typed in ("－１", "−1", "ー１")] == [-1, -1, -1]
    assert [MILLIMETRES(typed) for typed in ("２１．５", "２１。５")] == [21.5, 21.5]


def test_a_command_takes_full_width_numbers_and_choices(agent):
    typed = ("challenge", "00" * 16, "--hash", "sha384", "--timeout", "30.5")
    answer = agent.cli(*(word if word[0] == "-" else wide(word) for word in typed), "--key", "company").stdout
    assert answer == agent.cli(*typed, "--key", "company").stdout


def test_a_key_s_name_in_the_wrong_width_gets_a_suggestion(agent):
    agent.client.create_key("幅２０２７a", "p256")
    for typed, meant in (("ｃｏｍｐａｎｙ", "company"), (wide("soft/company"), "soft/company")):
        assert f"Did you mean {meant!r}?" in agent.cli("key", "public", typed, status=2).stderr
    assert "Did you mean '幅２０２７a'?" in agent.cli("key", "public", "幅2027a", status=2).stderr


def test_no_key_is_suggested_to_a_client_without_rights_on_it(served):
    with served.connect("billing") as billing, pytest.raises(jitsuin.NotFound, match="key list"):
        billing.get_key(wide("secret"))


def test_an_empty_line_after_a_password_is_named(agent, tmp_path):
    agent.client.create_key_with_copy("typed-copy", tmp_path / "copy.p12", "Mihon-2468-long", "p256")
    (tmp_path / "password").write_bytes(b"Mihon-2468-long\r\n\r\n")
    arguments = ("key", "import", "typed-again", "copy.p12", "--password-file", "password")
    assert "empty line" in agent.cli(*arguments, cwd=tmp_path, status=2).stderr
