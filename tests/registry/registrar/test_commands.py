"""The commands and the library, through a real agent on SoftHSM and the real `jitsuin-agent sandbox`."""

import asyncio
import re
import subprocess
import tomllib
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import click
import pexpect
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jitsuin
from jitsuin.cli.times import parse_time
from jitsuin.v1 import registry_pb2 as pb
from jitsuin_agent import settings
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.network import Network
from jitsuin_agent.settings.home import Home
from support import shinsei
from support.agent import BIN
from support.canned import canned, http
from support.sandbox import application, rsa_key
from support.slapd import slapd
from support.tools import ROOT, openssl, run

FULL_WIDTH = str.maketrans("0123456789", "０１２３４５６７８９")


@contextmanager
def running_sandbox(home):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([BIN / "jitsuin-agent", "sandbox"], env=home.environment, **pipes) as process:
        try:
            assert b"is listening on http://127.0.0.1:" in process.stderr.readline()
            yield process.stdout.read1().decode()
        finally:
            process.terminate()
        assert (process.wait(), process.stderr.read()) == (0, b"")


@pytest.fixture(scope="module")
def home(new_module_home):
    home = new_module_home()
    with running_sandbox(home) as printed:
        home.sandbox_settings = printed
        home.configure(printed).start().wait_for_workers()
        home.client.create_key("company")
        spki = home.client.get_key("company").public_key
        signature = home.client.sign_cert_request("company", shinsei.request_bytes(spki)).signature
        (home.path / "SHINSEI").write_bytes(shinsei.file_bytes(spki, signature))
        (home.path / "code.txt").write_bytes(b"\xef\xbb\xbf" + shinsei.CODE.encode() + b"\r\n")
        yield home


def hand_in(home, *options):
    return home.daemon("sandbox", "counter", home.path / "SHINSEI", *options).stdout.strip()


def suspend(home, serial, *options, **expected):
    code = ("--secret-code-file", home.path / "code.txt")
    return home.cli("registry", "suspend", "--serial", serial, *code, *options, **expected)


def reason(home, serial):
    return home.client.certificate_status(serial_number=serial).reason


def records(home, operation, serial):
    return [
        (record["outcome"], record.get("reason"))
        for record in home.audit()
        if (record["operation"], record.get("target")) == (operation, serial)
    ]


def test_the_whole_story(home, tmp_path):
    serial, trust = hand_in(home), home.path / "sandbox/registrar.pem"
    typed = f"{serial[:4]}\u3000{serial[4:]}".translate(FULL_WIDTH)
    assert (
        "見本商店" in home.cli("registry", "fetch", "--key", "company", "--serial", typed, "--force").stdout
    )
    again = home.cli("registry", "fetch", "--key", "company", "--serial", hex(int(serial)), "--json").json
    assert (again["already_stored"], again["key"]["certificate"]["issuer_count"]) == (True, 1)
    assert home.pkcs11_tool("--list-objects", "--type", "cert").stdout.count(b"Certificate Object") == 2

    contract, chain, answer = tmp_path / "contract.txt", tmp_path / "chain.pem", tmp_path / "answer.der"
    contract.write_text("A contract.")
    signature = home.client.sign("company", contract)
    openssl(
        "cms", "-verify", "-binary", "-inform", "DER", "-content", contract, "-CAfile", trust, stdin=signature
    )

    home.cli("cert", "export", "company", "--chain", "-o", chain)
    assert f"Certificate {serial}: good" in home.cli("registry", "status", chain).stdout
    assert "is suspended" in suspend(home, serial, "--yes").stdout
    report = home.cli("registry", "status", "--key", "company", "--json", "-o", answer, status=1).json
    assert (report["reason"], report["crl_reason"], report["status_code"]) == ("SUSPENDED_BY_HOLDER", 6, 1)
    assert b"certificateHold" in openssl("ocsp", "-respin", answer, "-CAfile", trust, "-text")
    assert "list over HTTP" in home.cli("registry", "status", chain, "--via", "crl", status=1).stdout

    # The proof of possession, the storing, and the proof of the second fetch, which stored nothing.
    assert [outcome for outcome, _ in records(home, "registry.fetch", serial)] == [
        "done",
        "started",
        "done",
        "done",
    ]
    assert records(home, "registry.suspend", serial) == [("started", None), ("done", None)]
    for log in ("audit.jsonl", "agent.log"):
        text = (home.path / log).read_text()
        assert not any(private in text for private in (shinsei.CODE, "見本", "MIHON"))


