import os
from datetime import UTC, datetime, time

import pytest
from hypothesis import HealthCheck, settings

from support.agent import AgentHome, wait_until
from support.authority import OpensslAuthority
from support.pki import practice_pki

pytest_plugins = ["support.faulty_fixtures", "support.records", "support.tls_fixtures"]

# pexpect forks only to exec, and gRPC's fork handlers sometimes abort the child in between.
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
# Tests compare messages, whatever the locale of the machine.
for name in ("JITSUIN_LANG", "LANGUAGE", "LC_ALL", "LC_MESSAGES"):
    os.environ.pop(name, None)
os.environ["LANG"] = "C.UTF-8"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def blank_home(tmp_path_factory):
    """What `jitsuin-agent init` makes. Homes are copied from it, which is faster."""
    return AgentHome(tmp_path_factory.mktemp("blank") / "home").init()


def _homes(tmp_path_factory, blank_home):
    made = []

    def make():
        made.append(AgentHome(tmp_path_factory.mktemp("agent") / "home").init(copy_of=blank_home))
        return made[-1]

    yield make
    for home in made:
        home.stop()


new_home = pytest.fixture(_homes, name="new_home")
"""Makes homes that are not yet started, and stops their agents after the test."""
new_module_home = pytest.fixture(_homes, name="new_module_home", scope="module")
_new_session_home = pytest.fixture(_homes, name="_new_session_home", scope="session")


@pytest.fixture(scope="session")
def agent(_new_session_home):
    """A running agent with default settings that all tests share. Leave its settings and state as they are.

    Its key `company` is RSA-2048 with a self-signed certificate. Give other keys names of your own.
    """
    home = _new_session_home().start()
    home.client.create_key("company")
    home.client.self_sign("company", "CN=Sample Shoji")
    return home.wait_for_workers()


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return OpensslAuthority(tmp_path_factory.mktemp("authority"))


@pytest.fixture
def within_one_day():
    """The count of time-stamps starts again at midnight UTC, so a test of it waits if that is near."""
    wait_until(lambda: datetime.now(UTC).time() < time(23, 59), 70)


@pytest.fixture
def pki():
    """A CA and a time-stamp authority on a clock that the test moves. Tests of an agent need `running_pki`."""
    with practice_pki() as practice:
        yield practice
