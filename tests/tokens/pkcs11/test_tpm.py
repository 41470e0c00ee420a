"""`jitsuin-agent init --tpm`, and what is peculiar to a TPM. Each test names an emulator or a file of its own."""

import os
import shutil
from unittest.mock import patch

import pytest

import jitsuin
from jitsuin.v1 import agent_pb2
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.tokens.pkcs11 import tpm
from support import shinsei
from support.agent import BIN, AgentHome, Output, wait_until
from support.modules import EmulatedTpm, tpm_home
from support.sandbox import sandbox
from support.tools import run

NONCE = bytes(range(32))


@pytest.fixture
def home(tmp_path):
    with EmulatedTpm() as emulator:
        home = tpm_home(tmp_path, emulator.start())
        yield home
        home.stop()


def state(home):
    return home.client.status().tokens[0].state


def named(home, **variables):
    return {name: value for name, value in home.environment.items() if "TCTI" not in name} | variables


def test_a_backup_restores_the_keys_on_the_same_tpm_and_on_no_other(home, tmp_path):
    home.start().client.create_key("company", "p256")
    home.stop()
    restored = AgentHome(tmp_path / "restored")
    shutil.move(home.path, restored.path)
    try:
        assert restored.start().client.sign_challenge("company", NONCE).signature
    finally:
        restored.stop()
    with EmulatedTpm() as other:
        bus = "DBUS_SESSION_BUS_ADDRESS"
        restored.edit_settings(home.tpm.environment[bus], other.start().environment[bus])
        assert "made in another TPM" in restored.daemon("check", status=4).stdout
    shutil.rmtree(restored.path / "tpm")
    assert "key store" in restored.daemon("check", status=4).stdout


def test_init_says_what_becomes_of_the_keys_and_takes_the_variable_of_tpm2_tools(tmp_path):
    home = AgentHome(tmp_path / "home")
    with EmulatedTpm() as emulator:
        variables = {**emulator.start().environment, "TPM2_PKCS11_TCTI": ""}
        said = home.daemon("init", "--tpm", env=named(home, **variables)).stdout
        assert "die with this machine" in said
        assert "only on this same TPM" in said
        assert "already set up" in home.daemon("init", "--tpm", env=named(home, **variables)).stdout
        assert [path for path in home.path.rglob("*") if path.stat().st_mode & 0o077] == []
        assert "Decryption for the registrar: yes" in home.daemon("check", "--trial").stdout
        assert home.pid is None


@pytest.mark.parametrize(
    ("tcti", "cause"),
    [
        ("device:{}/missing", "No TPM 2.0 was found"),
        ("device:{}/forbidden", "no permission"),
        ("swtpm:path={}/missing", "Check that a TPM answers"),
    ],
)
def test_a_failed_init_names_the_cause_and_leaves_nothing(tmp_path, tcti, cause):
    (tmp_path / "forbidden").touch(0)
    home = AgentHome(tmp_path / "new/home")
    # Root may open any file, unless it gives up that right.
    as_user = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-all") if os.geteuid() == 0 else ()
    variables = named(home, TPM2_PKCS11_TCTI=tcti.format(tmp_path))
    output = Output(run(*as_user, BIN / "jitsuin-agent", "init", "--tpm", env=variables, check=False))
    assert (output.status, cause in output.stderr) == (4, True), output.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["forbidden"]


def test_a_missing_module_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr(tpm, "MODULE", "libnot_installed.so")
    with pytest.raises(Unavailable, match="apt-get install libtpm2-pkcs11-1"):
        tpm.require_module()


def test_a_home_with_another_token_is_not_passed_off_as_one_in_a_tpm(new_home, tmp_path):
    home = new_home()
    variables = named(home, TPM2_PKCS11_TCTI=f"device:{tmp_path}/missing")
    assert "without a TPM token" in home.daemon("init", "--tpm", env=variables, status=2).stderr


def test_a_lockout_is_not_latched_as_a_wrong_pin(home):
    home.start().client.create_key("company", "p256")
    with pytest.raises(jitsuin.Unsuitable, match="cannot sign with rsa4096"):
        home.client.create_key("large", "rsa4096")
    for number in range(3):
        with pytest.raises(jitsuin.PinError, match="rejected the PIN"):
            home.client.unlock("tpm", f"wrong-{number}")
    with pytest.raises(jitsuin.PinError, match="tpm2_dictionarylockout"):
        home.stop().start().client.sign_challenge("company", NONCE)
    home.tpm.tool("tpm2_dictionarylockout", "--clear-lockout")
    assert home.reload().client.sign_challenge("company", NONCE).signature


def test_a_bad_ciphertext_from_the_registrar_costs_no_worker(home, tmp_path):
    with sandbox(tmp_path / "sandbox") as practice:
        client = home.configure(practice.settings).start().client
        client.create_key("company")
        serial = practice.hand_in(
            client.create_shinsei("company", shinsei.FIELDS, shinsei.CODE).shinsei
        ).serial
        with patch("jitsuin_agent.registry.registrar.envelope.encrypt_to", return_value=b"\x01" * 256):
            refused = home.cli("registry", "fetch", "--key", "company", "--serial", serial, status=4)
        assert "could not be decrypted" in refused.stderr
        assert client.fetch_certificate("company", serial).chain
    assert "worker replaced" not in [entry["event"] for entry in home.log()]


def test_status_notices_that_the_tpm_has_gone_and_that_it_is_back(home):
    home.start().client.create_key("company", "p256")
    home.tpm.chip.kill()
    wait_until(lambda: "TPM cannot be reached" in home.client.status().tokens[0].detail)
    assert state(home) == agent_pb2.TOKEN_STATE_UNAVAILABLE
    home.tpm.stop()
    home.tpm.start()
    wait_until(lambda: state(home) == agent_pb2.TOKEN_STATE_READY)
    assert home.client.sign_challenge("company", NONCE).signature