def test_another_certificate_is_replaced_only_on_request(home):
    first, second = hand_in(home), hand_in(home)
    home.client.fetch_certificate("company", first, replace=True)
    assert "--force" in home.cli("registry", "fetch", "--key", "company", "--serial", second, status=2).stderr
    assert home.client.get_key("company").certificate.serial_number == first
    assert (
        home.client.fetch_certificate("company", int(second), replace=True).key.certificate.serial_number
        == second
    )


def test_a_failed_fetch_stores_nothing(home):
    serial = hand_in(home)
    home.client.create_key("curve", "p256")
    home.client.create_key("other")
    before = list(home.client.list_keys().keys)
    home.daemon("sandbox", "fail", "undecryptable")
    for key, expected in [
        ("company", "REGISTRAR_DECRYPTION_FAILED"),
        ("other", "REGISTRAR_FETCH_REFUSED"),
        ("curve", "KEY_NOT_RSA2048"),
    ]:
        with pytest.raises(jitsuin.Error) as caught:
            home.client.fetch_certificate(key, serial, replace=True)
        assert caught.value.reason == expected
    assert list(home.client.list_keys().keys) == before


def test_a_key_that_no_shinsei_could_have_is_refused_for_the_same_reason(new_home):
    home = new_home().configure('[tokens.card]\nkind = "mynumber"\nreader = "no such reader"')
    home.start().client.create_key("long", "rsa3072")
    for key, expected in [
        ("card/sign", "KEY_ON_CARD"),
        ("soft/long", "KEY_NOT_RSA2048"),
    ]:
        with pytest.raises(jitsuin.Unsuitable, match="name the key that it was made with") as caught:
            home.client.fetch_certificate(key, 1)
        assert (caught.value.reason, caught.value.field) == (expected, "key")


def test_suspending_asks_first(home):
    serial = hand_in(home)
    assert "--yes" in suspend(home, serial, status=2).stderr
    for reply, expected in [("n", "GOOD"), ("y", "SUSPENDED_BY_HOLDER")]:
        with home.terminal("registry", "suspend", "--serial", serial) as terminal:
            terminal.expect("Resuming takes a filing.*N]: ")
            terminal.sendline(reply)
            if reply == "y":
                terminal.expect("Secret code: ")
                terminal.sendline(shinsei.CODE)
            terminal.expect(pexpect.EOF)
            assert shinsei.CODE not in terminal.before
        assert reason(home, serial) == expected


def test_a_wrong_code_is_refused_and_a_lost_answer_is_unknown(home):
    serial = hand_in(home)
    wrong = ("registry", "suspend", "--serial", serial, "--secret-code-file", "-", "--yes")
    assert "refused" in home.cli(*wrong, stdin=b"Wrong-1357\n", status=5).stderr
    home.daemon("sandbox", "fail", "lost-answer")
    assert f"jitsuin registry status --serial {serial}" in suspend(home, serial, "--yes", status=4).stderr
    assert reason(home, serial) == "SUSPENDED_BY_HOLDER"
    assert records(home, "registry.suspend", serial)[1::2] == [
        ("refused", "REGISTRAR_SUSPENSION_REFUSED"),
        ("failed", "SUSPENSION_OUTCOME_UNKNOWN"),
    ]


