"""Where each kind of result goes by default."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

_ENDINGS = {
    "cms": ".p7s",
    "attached": ".p7m",
    "detached": ".sig.xml",
    "enveloping": ".signed.xml",
    "tsr": ".tsr",
}


def outputs_for(source: Path) -> list[Path]:
    """Every name that a signature or time-stamp of `source` gets by default."""
    return [output_for(source, kind) for kind in (*_ENDINGS, "enveloped", "stamped")]


def output_for(source: Path, kind: str) -> Path:
    if ending := _ENDINGS.get(kind):
        return Path(f"{source}{ending}")
    return source.parent / f"{source.stem}.{'stamped' if kind == 'stamped' else 'signed'}{source.suffix}"


def unfinished_names(output: Path | str) -> Iterator[str]:
    """The names to try for a signature that got its time-stamp, and not the level that `output` was to have."""
    yield f"{output}.unfinished"
    yield from (f"{output}.{number}.unfinished" for number in count(2))


def finished_name(name: str) -> str:
    """The name that an unfinished signature was to have. Any other name comes back as it is."""
    return re.sub(r"(\.[0-9]+)?\.unfinished\Z", "", name)
