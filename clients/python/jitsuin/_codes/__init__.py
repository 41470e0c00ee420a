"""The catalogue of reason codes, behind `jitsuin explain` and docs/reference/codes.md.

Each TOML file here is one subject, in English. The Japanese is in a gettext domain of its own, so that no other
command has to load it.
"""

import gettext
import tomllib
from dataclasses import dataclass
from pathlib import Path

from jitsuin._language import ENGLISH

DOMAIN = "codes"
FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Entry:
    code: str
    subject: str
    kinds: tuple[str, ...]
    """How the code is given, such as an error, a warning or a verdict. The reference page lists the kinds."""
    meaning: str
    advice: str


def entries(language: str = ENGLISH) -> list[Entry]:
    translate = gettext.translation(DOMAIN, FOLDER, [language], fallback=True).gettext
    found = []
    for path in sorted(FOLDER.glob("*.toml")):
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        subject = translate(tables.pop("subject"))
        found += [
            Entry(
                code, subject, tuple(table["kinds"]), translate(table["meaning"]), translate(table["advice"])
            )
            for code, table in tables.items()
        ]
    return found
