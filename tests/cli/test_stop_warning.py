import re

from support.tools import ROOT


def test_check_warns_when_a_stop_would_outlast_the_shipped_unit(new_home):
    waits = int(re.search(r"TimeoutStopSec=(\d+)", (ROOT / "deploy/jitsuin.service").read_text())[1])
    home = new_home().configure(f"[agent]\nstop_seconds = {waits + 1}")
    assert f"kills the agent after {waits} seconds" in home.daemon("check").stdout
    home.edit_settings(f"stop_seconds = {waits + 1}", f"stop_seconds = {waits - 15}")
    assert "stop_seconds" not in home.daemon("check").stdout
