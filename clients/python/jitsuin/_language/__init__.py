"""Messages that people read, in English or Japanese. docs/design/translating.md says how to write one.

    raise NotFound("KEY_NOT_FOUND", tr("There is no key {name}.", name=name))

A message is often made before its reader is known: in a token worker, in a cache, or as a constant. So it is a
string that remembers its template, and `localise` writes it again where it leaves the process.
"""

import os
from collections.abc import Iterable
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gettext import NullTranslations

ENGLISH = "en"
JAPANESE = "ja"
LANGUAGES = (ENGLISH, JAPANESE)
DOMAIN = "jitsuin"
FOLDER = os.path.dirname(__file__)

caller_language: ContextVar[str] = ContextVar("caller_language")
"""Set by the agent for the length of a call."""

COMMAND, PYTHON, NODE = "command", "python", "node"
caller_interface: ContextVar[str] = ContextVar("caller_interface")
"""Whether the caller uses the command, Python or Node. The agent sets it for each call, with the language."""

_own_language = ENGLISH
_own_interface = PYTHON

_Field = tuple[str, str | None, str | None]
"""A placeholder's name, format and conversion."""


class Text(str):
    """A message that can be translated later. Its value is in English, except in a command that speaks Japanese."""

    template: str
    values: dict[_Field, str]

    def __str__(self) -> str:
        # The text of an exception then stays translatable.
        return self

    def __add__(self, other: str) -> str:
        return join("", (self, other))

    def __radd__(self, other: str) -> str:
        return join("", (other, self))


class _Spelled(Text):
    spellings: dict[str, str]


def spelled(command: str, *, python: str, node: str = "") -> str:
    """An option's name as the message's reader would write it. Leave out `node` if Node never gets the message."""
    spellings = {COMMAND: command, PYTHON: python, NODE: node or command}
    text = _Spelled(spellings[_own_interface])
    text.spellings = spellings
    return text


class _Localised(Text):
    forms: dict[str, str]


def by_language(english: str, japanese: str) -> str:
    """A value that each reader gets in another form, as a time is."""
    forms = {ENGLISH: english, JAPANESE: japanese}
    text = _Localised(forms[_own_language])
    text.forms = forms
    return text


def tr(template: str, /, **arguments: Any) -> str:
    """A message of the catalogue. `template` is a literal, with the named placeholders of `str.format`."""
    values: dict[_Field, str] = {}
    for _, field in _parse(template) if arguments else ():
        if field:
            name, spec, conversion = field
            value = repr(arguments[name]) if conversion == "r" else arguments[name]
            values[field] = format(value, spec) if spec else str(value)
    return _text(template, values)


def join(separator: str, parts: Iterable[str]) -> str:
    """`separator.join(parts)`, for parts that must stay translatable. Empty parts are left out."""
    pieces = [piece for part in parts if part for piece in (separator, part)][1:]
    values: dict[_Field, str] = {(str(number), "", None): piece for number, piece in enumerate(pieces)}
    return _text("".join(f"{{{name}}}" for name, _, _ in values), values)


def system_cause(error: OSError) -> str:
    """The system's words for an error. The catalogue has those of the common ones."""
    return tr(error.strerror or type(error).__name__)


def localise(text: str, language: str | None = None) -> str:
    """`text` as a plain string for the present reader. What is not a message comes back as it is."""
    if isinstance(text, _Spelled):
        return text.spellings[reader_interface()]
    if isinstance(text, _Localised):
        return text.forms[language or reader_language()]
    if not isinstance(text, Text):
        return text
    return _write(text.template, text.values, language or reader_language())


def reader_language() -> str:
    return caller_language.get(_own_language)


def reader_interface() -> str:
    return caller_interface.get(_own_interface)


def set_own_interface(interface: str) -> None:
    global _own_interface
    _own_interface = interface


def set_own_language(language: str) -> None:
    global _own_language
    _own_language = language


def first_known(tags: Iterable[str]) -> str:
    """The first language that there is a catalogue for, among tags such as ja, ja-JP and ja_JP.UTF-8."""
    for tag in tags:
        primary = tag.replace("_", "-").replace(".", "-").partition("-")[0].strip().lower()
        if primary in LANGUAGES:
            return primary
    return ENGLISH


@cache
def catalogue(language: str) -> "NullTranslations":
    import gettext

    return gettext.translation(DOMAIN, FOLDER, [language], fallback=True)


def _text(template: str, values: dict[_Field, str]) -> Text:
    text = Text(_write(template, values, _own_language))
    text.template, text.values = template, values
    return text


def _write(template: str, values: dict[_Field, str], language: str) -> str:
    if language != ENGLISH and template:
        template = catalogue(language).gettext(template)
    if not values:
        return template
    written = ""
    for literal, field in _parse(template):
        for piece in (literal, localise(values[field], language) if field else ""):
            # Japanese punctuation has its space built in.
            written += (
                piece.removeprefix(" ") if language == JAPANESE and written.endswith(("。", "）")) else piece
            )
    return written


@lru_cache(maxsize=4096)
def _parse(template: str) -> list[tuple[str, _Field | None]]:
    from string import Formatter

    return [
        (literal, (name, spec, conversion) if name else None)
        for literal, name, spec, conversion in Formatter().parse(template)
    ]
