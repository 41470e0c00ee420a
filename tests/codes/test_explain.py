import json
import os

import pexpect
import pytest
from rich.cells import cell_len

from support.agent import BIN
from support.tools import run


@pytest.fixture
def environment(tmp_path):
    """There is no home, and so no agent."""
    return {**os.environ, "JITSUIN_HOME": str(tmp_path / "none"), "JITSUIN_LANG": "en"}


def explain(environment, *arguments, check=True):
    return run(BIN / "jitsuin", "explain", *arguments, env=environment, check=check)


@pytest.mark.parametrize("typed", ["PIN_LAST_TRY", "[pin-last-try]", "ＰＩＮ＿ＬＡＳＴ＿ＴＲＹ"])
def test_a_code_is_explained_however_it_is_typed(environment, typed):
    heading, meaning, advice = explain(environment, typed).stdout.decode().split("\n\n")
    assert heading == "PIN_LAST_TRY (error)"
    assert meaning.startswith("One more wrong PIN would block")
    assert advice.startswith("What to do: ")
    assert "--allow-last-try" in advice


def test_japanese_fits_the_terminal(environment):
    environment |= {"JITSUIN_LANG": "ja", "COLUMNS": "50"}
    shown = pexpect.run(f"{BIN / 'jitsuin'} explain PIN_BLOCKED", env=environment).decode()
    assert shown.startswith("PIN_BLOCKED (")
    assert "市区町村の窓口" in "".join(shown.split())
    assert max(map(cell_len, shown.splitlines())) <= 50


def test_json_is_the_same_in_every_language(environment):
    listed = json.loads(explain(environment, "--json").stdout)["codes"]
    one = json.loads(explain(environment | {"JITSUIN_LANG": "ja"}, "CONTENT_MISMATCH", "--json").stdout)
    assert one in listed
    assert list(one) == ["code", "subject", "kinds", "meaning", "advice"]
    assert one["kinds"] == ["invalid"]


def test_without_a_code_all_are_listed_by_subject(environment):
    assert "\nPDF files\n  PDF_MALFORMED\n" in explain(environment).stdout.decode()


@pytest.mark.parametrize(
    ("typed", "hint"), [("KEY_NOT_FUOND", "KEY_NOT_FOUND"), ("zip", "ZIP_UNSAFE"), ("鍵", "lists them all")]
)
def test_an_unknown_code_is_bad_input_and_gets_a_hint(environment, typed, hint):
    result = explain(environment, typed, check=False)
    assert (result.returncode, result.stdout) == (2, b"")
    assert hint in result.stderr.decode()
