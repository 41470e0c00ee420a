"""Fixtures for agents whose token is behind the faulty module."""

import shutil

import pytest

from support import faulty_module
from support.agent import AgentHome
from support.faulty_agent import OTHER_TOKEN, FaultyHome


@pytest.fixture(scope="session")
def module(tmp_path_factory):
    return faulty_module.build(tmp_path_factory.mktemp("module"))


@pytest.fixture(scope="session")
def stocked_home(tmp_path_factory, blank_home):
    """A home with the keys that `FaultyHome` describes, no audit log, and only `soft` in its settings."""
    home = AgentHome(tmp_path_factory.mktemp("stocked") / "home").init(copy_of=blank_home)
    shutil.copytree(home.path / "soft", home.path / "other")
    settings = (home.path / "config.toml").read_text()
    home.configure(OTHER_TOKEN).start()
    try:
        home.client.create_key("soft/company")
        home.client.create_key("other/spare", "p256")
        home.wait_for_workers().pkcs11_tool(
            *("--keypairgen", "--key-type", "EC:prime256v1", "--label", "guarded", "--id", "01"),
            *("--usage-sign", "--always-auth"),
        )
        for key in ("soft/company", "soft/guarded", "other/spare"):
            home.client.self_sign(key, "CN=Sample Shoji")
    finally:
        home.stop()
    for name in ("audit.jsonl", "audit.head", "agent.log"):
        (home.path / name).unlink()
    return home.configure(settings, replace=True)


def _homes(tmp_path_factory, stocked_home, module):
    made = []

    def make(**options):
        made.append(FaultyHome(tmp_path_factory.mktemp("faulty") / "home").init(copy_of=stocked_home))
        return made[-1].prepare(module, **options)

    yield make
    for home in made:
        home.device.heal()
        home.stop()


faulty_home = pytest.fixture(_homes, name="faulty_home")
"""Makes homes that are not yet started."""
faulty_module_home = pytest.fixture(_homes, name="faulty_module_home", scope="module")
