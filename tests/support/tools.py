"""Running the outside programs that judge our output, and finding the outside samples."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*arguments, stdin=b"", check=True, **options):
    result = subprocess.run(list(map(str, arguments)), input=stdin, capture_output=True, **options)
    if check:
        assert result.returncode == 0, (result.stdout + result.stderr).decode(errors="replace")
    return result


def openssl(*arguments, stdin=b"", **options):
    """OpenSSL's standard output. A failure fails the test."""
    return run("openssl", *arguments, stdin=stdin, **options).stdout


def samples():
    """The folder of other people's samples, which are not part of the project."""
    if not os.environ.get("JITSUIN_SAMPLES"):
        pytest.skip("JITSUIN_SAMPLES is not set", allow_module_level=True)
    return Path(os.environ["JITSUIN_SAMPLES"])
