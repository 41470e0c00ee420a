import pexpect
import pytest

import jitsuin
from support.agent import SOFTHSM, wait_until

NONCE = bytes(16)


@pytest.fixture(scope="module")
def running(new_module_home):
    home = new_module_home().edit_settings('pin_file = "soft.pin"', "").start()
    assert "locked" in home.cli("status").stdout
    home.client.create_key("k", "p256", pin=home.pin)
    home.client.self_sign("k", "CN=k", pin=home.pin)
    return home


@pytest.fixture
def locked(running):
    running.client.lock("soft")
    return running


def test_unlock_and_lock(locked):
    assert "jitsuin unlock soft" in locked.cli("key", "list", status=5).stderr
    locked.cli("unlock", "soft", "--pin-file", "-", stdin=locked.pin.encode("utf-16"))
    assert locked.client.sign_challenge("k", NONCE).signature
    locked.cli("lock", "soft")
    assert locked.worker_pids == []
    with pytest.raises(jitsuin.PinError) as caught:
        locked.client.sign_challenge("k", NONCE)
    assert caught.value.reason == "TOKEN_LOCKED"


def test_a_wrong_pin_is_refused_changes_nothing_and_is_written_nowhere(locked):
    locked.client.unlock("soft", locked.pin)
    failed = locked.cli("unlock", "soft", "--pin-file", "-", stdin=b"not-the-pin", status=5)
    assert failed.stderr == "Error: The token rejected the PIN.\n"
    assert locked.client.sign_challenge("k", NONCE).signature
    for name in ("agent.log", "audit.jsonl"):
        assert not any(pin in (locked.path / name).read_text() for pin in ("not-the-pin", locked.pin))


def test_an_unlocking_for_a_limited_time_ends(locked):
    assert locked.client.unlock("soft", locked.pin, seconds=1).HasField("unlocked_until")
    wait_until(lambda: not locked.worker_pids)
    assert "locked" in locked.cli("status").stdout


def test_a_pin_is_asked_for_at_a_terminal_and_serves_that_request_alone(locked, tmp_path):
    (tmp_path / "a").write_text("a")
    terminal = locked.terminal("sign", "--key", "k", tmp_path / "a")
    terminal.expect("PIN for k")
    terminal.waitnoecho()
    terminal.sendline(locked.pin)
    terminal.expect(pexpect.EOF)
    assert (terminal.wait(), locked.pin in terminal.before) == (0, False)
    assert (tmp_path / "a.p7s").exists()
    locked.cli("sign", "--key", "k", tmp_path / "a", "--force", status=5)


def test_without_a_terminal_the_option_for_the_pin_is_named(locked):
    assert "--pin-file" in locked.cli("unlock", "soft", status=2).stderr


def test_a_token_is_chosen_by_serial_and_a_shared_label_needs_its_token(new_home):
    home, other = new_home(), new_home()
    slots = other.pkcs11_tool("--list-token-slots", check=False).stdout.decode()
    serial = slots.partition("serial num")[2].split()[1]
    home.configure(
        f'[tokens.second]\nkind = "pkcs11"\nmodule = "{SOFTHSM}"\nserial = "{serial}"\npin_file = "soft.pin"\n'
        f'softhsm_folder = "{other.path}/soft"'
    ).start()
    assert "soft/k or second/k" in home.cli("key", "create", "k", status=2).stderr
    made = home.client.create_key("second/k", "p256")
    assert home.client.get_key("k") == made
    home.client.create_key("soft/k", "p256")
    assert "soft/k or second/k" in home.cli("key", "public", "k", status=2).stderr
    # Locking one of them must not quietly make the label mean the other.
    home.client.lock("second")
    assert "soft/k or second/k" in home.cli("key", "public", "k", status=2).stderr
    assert "second are not listed" in home.cli("key", "list").stderr
