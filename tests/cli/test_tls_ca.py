import stat

import pytest

import jitsuin
from jitsuin_agent.cli.commands.credentials import command
from jitsuin_agent.errors import AgentError
from support.agent import BIN
from support.ports import free_port
from support.tls import reason_of
from support.tools import openssl, run


@pytest.fixture
def home(new_home, tmp_path, monkeypatch):
    """For `credentials`, which runs the command in this process to save time."""
    home = new_home()
    monkeypatch.setenv("JITSUIN_HOME", str(home.path))
    monkeypatch.chdir(tmp_path)
    return home


def credentials(*arguments):
    command.main(arguments, standalone_mode=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_one_command_and_what_it_prints_let_a_client_in_and_a_renewal_overlaps(new_home, tmp_path):
    home, address = new_home(), f"127.0.0.1:{free_port()}"
    printed = home.daemon("credentials", "billing", "--host", "Sign.example", cwd=tmp_path).stdout
    home.configure(printed.replace("127.0.0.1:7443", address)).start()
    first, second, tls = tmp_path / "billing-credentials", tmp_path / "second", home.path / "tls"

    verify = ("openssl", "verify", "-x509_strict", "-CAfile", first / "ca.crt", "-purpose")
    run(*verify, "sslclient", first / "tls.crt")
    run(*verify, "sslserver", "-verify_hostname", "sign.example", tls / "agent.crt")
    assert run(*verify, "sslserver", first / "tls.crt", check=False).returncode
    for secret in (first, first / "tls.key", tls / "ca.key", tls / "agent.key"):
        assert stat.S_IMODE(secret.stat().st_mode) & 0o077 == 0
    assert (first / "tls.key").read_bytes() not in contents(home.wait_for_workers().path).values()
    with jitsuin.connect(address, credentials=first) as agent:
        assert reason_of(agent.status) == "RIGHT_MISSING"

    assert home.daemon("credentials", "billing", "--renew", "-o", second).stdout == ""
    home.edit_settings("rights = {}", 'rights = { "*" = ["inspect"] }').reload()
    for folder in (first, second):
        with jitsuin.connect(address, credentials=folder) as agent:
            assert agent.status().caller == "billing"


def test_nothing_is_overwritten_and_mistakes_are_named(home, tmp_path):
    credentials("billing")
    before = contents(home.path), contents(tmp_path)
    for arguments, expected in [
        (("billing", "-o", "other"), "Use --renew"),
        (("billing", "--renew"), "billing-credentials exists"),
        (("biling", "--renew"), "no certificate to renew"),
        (("../escape",), "no name for a client"),
        (("portal", "--host", "sign.example"), "for other hosts"),
        (("--renew", "--host", "sign.example:7443"), "Leave out any port"),
    ]:
        with pytest.raises(AgentError, match=expected):
            credentials(*arguments)
    credentials()
    assert (contents(home.path), contents(tmp_path)) == before

    (home.path / "tls/ca.key").unlink()
    assert "no ca.key" in home.daemon("credentials", "portal", status=2, cwd=tmp_path).stderr


def test_renewing_the_agent_s_certificate_keeps_its_hosts_and_changes_one_file(home):
    credentials("--host", "sign.example", "--host", "192.0.2.11", "--days", "1")
    before, certificate = contents(home.path), home.path / "tls/agent.crt"
    credentials("--renew")
    assert [path for path, content in contents(home.path).items() if before[path] != content] == [certificate]
    shown = openssl("x509", "-in", certificate, "-noout", "-ext", "subjectAltName", "-checkend", 700 * 86_400)
    assert b"DNS:sign.example, IP Address:192.0.2.11" in shown


def test_settings_that_are_appended_already_are_not_asked_for_again(home):
    script = f'{BIN}/jitsuin-agent credentials billing >> "$JITSUIN_HOME/config.toml"'
    assert b"are added to the end of" in run("sh", "-c", script).stderr
    assert "Add this to" in home.daemon("credentials", "shipping").stderr
