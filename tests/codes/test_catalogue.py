import re

import pytest

from codes import generated, raised
from jitsuin import _codes
from jitsuin.cli.commands.explain import KINDS
from language import catalogue
from released import interface
from support.tools import ROOT

ENTRIES = _codes.entries()
CODES = {entry.code for entry in ENTRIES}
RELEASED = set((ROOT / "tests/released/codes.txt").read_text().split())


def test_the_catalogue_has_every_code_that_is_given_or_was_released_and_no_other():
    given = raised.codes(ROOT)
    missing = {code: path for code, path in given.items() if code not in CODES}
    assert missing == {}, "Add each to clients/python/jitsuin/_codes, and run `make messages`."
    assert sorted(RELEASED - CODES) == []
    assert sorted(CODES - set(given) - RELEASED) == []
    assert len(ENTRIES) == len(CODES)


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ('raise errors.BadInput("NEW_CODE", message)', ["NEW_CODE"]),
        ('raise Refused("DENIED" if denied else "LATE", message)', ["DENIED", "LATE"]),
        ('reply.warnings.add(reason="SLOW", message=message)', ["SLOW"]),
        ('Problem(verdict, "FORGED", message)', ["FORGED"]),
        ('_REASON = "NEW_CODE"', ["NEW_CODE"]),
        ('TABLE = {7: ("NEW_CODE", message)}', ["NEW_CODE"]),
        ('any_new_helper(1, "NEW_CODE")', ["NEW_CODE"]),
        ('raise BadInput(f"TOKEN_{state}", message)', ["f'TOKEN_{state}'"]),
        ('if error.reason == "OLD_CODE": pass', []),
    ],
)
def test_a_code_is_found_however_python_gives_it(source, found):
    assert list(raised.in_python(source)) == found


def test_a_code_is_found_however_typescript_gives_it():
    source = (
        """if (reason === "OLD_CODE") throw new Refused(\n"DENIED", m); const [a, b] = ['NEW_CODE', "PEM"];"""
    )
    assert list(raised.in_typescript(source)) == ["DENIED", "NEW_CODE"]


def test_each_entry_has_sentences_in_both_languages_that_quote_the_same_commands():
    for english, japanese in zip(ENTRIES, _codes.entries("ja"), strict=True):
        assert set() < set(english.kinds) <= set(KINDS), english.code
        assert english.subject != japanese.subject
        for one, other in ((english.meaning, japanese.meaning), (english.advice, japanese.advice)):
            assert (one[-1], other[-1]) == (".", "。"), english.code
            assert set(re.findall("`.*?`", one)) == set(re.findall("`.*?`", other)), english.code


def test_the_entries_name_only_commands_options_and_codes_that_exist():
    commands = {line.removeprefix("command ") for line in interface.lines() if line.startswith("command ")}
    options = {command.split()[-1] for command in commands}
    wrong = []
    for entry in ENTRIES:
        text = f"{entry.meaning} {entry.advice}"
        for command, option in re.findall(r"`(jitsuin[\w-]*(?: [a-z][a-z-]*)*)(?: NAME)?( --[a-z-]+)?", text):
            wrong += {command + option} - commands
        wrong += set(re.findall(r"`(--[a-z-]+)", text)) - options
        wrong += set(re.findall(r"\b(?!JITSUIN_|CKA_)[A-Z]+_[A-Z_]+\b", text)) - CODES
    assert wrong == []


def test_the_translations_are_up_to_date():
    """`make messages` mends this."""
    japanese = catalogue.read(generated.PO)
    assert {message.id for message in japanese if message.id} == {text for text, _ in generated.messages()}
    assert catalogue.untranslated(japanese) == []
    assert generated.PO.with_suffix(".mo").read_bytes() == catalogue.compiled(japanese)
