"""The catalogue against the source, and the checks themselves against faulty source."""

import gettext
import re
from pathlib import Path

import pytest

from language import catalogue, source


@pytest.fixture(scope="module")
def japanese():
    return catalogue.read()


def pairs(japanese):
    for message in filter(catalogue.translation, japanese):
        if message.id:
            yield message.id[-1] if message.pluralizable else message.id, catalogue.translation(message)


def test_all_english_for_people_is_marked():
    assert source.faults() == []


def test_every_message_has_a_translation(japanese):
    assert catalogue.untranslated(catalogue.updated(japanese)) == [], "Run `make messages`."


def test_no_translation_outlives_its_message(japanese):
    current = catalogue.updated(japanese)
    assert [message.id for message in japanese if message.id and message.id not in current] == []


@pytest.mark.parametrize(
    "kept",
    [source.placeholders, lambda text: sorted(re.findall(r"`[^`]+`|%\(\w+\)s", text))],
    ids=["placeholders", "commands and settings"],
)
def test_a_translation_keeps_what_is_filled_in_or_typed(japanese, kept):
    assert [english for english, translation in pairs(japanese) if kept(english) != kept(translation)] == []


def test_a_translation_names_the_options_that_the_english_does(japanese):
    def options(text):
        return set(re.findall(r"--[a-z][a-z-]+", text))

    assert [
        english for english, translation in pairs(japanese) if options(english) - options(translation)
    ] == []


def test_the_compiled_catalogue_is_current(japanese):
    with catalogue.MO.open("rb") as file:
        compiled = gettext.GNUTranslations(file)
    messages = (message for message in japanese if message.id and message.string and not message.pluralizable)
    assert [message.id for message in messages if compiled.gettext(message.id) != message.string] == []


def test_a_windows_console_can_show_every_translation(japanese):
    "".join(translation for _, translation in pairs(japanese)).encode("cp932")


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ('raise BadInput("X", "The file is empty.")', "is not marked"),
        ('raise BadInput("X", f"{path} is empty.")', "is not marked"),
        ('rows = [("Holder", name)]', "is not marked"),
        ('message = f"{field}: {error.message}"', "stays English"),
        ('tr("No key {name}.", label=label)', "other arguments"),
        ('tr(f"No key is named {name}.")', "is not marked"),
    ],
)
def test_faulty_source_is_found(code, fault):
    assert [fault in found for _, found in source.Module(code, Path("cli/a.py")).faults] == [True]


def test_messages_and_help_are_found_and_english_for_programs_is_not():
    code = """
@click.command()
@click.option("--all", help="Every one.")
def command():
    "List the keys."
    log.info("keys listed")
    # not for translation
    label = "Virtual reader"
    say(tr("No key {name}.", name=name), tr("{a}: {b}", a=a, b=b))
"""
    module = source.Module(code, Path("cli/a.py"))
    assert (sorted(module.messages), module.faults) == (
        ["Every one.", "List the keys.", "No key {name}."],
        [],
    )
