"""What the fixtures give a test."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from jitsuin_agent.testing._commands import add_settings, run

if TYPE_CHECKING:
    import jitsuin

_RELOAD_SECONDS = 30
_APPLICATION = {
    "corporate_name": "サンプル商事株式会社",
    "corporate_address": "東京都千代田区見本町一丁目２番３号",
    "representative_name": "見本太郎",
    "representative_title": "代表取締役",
    "months": 12,
}


@dataclass(frozen=True)
class RunningAgent:
    home: Path
    address: str
    client: "jitsuin.Agent"
    key: str
    """The name of an RSA-2048 key with a certificate, which is self-signed unless a subclass says otherwise."""
    certificate: Path
    """That certificate in PEM, to trust when verifying."""

    @property
    def environment(self) -> dict[str, str]:
        """The variables that lead clients and commands to this agent."""
        return {"JITSUIN_HOME": str(self.home), "JITSUIN_AGENT": self.address}


@dataclass(frozen=True)
class NamedClient:
    name: str
    address: str
    credentials: Path
    client: "jitsuin.Agent"

    @property
    def environment(self) -> dict[str, str]:
        """The variables that make clients and commands act as this one."""
        return {"JITSUIN_AGENT": self.address, "JITSUIN_CREDENTIALS": str(self.credentials)}


@dataclass(frozen=True)
class SandboxAgent(RunningAgent):
    """It uses and trusts the practice registrar and time-stamp authority. `key` has a registry certificate."""

    tcp_address: str

    def office(self, *arguments: str | Path) -> str:
        """Run a subcommand of `jitsuin-agent sandbox`, such as `counter` or `event`, and give what it printed."""
        return run(self.home, "sandbox", *arguments).strip()

    def enrol(self, key: str) -> str:
        """Make a key with a registry certificate of an invented company, and give its serial number."""
        self.client.create_key(key)
        application = self.home.parent / "SHINSEI"
        application.write_bytes(self.client.create_shinsei(key, _APPLICATION, "Practice2Code").shinsei)
        self.client.fetch_certificate(key, serial := self.office("counter", application))
        return serial

    def configure(self, settings: str) -> None:
        """Add TOML to the settings, and return once it is in force. Faulty settings are taken out again."""
        config, log = self.home / "config.toml", self.home / "agent.log"
        before, size = config.read_bytes(), log.stat().st_size
        add_settings(self.home, settings)
        try:
            run(self.home, "reload")
        except pytest.fail.Exception:
            config.write_bytes(before)
            raise
        deadline = time.monotonic() + _RELOAD_SECONDS
        while b'"settings reloaded"' not in log.read_bytes()[size:]:
            if time.monotonic() > deadline:
                pytest.fail(f"The agent did not reload its settings. See {log}.", pytrace=False)
            time.sleep(0.02)


@dataclass(frozen=True)
class CardAgent(RunningAgent):
    """Its token `card` is a virtual My Number card, whose CAs it trusts."""

    folder: Path
    """The folder with the files that `jitsuin-agent virtual-card` writes."""
    signing_pin: str
    authentication_pin: str