def test_a_past_time_and_an_expired_certificate(home):
    serial, yesterday = hand_in(home, "--days-ago", 95), datetime.now(UTC) - timedelta(days=1)
    reply = home.client.fetch_certificate("company", serial, replace=True)
    assert [warning.reason for warning in reply.warnings] == ["CERTIFICATE_EXPIRED"]
    assert "still answers" in home.cli("registry", "status", "--key", "company", status=3).stdout
    home.cli("registry", "status", "--key", "company", "--at", f"{yesterday - timedelta(days=30):%Y/%m/%d}")
    assert "period" in home.cli("registry", "status", "--key", "company", "--at", yesterday, status=2).stderr
    assert f"{serial}  " in home.daemon("sandbox", "list").stdout
    listed = home.daemon("sandbox", "list", "--json").json["certificates"]
    assert str(serial) in [entry["serial_number"] for entry in listed]


def test_the_office_changes_a_status(home):
    serial = hand_in(home)
    home.daemon("sandbox", "event", serial, "change-registered")
    assert home.client.certificate_status(serial_number=serial).state == pb.CERTIFICATE_STATE_REVOKED
    assert "would change nothing" in home.daemon("sandbox", "event", serial, "resume", status=5).stderr


def test_a_registrar_is_trusted_only_by_choice(home, new_home):
    other, serial = new_home().start(), hand_in(home)
    with pytest.raises(jitsuin.Unsuitable, match="`url` under"):
        other.client.suspend_certificate(serial, shinsei.CODE)
    other.configure(f'[registry]\nurl = "{tomllib.loads(home.sandbox_settings)["registry"]["url"]}"').reload()
    shown = other.cli("registry", "show-registrar", "-o", other.path / "registrar.pem").stdout
    printed = openssl("x509", "-in", home.path / "sandbox/registrar.pem", "-noout", "-fingerprint", "-sha256")
    fingerprint = printed.decode().strip().partition("=")[2].replace(":", "").lower()
    assert fingerprint in shown
    assert "官報" in shown
    with pytest.raises(jitsuin.Unsuitable, match=fingerprint):
        other.client.suspend_certificate(serial, shinsei.CODE)
    assert reason(home, serial) == "GOOD"

    # This agent has no key at all.
    other.configure('trust = ["registrar.pem"]').reload()
    assert other.client.get_registrar().trusted
    assert other.client.suspend_certificate(serial, shinsei.CODE).serial_number == serial


def test_the_agent_uses_its_proxy_for_http_and_its_directory_for_ldap(home, tmp_path):
    reply, config = (
        home.client.fetch_certificate("company", hand_in(home), replace=True),
        home.path / "config.toml",
    )
    before, url = config.read_text(), f"http://127.0.0.1:{(home.path / 'sandbox/port').read_text().strip()}"
    names = ("certificateRevocationList", "authorityRevocationList")
    lists = {name: asyncio.run(Network().get(f"{url}/{name}.crl", max_size=1 << 20)).body for name in names}
    with slapd(tmp_path) as directory, canned(http(status=407)) as proxy:
        directory.publish(reply.key.certificate.issuer, **lists)
        home.configure(f'[network]\nproxy = "{proxy.url}"\nldap_url = "{directory.url}"').reload()
        try:
            assert (
                "proxy's user and password"
                in home.cli("registry", "status", "--key", "company", status=4).stderr
            )
            assert (
                "list over LDAP" in home.cli("registry", "status", "--key", "company", "--via", "ldap").stdout
            )
        finally:
            home.configure(before, replace=True).reload()
    assert [head.split()[1] for head, _ in proxy.requests] == [f"{url}/registrar"]


