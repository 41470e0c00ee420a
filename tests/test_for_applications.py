"""The pytest fixture and the CI recipe, run as the manual prints them."""

import re
import sys

from jitsuin_agent.settings.home import Home
from support.agent import BIN, AgentHome
from support.tools import ROOT, run


def example(language, containing):
    blocks = re.findall(
        f"```{language}\n(.*?)```", (ROOT / "docs/guides/write-an-application.md").read_text(), re.DOTALL
    )
    return next(block for block in blocks if containing in block)


def test_the_fixture_gives_an_application_its_own_agent_and_stops_it(tmp_path):
    (tmp_path / "test_application.py").write_text(example("python", "jitsuin_agent"))
    environment = AgentHome(tmp_path / "real").environment | {"JITSUIN_AGENT": str(tmp_path / "real.sock")}
    result = run(BIN / "pytest", "--basetemp", tmp_path / "temp", cwd=tmp_path, env=environment)
    assert b"1 passed" in result.stdout
    (home,) = {path.resolve() for path in tmp_path.glob("temp/jitsuin*/home")}
    assert Home(home).owner() is None
    assert not (tmp_path / "real").exists()


def test_the_plugin_loads_nothing_until_it_is_used():
    code = """
import pytest, sys
had = set(sys.modules)
import jitsuin_agent.testing
print(*sys.modules.keys() - had)
"""
    loaded = run(sys.executable, "-c", code).stdout.decode().split()
    assert {name.partition("._")[0] for name in loaded} == {"jitsuin_agent", "jitsuin_agent.testing"}


def test_the_ci_recipe_gives_an_agent_that_signs(tmp_path):
    parameters = example("sh", "mktemp").replace("npm test", "jitsuin sign --key test test.pem")
    environment = AgentHome(tmp_path).environment
    environment |= {"PATH": f"{BIN}:{environment['PATH']}", "TMPDIR": str(tmp_path)}
    run("sh", "-ec", parameters, cwd=tmp_path, env=environment)
    verify = ("cms", "-verify", "-binary", "-inform", "DER", "-in", "test.pem.p7s", "-content", "test.pem")
    run("openssl", *verify, "-CAfile", "test.pem", "-purpose", "any", cwd=tmp_path)
    (home,) = tmp_path.glob("tmp.*")
    assert Home(home).owner() is None
