"""Where each kind of result goes by default."""

from pathlib import Path

_ENDINGS = {"cms": ".p7s", "attached": ".p7m", "detached": ".sig.xml", "enveloping": ".signed.xml"}


def outputs_for(source: Path) -> list[Path]:
    """Every name that a signature of `source` gets by default."""
    return [output_for(source, kind) for kind in (*_ENDINGS, "enveloped")]


def output_for(source: Path, kind: str) -> Path:
    if ending := _ENDINGS.get(kind):
        return Path(f"{source}{ending}")
    return source.parent / f"{source.stem}.signed{source.suffix}"
