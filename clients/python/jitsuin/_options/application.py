"""From an application file or dictionary to the message that the agent checks.

Only what a message cannot carry is judged here: unknown and repeated keys, and values that are not text.
"""

import difflib
import json
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jitsuin._disk.text import read_text, syntax_error
from jitsuin._language import tr
from jitsuin.errors import BadInput
from jitsuin.v1.common_pb2 import Finding
from jitsuin.v1.shinsei_pb2 import Application

MAX_FILE_SIZE = 64 << 10
KEYS = tuple(field.name for field in Application.DESCRIPTOR.fields if field.name != "months_text")

_SURROGATE = re.compile("[\ud800-\udfff]")
_FENCED = re.compile(r"(?ms)^[ \t]*(`{3,}|~{3,})[^\n]*\n(.*?)^[ \t]*\1")
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"({_STRING})|(?://|#)[^\n]*|/\*(?s:.*?)(?:\*/|\Z)")
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*[}}\]])")
_Entries = Iterable[tuple[str, object]]


@dataclass(frozen=True)
class Draft:
    """As much of an application as a message can carry, and the faults of the rest."""

    message: Application
    faults: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls, source: "Source", defaults: Mapping[str, object] | None = None, /, **overrides: object
    ) -> "Draft":
        if isinstance(source, Draft):
            return source
        if isinstance(source, Application):
            return cls(source)
        if isinstance(source, str):
            raise TypeError("Pass a Path for an application file, or a dictionary of its keys.")
        entries = tuple(_read(source) if isinstance(source, Path) else source.items())
        if isinstance(source, Path) and not entries and not overrides:
            message = tr("{source} is empty. Put the company's details in it, and save it.", source=source)
            return cls(
                Application(), (Finding(reason="APPLICATION_EMPTY", field="application", message=message),)
            )
        named = {key for key, _ in entries}
        entries += tuple(entry for entry in (defaults or {}).items() if entry[0] not in named)
        return _draft([*(entry for entry in entries if entry[0] not in overrides), *overrides.items()])


Source = Path | Mapping[str, object] | Application | Draft


def refusal(faults: Sequence[Finding]) -> BadInput:
    """One error for all of `faults`, as the agent would give it."""
    first = faults[0]
    if len(faults) == 1:
        return BadInput(
            first.reason,
            tr("{field}: {cause}", field=first.field, cause=first.message),
            field=first.field,
            faults=faults,
        )
    message = tr("There are {count} faults. Correct them and try again.", count=len(faults))
    return BadInput("APPLICATION_FAULTY", message, field=first.field, faults=faults)


def _draft(entries: _Entries) -> Draft:
    message, faults, seen = Application(), [], set()
    for key, value in entries:
        if key not in KEYS:
            faults.append(_unknown(str(key)))
        elif key in seen:
            faults.append(
                Finding(reason="FIELD_REPEATED", field=key, message=tr("It is given twice. Keep one."))
            )
        elif key == "months" and type(value) is int and 0 <= value < 1000:
            message.months = value
        elif key == "months" and isinstance(value, bool | float):
            message.months_text = json.dumps(value)
        elif key == "months" and isinstance(value, int):
            message.months_text = str(value) if value.bit_length() < 64 else "9" * 20
        elif isinstance(value, str) and not _SURROGATE.search(value):
            setattr(message, "months_text" if key == "months" else key, value)
        elif value is not None:
            faults.append(_not_text(key, value))
        seen.add(key)
    return Draft(message, tuple(faults))


def _unknown(key: str) -> Finding:
    name = key[:64].encode(errors="backslashreplace").decode()
    close = next(iter(difflib.get_close_matches(name.lower(), KEYS, 1, 0.5)), "")
    way_out = (
        tr("Did you mean {close}?", close=close)
        if close
        else tr("The keys are {keys}.", keys=", ".join(KEYS))
    )
    if name == "secret_code":
        close, way_out = "", tr("The secret code is given apart from the application.")
    message = tr("An application has no key {name!r}. {way_out}", name=name, way_out=way_out)
    return Finding(reason="FIELD_UNKNOWN", field=name, message=message, suggestion=close)


def _not_text(key: str, value: object) -> Finding:
    if isinstance(value, str):
        message = tr("It is not valid Unicode. Check the encoding of the file or terminal.")
    else:
        message = (
            tr("It must be a whole number.")
            if key == "months"
            else tr("It must be text, in quotation marks.")
        )
    return Finding(reason="FIELD_NOT_TEXT", field=key, message=message)


def _read(path: Path) -> _Entries:
    text = _without_fence(read_text(path, MAX_FILE_SIZE), path)
    as_json = _blank_out(_LAST_COMMA, _blank_out(_COMMENT, text))
    if not as_json.strip():
        return ()
    if is_json := path.suffix.lower() == ".json" or bool(re.match(r"\s*(\[\s*)?\{", as_json)):
        text = as_json
    try:
        # Pairs, because a dictionary would keep only the last value of a repeated key.
        parsed = json.loads(text, object_pairs_hook=tuple) if is_json else tuple(tomllib.loads(text).items())
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        raise _malformed(
            tr(
                "{path} is not valid {syntax}: {error}. {hint}",
                path=path,
                syntax="JSON" if is_json else "TOML",
                error=syntax_error(error),
                hint=_hint(text, str(error)),
            )
        ) from None
    except (ValueError, RecursionError):
        raise _malformed(
            tr("{path} has a number or nesting far past any application's. Is it the right file?", path=path)
        ) from None
    if not isinstance(parsed, tuple):
        raise _malformed(tr("{path} holds a list. Give one application, as a JSON object.", path=path))
    return parsed


def _without_fence(text: str, path: Path) -> str:
    """What is inside a Markdown fence, as when it was pasted from a chat or a wiki. Lines keep their numbers."""
    blocks = list(_FENCED.finditer(text))
    if len(blocks) > 1:
        raise _malformed(
            tr("{path} has several blocks in Markdown fences (```). Leave only the application.", path=path)
        )
    return "\n" * text.count("\n", 0, blocks[0].start(2)) + blocks[0][2] if blocks else text


def _blank_out(pattern: re.Pattern[str], text: str) -> str:
    """Put spaces where `pattern` finds anything but a string, so that an error's line and column stay right."""
    return pattern.sub(lambda found: found[1] or re.sub(".", " ", found[0]), text)


def _hint(text: str, error: str) -> str:
    """What probably went wrong at the place that a parser's `error` names."""
    if "overwrite" in error:
        return tr("A key is given twice. Keep one.")
    if place := re.search(r"line (\d+),? column (\d+)", error):
        line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
        character = line[column:][:1]
        if line.lstrip().startswith(("```", "~~~")):
            return tr("That is a Markdown fence. Remove the line.")
        if line[column:].startswith(("//", "/*")):
            return tr("In TOML a comment starts with #.")
        if character == "," and not line[column + 1 :].strip():
            return tr("Remove the comma at the end of the line.")
        if re.search(r"[=:]\s*0$", line[:column]) and character.isdecimal():
            return tr("Write the number without its leading zero.")
        if character == "\u3000":
            return tr("There stands a full-width space. Use a half-width one.")
        if not character.isascii():
            return tr(
                "There stands {character!r} (U+{code_point:04X}). "
                "Put text between straight quotation marks, and use only half-width characters outside them.",
                character=character,
                code_point=ord(character),
            )
    return tr("Correct it there.")


def _malformed(message: str) -> BadInput:
    return BadInput("APPLICATION_MALFORMED", message, field="application")
