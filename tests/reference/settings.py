"""The values and defaults on the page of settings, found by watching the agent read each table."""

import json
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

from jitsuin_agent.discovery import subclasses_in
from jitsuin_agent.errors import BadInput
from jitsuin_agent.settings import sections, tokens
from jitsuin_agent.settings.base import Section, TokenSettings
from jitsuin_agent.settings.table import Table

_SAMPLES = {
    "clients": {"NAME": {}},
    "keys": {"TOKEN/LABEL": {}},
    "tcp": {"listen": ""},
    "timestamp": {"url": "http://tsa.example", "fallbacks": {"NAME": {}}},
}
"""The least that makes a section ask for all of its keys."""


def _number(default, low, high):
    # A default outside the range stands for "no limit".
    return f"{low:,} to {high:,}", f"{default:,}".removesuffix(".0") if low <= default <= high else None


def _code(value):
    return f"`{json.dumps(value)}`"


_CELLS = {
    "_get": lambda *_: (None, None),
    "text": lambda default="": (None, default and _code(default)),
    "choice": lambda choices: (", ".join(map(_code, choices)), _code(choices[0])),
    "flag": lambda default=False: ("`true`, `false`", _code(default)),
    "integer": _number,
    "number": _number,
}
"""From a getter's arguments to the cells Values and Default. Where one is empty, the page's own words stay."""


def known():
    """The cells of each setting, by its table and key. A token's table goes by its kind."""
    found = {}

    def watching(getter, cells):
        def watched(table, key, *arguments):
            value = getter(table, key, *arguments)
            if key not in ("NAME", "TOKEN/LABEL"):
                found[table.name, key] = cells(*arguments)
            return value

        return watched

    kinds = {kind.TABLE: kind for kind in subclasses_in(sections, Section)}
    kinds |= {kind.KIND: kind for kind in subclasses_in(tokens, TokenSettings)}
    with ExitStack() as patches:
        for name, cells in _CELLS.items():
            patches.enter_context(patch.object(Table, name, watching(getattr(Table, name), cells)))
        for name, kind in kinds.items():
            # A section complains of what is missing only after it has asked for every key.
            with suppress(BadInput):
                kind.read(Table(_SAMPLES.get(name, {}), Path(), name))
    return found


def filled_in(text):
    left, table, lines = known(), None, []
    for line in text.split("\n"):
        if line.startswith("#"):
            heading = re.search(r'kind = "(\w+)"`$|`\[(\S+)\]`$', line)
            table = heading and (heading[1] or heading[2])
        elif table and (row := re.match(r"\| `(\w+)` \|", line)):
            assert (table, row[1]) in left, f"settings.md: {table}.{row[1]} is no setting, or has two rows."
            key, *written, meaning = line.split(" | ", 3)
            cells = (new or old for new, old in zip(left.pop((table, row[1])), written, strict=True))
            line = " | ".join((key, *cells, meaning))
        lines.append(line)
    assert not left, f"settings.md needs a row for {', '.join(map('.'.join, left))}."
    return "\n".join(lines)
