"""Running the `jitsuin-agent` command on a throw-away home."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

_AGENT = (sys.executable, "-P", "-m", "jitsuin_agent.cli.main")


def run(home: Path, *arguments: str | Path, **variables: str) -> str:
    result = subprocess.run(
        [*_AGENT, *arguments], env=_environment(home) | variables, capture_output=True, text=True
    )
    if result.returncode:
        pytest.fail(f"`jitsuin-agent {arguments[0]}` failed. {result.stderr.strip()}", pytrace=False)
    return result.stdout


@contextmanager
def serving(home: Path, last_words: str, *arguments: str | Path) -> Iterator[str]:
    """Run a command that serves until it is stopped. It is ready when it has printed a line with `last_words`."""
    errors = home.parent / f"{arguments[0]}.log"
    with (
        errors.open("wb") as log,
        subprocess.Popen(
            [*_AGENT, *arguments],
            env=_environment(home),
            stdout=subprocess.PIPE,
            stderr=log,
            encoding="utf-8",
        ) as process,
    ):
        try:
            printed: list[str] = []
            while not printed or last_words not in printed[-1]:
                if not process.stdout or not (line := process.stdout.readline()):
                    pytest.fail(
                        f"`jitsuin-agent {arguments[0]}` failed. {errors.read_text().strip()}", pytrace=False
                    )
                printed.append(line)
            yield "".join(printed)
        finally:
            process.terminate()


def add_settings(home: Path, settings: str) -> None:
    with (home / "config.toml").open("a", encoding="utf-8") as config:
        config.write(f"\n{settings}\n")


def _environment(home: Path) -> dict[str, str]:
    """What the commands print is read here, so it must be in English."""
    return {**os.environ, "JITSUIN_HOME": str(home), "JITSUIN_LANG": "en"}
