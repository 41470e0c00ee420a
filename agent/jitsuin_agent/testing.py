"""A pytest plugin that gives an application's tests an agent of their own, on a throw-away SoftHSM token.

    def test_invoice_is_signed(jitsuin_agent):
        signature = jitsuin_agent.client.sign(jitsuin_agent.key, b"invoice")

pytest loads this module wherever jitsuin is installed, so it imports nothing heavy until a test asks.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    import jitsuin

_KEY = "soft/test"


@dataclass(frozen=True)
class RunningAgent:
    home: Path
    address: str
    client: "jitsuin.Agent"
    key: str
    """The name of an RSA-2048 key with a self-signed certificate."""
    certificate: Path
    """That certificate in PEM, to trust when verifying."""

    @property
    def environment(self) -> dict[str, str]:
        """The variables that lead clients and commands to this agent."""
        return {"JITSUIN_HOME": str(self.home), "JITSUIN_AGENT": self.address}


@pytest.fixture(scope="session")
def jitsuin_session_agent(tmp_path_factory: pytest.TempPathFactory) -> Iterator[RunningAgent]:
    """The agent that all tests share. It sets no environment variable, and so suits wider fixtures."""
    import jitsuin
    from jitsuin._disk.home import SOCKET_NAME
    from jitsuin_agent.pki import pem

    folder = tmp_path_factory.mktemp("jitsuin")
    home, certificate = folder / "home", folder / "certificate.pem"
    try:
        _run("start", home)
        with jitsuin.connect(home / SOCKET_NAME) as client:
            client.create_key(_KEY)
            made = client.self_sign(_KEY, "CN=jitsuin test key")
            certificate.write_text(pem.wrap(made.certificate, "CERTIFICATE"))
            yield RunningAgent(home, str(home / SOCKET_NAME), client, _KEY, certificate)
    finally:
        _run("stop", home)


@pytest.fixture
def jitsuin_agent(jitsuin_session_agent: RunningAgent, monkeypatch: pytest.MonkeyPatch) -> RunningAgent:
    """A running agent. During the test, `jitsuin.connect()` and child processes reach it, and no real one."""
    for name, value in jitsuin_session_agent.environment.items():
        monkeypatch.setenv(name, value)
    return jitsuin_session_agent


def _run(command: str, home: Path) -> None:
    result = subprocess.run(
        [sys.executable, "-P", "-m", "jitsuin_agent.cli.main", command],
        env={**os.environ, "JITSUIN_HOME": str(home)},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        pytest.fail(f"`jitsuin-agent {command}` failed. {result.stderr.strip()}", pytrace=False)
