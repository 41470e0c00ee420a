import pytest

from support.pki import Clock, practice_pki
from support.ports import free_port
from support.stamping import StampingAgent, authority


@pytest.fixture(scope="module")
def pki():
    with practice_pki(Clock.running()) as practice:
        yield practice


@pytest.fixture(scope="module")
def stamping(pki, new_module_home, tmp_path_factory):
    port = free_port()
    agent = StampingAgent(
        new_module_home(), pki, tmp_path_factory.mktemp("files"), f'[metrics]\nlisten = "127.0.0.1:{port}"'
    )
    agent.metrics_url = f"http://127.0.0.1:{port}/metrics"
    return agent


@pytest.fixture
def tsa(pki):
    with authority(pki) as server:
        yield server


@pytest.fixture
def home(stamping, tsa):
    """The module's agent, set to use `tsa`."""
    return stamping.use(tsa)


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"請求書 {number}.txt" for number in range(10)]
    for path in paths:
        path.write_text(path.name)
    return paths
