"""The rehearsal of the registry guide, pasted as it stands, in both languages."""

import os
import re

from support.agent import BIN
from support.tools import ROOT, run

PAGE = "get-a-registry-certificate.md"


def rehearsal(page):
    return re.search("```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_the_rehearsal_runs_outside_a_clone(tmp_path):
    environment = {**os.environ, "HOME": str(tmp_path), "PATH": f"{BIN}:{os.environ['PATH']}"}
    environment["JITSUIN_AGENT"] = str(tmp_path / "real.sock")
    result = run("bash", "-c", rehearsal(f"guides/{PAGE}"), env=environment, cwd=tmp_path)
    assert b"Error" not in result.stderr
    expected = r"order.txt.p7s: VALID.*: good\n.*\[GOOD\].*: suspended.*\[SUSPENDED_BY_HOLDER\].*has stopped"
    assert re.search(expected, result.stdout.decode(), re.DOTALL)
