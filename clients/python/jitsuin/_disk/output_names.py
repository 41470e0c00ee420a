"""Where each kind of result goes by default."""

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
