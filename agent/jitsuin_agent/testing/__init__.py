"""A pytest plugin that gives an application's tests an agent of their own, on a throw-away SoftHSM token.

    def test_invoice_is_signed(jitsuin_agent):
        signature = jitsuin_agent.client.sign(jitsuin_agent.key, b"invoice")

pytest loads this module wherever jitsuin is installed, so it imports nothing heavy until a test asks.
"""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from jitsuin_agent.testing._agents import CardAgent, NamedClient, RunningAgent, SandboxAgent
from jitsuin_agent.testing._commands import add_settings, run, serving

__all__ = ["CardAgent", "NamedClient", "RunningAgent", "SandboxAgent"]

_KEY = "soft/test"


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
    run(home, "init")
    with serving(home, "anchors = ", "sandbox") as settings:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        add_settings(home, settings + run(home, "credentials").replace("127.0.0.1:7443", address))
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
        run(home, "credentials", name, "-o", credentials)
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
    run(home, "init")
    driver = ("--driver", path) if (path := os.environ.get("JITSUIN_CARD_DRIVER")) else ()
    with ExitStack() as stack:
        # pytest's own folders can be too long for a socket's path.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="card")))
        stack.enter_context(serving(home, "in the reader", "virtual-card", "--folder", folder, *driver))
        anchors = json.dumps(
            [str(folder / f"{name}-ca.pem") for name in ("sign", "auth")], ensure_ascii=False
        )
        # The addresses in the card's certificates lead nowhere.
        add_settings(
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
        run(home, "start", **variables)
        with jitsuin.connect(home / SOCKET_NAME) as client:
            yield RunningAgent(home, str(home / SOCKET_NAME), client, _KEY, home.parent / "certificate.pem")
    finally:
        run(home, "stop")


def _self_sign(agent: RunningAgent) -> None:
    agent.client.create_key(agent.key)
    agent.client.self_sign(agent.key, "CN=jitsuin test key")
    _save_certificate(agent)


def _save_certificate(agent: RunningAgent) -> None:
    from jitsuin_agent.pki import pem

    agent.certificate.write_text(pem.wrap(agent.client.export_certificate(agent.key)[0], "CERTIFICATE"))


def _set(monkeypatch: pytest.MonkeyPatch, variables: Mapping[str, str]) -> None:
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
