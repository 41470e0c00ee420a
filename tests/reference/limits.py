"""The numbers on the page of limits. Each is followed by a comment that names the constant which enforces it."""

import re
from pkgutil import resolve_name

_NUMBER = re.compile(r"[\d,]+(?P<unit> [KMG]iB)?(?P<comment><!-- (?P<constant>\S+) -->)")


def filled_in(text):
    filled, count = _NUMBER.subn(_written, text)
    assert count == len(re.findall(r"<!-- \S+ -->", text)), "A constant's comment must follow a number."
    return filled


def _written(found):
    name = found["constant"]
    value = resolve_name(name if name.startswith("jitsuin.") else f"jitsuin_agent.{name}")
    return (_size(value) if found["unit"] else f"{value:,}") + found["comment"]


def _size(value):
    for unit, bits in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if value % (1 << bits) == 0:
            return f"{value >> bits:,} {unit}"
    raise ValueError(f"{value} is no whole number of KiB. Give it in bytes on the page.")
