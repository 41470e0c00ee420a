"""Reading one TOML table so that every mistake is reported under the setting's full name."""

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jitsuin
from jitsuin._disk import reading
from jitsuin._language import tr
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki.certificate import MAX_FILE_SIZE, Certificate, read_certificates
from jitsuin_agent.settings.home import require_private_file


class Table:
    """Each getter marks its key as known. `finish` refuses the rest, in the tables below this one too."""

    def __init__(self, values: dict[str, Any], home: Path, name: str = "") -> None:
        self._values = values
        self._known: set[str] = set()
        self._below: list[Table] = []
        self.home = home
        self.name = name
        self.aliases: Mapping[str, str] = {}
        """The key that each alias stands for, wherever a setting may name a key."""

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def error(self, key: str, cause: str) -> BadInput:
        """An error about `key`, where `cause` continues the sentence that starts with its name."""
        name = self._full_name(key)
        return BadInput(
            "SETTINGS_INVALID", tr("config.toml: {name} {cause}", name=name, cause=cause), field=name
        )

    def missing(self, key: str, advice: str) -> BadInput:
        """The error for a key that is needed. A misspelling of it is the likelier cause, and is named."""
        if near := difflib.get_close_matches(key, self._values.keys() - self._known - {key}, 1):
            return self.error(near[0], tr("is not a setting. Did you mean {key}?", key=key))
        return self.error(key, tr("is missing. {advice}", advice=advice))

    def text(self, key: str, default: str = "") -> str:
        value: str = self._get(key, default, (str,), tr("text in quotes"))
        if "\0" in value:
            raise self.error(key, tr("holds a NUL character."))
        return value

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        """One of `choices`, the first by default."""
        if (value := self.text(key, choices[0])) not in choices:
            raise self.error(key, tr("must be one of: {choices}.", choices=", ".join(choices)))
        return value

    def texts(self, key: str) -> list[str]:
        values: list[str] = self._get(key, [], (list,), tr('a list, such as ["a", "b"]'))
        if not all(isinstance(value, str) and "\0" not in value for value in values):
            raise self.error(key, tr("must hold only text in quotes."))
        return values

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self._get(key, default, (bool,), tr("true or false")))

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        return int(self._ranged(key, self._get(key, default, (int,), tr("a whole number")), low, high))

    def number(self, key: str, default: float, low: float, high: float) -> float:
        return self._ranged(key, self._get(key, default, (int, float), tr("a number")), low, high)

    def address(self, key: str) -> tuple[str, int] | None:
        """A host and port to listen on."""
        if not (text := self.text(key)):
            return None
        match = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9.-]+):([0-9]{1,5})", text)
        if not match or not 0 < int(match[2]) < 65536:
            raise self.error(key, tr('must be a host and a port, such as "127.0.0.1:7443".'))
        return match[1], int(match[2])

    def path(self, key: str) -> Path | None:
        """A path, which counts from the home folder if it is relative."""
        text = self.text(key)
        return self.home / text if text else None

    def secret_path(self, key: str) -> Path | None:
        """The path of a file that exists and that no other user can read."""
        if path := self.path(key):
            with self.reading(key):
                require_private_file(path)
        return path

    def certificates(self, key: str) -> tuple[Certificate, ...]:
        """All the certificates in one file or a list of files."""
        names = [self.text(key)] if isinstance(self._values.get(key), str) else self.texts(key)
        found = []
        for name in names:
            with self.reading(key):
                data = reading.read_bytes(self.home / name, MAX_FILE_SIZE)
            try:
                found += read_certificates(data)
            except BadInput as error:
                raise self.error(key, tr("cannot be used. {name}: {error}", name=name, error=error)) from None
        return tuple(found)

    @contextmanager
    def reading(self, key: str) -> Iterator[None]:
        """Report a failure to use the file that `key` names as a fault of that setting."""
        try:
            yield
        except (AgentError, jitsuin.Error) as error:
            raise self.error(key, tr("cannot be used. {error}", error=error)) from None

    def table(self, key: str) -> "Table":
        """The table under `key`, which is empty if absent."""
        below = Table(self._get(key, {}, (dict,), tr("a table")), self.home, self._full_name(key))
        below.aliases = self.aliases
        self._below.append(below)
        return below

    def finish(self) -> None:
        for key in self._values:
            if key not in self._known:
                near = difflib.get_close_matches(key, self._known, 1)
                hint = (
                    tr("Did you mean {meant}?", meant=near[0])
                    if near
                    else tr("Known here: {known}.", known=", ".join(sorted(self._known)))
                )
                raise self.error(key, tr("is not a setting. {hint}", hint=hint))
        for below in self._below:
            below.finish()

    def _get(self, key: str, default: object, kinds: tuple[type, ...], wanted: str) -> Any:
        self._known.add(key)
        value = self._values.get(key, default)
        if type(value) not in kinds:
            raise self.error(key, tr("must be {wanted}.", wanted=wanted))
        return value

    def _ranged(self, key: str, value: float, low: float, high: float) -> float:
        if key in self._values and not (low <= value <= high and math.isfinite(value)):
            raise self.error(key, tr("must be from {low:,} to {high:,}.", low=low, high=high))
        return value

    def _full_name(self, key: str) -> str:
        shown = key if re.fullmatch(r"[\w-]+", key) else f'"{key}"'
        return f"{self.name}.{shown}" if self.name else shown