def test_bad_questions_name_the_field(home):
    two = b"".join(
        pem.wrap(
            home.client.fetch_certificate("company", hand_in(home), replace=True).chain[0], "CERTIFICATE"
        ).encode()
        for _ in range(2)
    )
    for arguments, expected in [
        ({"certificate": two}, ("STATUS_CERTIFICATE_AMBIGUOUS", "certificate")),
        ({"certificate": b"text"}, ("PEM_MALFORMED", "certificate")),
        ({"serial_number": "12AB"}, ("SERIAL_MALFORMED", "serial_number")),
        ({"serial_number": 1, "source": "crl"}, ("STATUS_NEEDS_CERTIFICATE", "source")),
        ({}, ("FIELD_INVALID", "certificate")),
    ]:
        with pytest.raises(jitsuin.BadInput) as caught:
            home.client.certificate_status(**arguments)
        assert (caught.value.reason, caught.value.field) == expected


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('[registry]\nurl = "registrar.example"', "registry.url"),
        ('[registry]\ntrust = ["missing.pem"]', "registry.trust"),
        ('[registry]\ntrust = ["leaf.pem"]', "registry.trust"),
        ('[network]\nproxy = "socks5://me:secret@127.0.0.1"', "network.proxy"),
        ('[network]\nca_file = "config.toml"', "network.ca_file"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, name):
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=a -addext basicConstraints=CA:FALSE -keyout key -out leaf.pem"
    openssl(*request.split(), cwd=tmp_path)
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(BadInput) as caught:
        settings.load(Home(tmp_path))
    assert caught.value.field == name
    assert "secret" not in caught.value.message


def test_the_sandbox_keeps_its_state_and_openssl_accepts_its_time_stamps(new_home, tmp_path):
    home = new_home()
    (home.path / "SHINSEI").write_bytes(application(rsa_key("subscriber")))
    serial, folder = hand_in(home), home.path / "sandbox"
    with running_sandbox(home) as first:
        assert "running already" in home.daemon("sandbox", status=4).stderr
        authority = (folder / "ca.pem").read_text()
    with running_sandbox(home) as second:
        query = openssl("ts", "-query", "-data", folder / "port", "-sha256", "-cert")
        url = tomllib.loads(second)["timestamp"]["url"]
        (tmp_path / "reply").write_bytes(
            asyncio.run(Network().post(url, query, "application/timestamp-query", max_size=1 << 16)).body
        )
    openssl(
        "ts", "-verify", "-data", folder / "port", "-in", tmp_path / "reply", "-CAfile", folder / "ca.pem"
    )
    assert (first, authority) == (second, (folder / "ca.pem").read_text())
    assert first == (folder / "settings.toml").read_text()
    assert serial in home.daemon("sandbox", "list", "--folder", folder).stdout
    assert "uses port" in home.daemon("sandbox", "--port", 1, "list", status=2).stderr
    (folder / "register.json").write_text("[")
    assert "register.json" in home.daemon("sandbox", "list", status=2).stderr


def test_the_demo_plays_the_whole_story():
    output = run(ROOT / "scripts/demo.sh").stdout.decode()
    assert re.search(
        r"now has its certificate.*: good\n.*is suspended.*: suspended, since", output, re.DOTALL
    )


@pytest.mark.parametrize(
    "typed",
    [
        "2027-04-01T09:00+09:00",
        "2027-04-01 00:00:00Z",
        "2027/4/1 9:00 JST",
        "２０２７年４月１日\u3000９：００ JST",
        "2027-04-01 UTC",
        "20270401T000000Z",
    ],
)
def test_a_time_is_taken_as_typed(typed):
    assert parse_time(typed) == datetime(2027, 4, 1, tzinfo=UTC)


@pytest.mark.parametrize("typed", ["", "01/04/2027", "2027-02-30", "yesterday", "0001-01-01T00:00+09:00"])
def test_anything_else_is_no_time(typed):
    with pytest.raises(click.BadParameter):
        parse_time(typed)


@given(st.text("0123456789-/:T Z+.年１", max_size=25).map("2027-".__add__) | st.text())
def test_any_text_is_a_time_or_is_refused(typed):
    with suppress(click.BadParameter):
        assert parse_time(typed).tzinfo is UTC
