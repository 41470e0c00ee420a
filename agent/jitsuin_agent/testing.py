"""A pytest plugin that gives an application's tests an agent of their own, on a throw-away SoftHSM token.

    def test_invoice_is_signed(jitsuin_agent):
        signature = jitsuin_agent.client.sign(jitsuin_agent.key, b"invoice")

pytest loads this module wherever jitsuin is installed, so it imports nothing heavy until a test asks.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    import jitsuin

_KEY = "soft/test"
_AGENT = (sys.executable, "-P", "-m", "jitsuin_agent.cli.main")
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
        return _run(self.home, "sandbox", *arguments).strip()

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
        _add_settings(self.home, settings)
        try:
            _run(self.home, "reload")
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
    """It has the files that `jitsuin-agent virtual-card` writes."""
    signing_pin: str
    authentication_pin: str


@pytest.fixture(scope="session")
def jitsuin_session_agent(tmp_path_factory: pytest.TempPathFactory) -> Iterator[RunningAgent]:
    """The agent that all tests share. It sets no environment variable, and so suits wider fixtures."""
    with _running(tmp_path_factory.mktemp("jitsuin") / "home") as agent:
        _self_sign(agent)
        yield agent


@pytest.fixture
def jitsuin_agent(jitsuin_session_agent: RunningAgent, monkeypatch: pytest.MonkeyPatch) -> RunningAgent:
    """A running agent. During the test, `jitsuin.connect()` and child processes reach it, and no real one."""
    _set(monkeypatch, jitsuin_session_agent.environment)
    return jitsuin_session_agent


@pytest.fixture(scope="session")
def jitsuin_session_sandbox(tmp_path_factory: pytest.TempPathFactory) -> Iterator[SandboxAgent]:
    """`jitsuin_sandbox` for wider fixtures. It sets no environment variable."""
    import socket

    home = tmp_path_factory.mktemp("jitsuin-sandbox") / "home"
    _run(home, "init")
    with _serving(home, "anchors = ", "sandbox") as settings:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        _add_settings(home, settings + _run(home, "credentials").replace("127.0.0.1:7443", address))
        with _running(home) as running:
            agent = SandboxAgent(**vars(running), tcp_address=address)
            agent.enrol(_KEY)
            _save_certificate(agent)
            yield agent


@pytest.fixture
def jitsuin_sandbox(jitsuin_session_sandbox: SandboxAgent, monkeypatch: pytest.MonkeyPatch) -> SandboxAgent:
    """Like `jitsuin_agent`, with the practice registrar and time-stamp authority."""
    _set(monkeypatch, jitsuin_session_sandbox.environment)
    return jitsuin_session_sandbox


@pytest.fixture
def jitsuin_client(
    jitsuin_sandbox: SandboxAgent, monkeypatch: pytest.MonkeyPatch
) -> Iterator[Callable[..., NamedClient]]:
    """Makes clients of `jitsuin_sandbox` with chosen rights. `jitsuin.connect()` then acts as the newest."""
    import jitsuin

    def add(rights: Mapping[str, Sequence[str]]) -> NamedClient:
        home, address = jitsuin_sandbox.home, jitsuin_sandbox.tcp_address
        name = f"client-{os.urandom(4).hex()}"
        credentials = home.parent / name
        _run(home, "credentials", name, "-o", credentials)
        grants = ", ".join(
            f"{json.dumps(key, ensure_ascii=False)} = {json.dumps(chosen)}" for key, chosen in rights.items()
        )
        jitsuin_sandbox.configure(
            f'[clients.{name}]\ncertificate = "tls/clients/{name}.crt"\nrights = {{ {grants} }}'
        )
        connection = connections.enter_context(jitsuin.connect(address, credentials=credentials))
        made = NamedClient(name, address, credentials, connection)
        _set(monkeypatch, made.environment)
        return made

    with ExitStack() as connections:
        yield add


@pytest.fixture
def jitsuin_card(
    tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch
) -> Iterator[CardAgent]:
    """Like `jitsuin_agent`, with a virtual My Number card. Both are new for each test, as a test may block a PIN."""
    home = tmp_path_factory.mktemp("jitsuin-card") / "home"
    _run(home, "init")
    driver = ("--driver", path) if (path := os.environ.get("JITSUIN_CARD_DRIVER")) else ()
    with ExitStack() as stack:
        # pytest's own folders can be too long for a socket's path.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="card")))
        stack.enter_context(_serving(home, "in the reader", "virtual-card", "--folder", folder, *driver))
        anchors = json.dumps(
            [str(folder / f"{name}-ca.pem") for name in ("sign", "auth")], ensure_ascii=False
        )
        # The addresses in the card's certificates lead nowhere.
        _add_settings(
            home,
            f'[tokens.card]\nkind = "mynumber"\n[trust]\nanchors = {anchors}\n[revocation]\nfetch = "never"',
        )
        running = stack.enter_context(_running(home, PCSCLITE_CSOCK_NAME=str(folder / "pcscd.comm")))
        _self_sign(running)
        _set(monkeypatch, running.environment)
        signing, authentication = ((folder / f"{name}.pin").read_text().strip() for name in ("sign", "auth"))
        yield CardAgent(
            **vars(running), folder=folder, signing_pin=signing, authentication_pin=authentication
        )


@contextmanager
def _running(home: Path, **variables: str) -> Iterator[RunningAgent]:
    import jitsuin
    from jitsuin._disk.home import SOCKET_NAME

    try:
        _run(home, "start", **variables)
        with jitsuin.connect(home / SOCKET_NAME) as client:
            yield RunningAgent(home, str(home / SOCKET_NAME), client, _KEY, home.parent / "certificate.pem")
    finally:
        _run(home, "stop")


@contextmanager
def _serving(home: Path, last_words: str, *arguments: str | Path) -> Iterator[str]:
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


def _self_sign(agent: RunningAgent) -> None:
    agent.client.create_key(agent.key)
    agent.client.self_sign(agent.key, "CN=jitsuin test key")
    _save_certificate(agent)


def _save_certificate(agent: RunningAgent) -> None:
    from jitsuin_agent.pki import pem

    agent.certificate.write_text(pem.wrap(agent.client.export_certificate(agent.key)[0], "CERTIFICATE"))


def _add_settings(home: Path, settings: str) -> None:
    with (home / "config.toml").open("a", encoding="utf-8") as config:
        config.write(f"\n{settings}\n")


def _set(monkeypatch: pytest.MonkeyPatch, variables: Mapping[str, str]) -> None:
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


def _environment(home: Path) -> dict[str, str]:
    """What the commands print is read here, so it must be in English."""
    return {**os.environ, "JITSUIN_HOME": str(home), "JITSUIN_LANG": "en"}


def _run(home: Path, *arguments: str | Path, **variables: str) -> str:
    result = subprocess.run(
        [*_AGENT, *arguments], env=_environment(home) | variables, capture_output=True, text=True
    )
    if result.returncode:
        pytest.fail(f"`jitsuin-agent {arguments[0]}` failed. {result.stderr.strip()}", pytrace=False)
    return result.stdout
