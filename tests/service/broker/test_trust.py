"""The settings and a caller's trust options, as they reach a worker and what the daemon fetches for it."""

from datetime import UTC, datetime, timedelta

import pytest

import jitsuin
from jitsuin.v1 import report_pb2
from jitsuin_agent import settings
from jitsuin_agent.settings.home import Home
from support import cades
from support.canned import canned, http
from support.pki import running_pki
from support.tls import Served
from support.tools import openssl

pki = running_pki("module")


@pytest.fixture(scope="module")
def served(new_module_home, pki):
    served = Served(new_module_home()).add("clerk", '"*" = ["inspect"]')
    served.home.configure(pki.settings(served.home.path)).start()
    return served


@pytest.fixture
def configure(served, pki):
    """Reload with more settings, which also empties the cache."""
    home = served.home
    usual = (home.path / "config.toml").read_text()

    def configure(more="", old="", new=""):
        home.configure(usual.replace(old, new) + more, replace=True).reload()
        pki.requests.clear()
        return home.client

    yield configure
    configure()


def outcome(client, signature, **options):
    (signer,) = client.verify(signature, cades.DOCUMENT, **options).signatures
    return next((problem.reason for problem in signer.problems), report_pb2.Verdict.Name(signer.verdict))


def test_calls_share_the_cache_whichever_worker_they_get(pki, configure, served):
    client, signature = configure(), cades.sign(pki)
    with served.connect("clerk") as clerk:
        assert [outcome(caller, signature) for caller in (client, clerk, client)] == ["VERDICT_VALID"] * 3
    assert len(pki.requests) == 2


def test_a_callers_options(pki, configure):
    client, signature = configure(), cades.sign(pki)

    def verdict(**options):
        return outcome(client, signature, **options)

    assert verdict(trust=[pki.new_ca("Other").certificate.raw]) == "CERTIFICATE_UNTRUSTED"
    assert verdict(offline=True) == "REVOCATION_UNKNOWN"
    assert verdict(offline=True, waive_revocation=True) == "VERDICT_VALID"
    assert verdict(offline=True, evidence=pki.current_crls().crls) == "VERDICT_VALID"
    assert verdict(at=datetime(9999, 12, 30, tzinfo=UTC)) == "CERTIFICATE_EXPIRED"
    assert verdict(at=datetime(1, 1, 2, tzinfo=UTC)) == "CERTIFICATE_NOT_YET_VALID"
    assert pki.requests == []
    for option, field, files in (("trust", "anchors", [b"x"]), ("evidence", "evidence", [b"x"] * 1001)):
        with pytest.raises(jitsuin.BadInput) as refusal:
            verdict(**{option: files})
        assert refusal.value.field == field


@pytest.mark.parametrize(
    ("fetch", "own", "local", "remote"),
    [
        ("", True, True, False),
        ('fetch = "any-anchor"', True, True, True),
        ('fetch = "own-anchors"', True, False, False),
        ('fetch = "never"', False, False, False),
    ],
)
def test_fetching_is_confined(pki, configure, served, fetch, own, local, remote):
    owner = configure(f"[revocation]\n{fetch}")
    with served.connect("clerk") as clerk:
        for ca, caller, allowed in (
            (pki.root, clerk, own),
            (pki.new_ca("The owner's"), owner, local),
            (pki.new_ca("The client's"), clerk, remote),
        ):
            pki.requests.clear()
            signature = cades.sign(pki, signer=pki.signer(ca=ca))
            problems = (
                caller.verify(signature, cades.DOCUMENT, trust=[ca.certificate.raw]).signatures[0].problems
            )
            assert bool(pki.requests) == allowed
            assert ["`fetch`" in problem.message for problem in problems] == ([] if allowed else [True])


def test_an_anchor_may_come_in_a_bundle(pki, configure, tmp_path):
    client, ca = configure(), pki.new_ca("The owner's")
    (tmp_path / "ca.pem").write_bytes(openssl("x509", "-inform", "DER", stdin=ca.certificate.raw))
    bundle = openssl("crl2pkcs7", "-nocrl", "-certfile", tmp_path / "ca.pem")
    assert outcome(client, cades.sign(pki, signer=pki.signer(ca=ca)), trust=[bundle]) == "VERDICT_VALID"


def test_the_grace_period_and_intermediates_come_from_the_settings(pki, configure, served):
    (served.home.path / "ca.cer").write_bytes(pki.ca.certificate.raw)
    signer = pki.signer()
    signature = cades.sign(pki, "t", signer=type(signer)(**{**vars(signer), "chain": signer.chain[:1]}))
    assert outcome(configure(), signature) == "CERTIFICATE_UNTRUSTED"
    client = configure('intermediates = "ca.cer"\n[revocation]\ngrace_seconds = 3600')
    (found,) = client.verify(signature, cades.DOCUMENT).signatures
    waited = found.problems[0].retry_at.ToDatetime() - found.timestamps[0].time.ToDatetime()
    assert waited == timedelta(hours=1)


@pytest.mark.parametrize(
    "login", [b"user:secret", b"\xef\xbb\xbfuser:secret\r\n \r\n", "user:secret\n".encode("utf-16")]
)
def test_the_tsa_gets_the_credentials_policy_and_hash(pki, configure, served, login):
    (served.home.path / "login").write_bytes(login)
    (served.home.path / "login").chmod(0o600)
    with canned(lambda head, body: http(pki.tsa.service.respond(body))) as server:
        tsa = f'"{server.url}"\ncredentials_file = "login"\npolicy = "2.999.1"\nhash = "sha512"'
        configure(old=f'"{pki.tsa.url}"', new=tsa).extend(cades.sign(pki), "t", cades.DOCUMENT)
    ((head, body),) = server.requests
    assert "Authorization: Basic dXNlcjpzZWNyZXQ=" in head
    query = openssl("ts", "-query", "-in", "/dev/stdin", "-text", stdin=body).decode()
    assert "Hash Algorithm: sha512" in query
    assert "Policy OID: 2.999.1" in query
    assert "user:secret" not in repr(settings.load(Home(served.home.path)))
