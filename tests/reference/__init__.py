"""The parts of docs/reference that `make reference` takes from the source."""

from codes import generated as codes
from language.source import ROOT
from reference import commands, limits, settings

FOLDER = ROOT / "docs/reference"
PAGES = {
    "codes.md": lambda text: codes.page(),
    "commands.md": lambda text: commands.page(),
    "limits.md": limits.filled_in,
    "settings.md": settings.filled_in,
}
"""For each page, a function from its present text to what it should be."""
