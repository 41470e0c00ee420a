"""Our clients against OpenSSL's services, and OpenSSL's clients against the practice services."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from jitsuin_agent.algorithms import Hash, KeyType
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation.facts import StampFacts, StampKind
from jitsuin_agent.pki.validation.supplied import read_evidence
from jitsuin_agent.pki.verdicts import Check
from jitsuin_agent.sandbox.ca import PracticeCa
from jitsuin_agent.sandbox.tsa import PracticeTsa
from support.blocking import Blocking
from support.canned import canned, http
from support.facts import completed, outcome, signed
from support.openssl_pki import OpensslPki
from support.pki import running_pki
from support.tools import openssl, run

DIGEST = Hash.SHA256.of(b"document")


pki = running_pki("function")


@pytest.fixture
def other(pki, tmp_path):
    return OpensslPki(tmp_path, pki)


def test_a_signature_is_judged_by_openssls_tsa_responder_and_crl(pki, other):
    def stamped_signature(certificate):
        signer = SimpleNamespace(certificate=certificate, chain=(), public_key=certificate.public_key)
        token = Blocking(TimestampClient(other.tsa_url)).stamp(DIGEST, pki.clock())
        return replace(signed(signer), timestamps=(StampFacts(StampKind.SIGNATURE, token, Check.PASSED),))

    anchors = (other.root,)
    signature = completed(stamped_signature(other.issue("good")), pki, anchors=anchors)
    assert (len(signature.data.ocsp_responses), len(signature.data.crls)) == (2, 0)
    assert outcome(pki.validator(anchors=anchors, offline=True).validate([signature])) == ("valid",)
    bad = other.issue("bad")
    other.revoke("bad")
    signature = stamped_signature(bad)
    for options in ({}, {"offline": True, "data": read_evidence(other.crl())}):
        report = pki.validator(anchors=anchors, **options).validate([signature])
        assert outcome(report) == ("invalid", "CERTIFICATE_REVOKED")


def test_openssls_tsa_grants_and_refuses(pki, other):
    assert (
        Blocking(TimestampClient(other.tsa_url, policy="2.999.6")).stamp(DIGEST, pki.clock()).policy
        == "2.999.6"
    )
    for policy, digest, cause in (("2.999.7", DIGEST, "policy"), (None, Hash.SHA512.of(b""), "hash")):
        with pytest.raises(Unavailable, match=cause) as refusal:
            Blocking(TimestampClient(other.tsa_url, policy=policy)).stamp(digest, pki.clock())
        assert refusal.value.reason == "TIMESTAMP_REJECTED"


@pytest.mark.parametrize("key_type", [KeyType.P256, KeyType.RSA2048])
def test_openssl_accepts_the_practice_tsa_after_a_restart(pki, tmp_path, key_type):
    pki.new_tsa(key_type=key_type).service.save(tmp_path)
    tsa = PracticeTsa.load(tmp_path)
    query = openssl("ts", "-query", "-sha384", "-cert", stdin=b"document")
    (tmp_path / "query").write_bytes(query)
    (tmp_path / "reply").write_bytes(tsa.respond(query))
    check = ("ts", "-verify", "-queryfile", "query", "-in", "reply", "-CAfile", pki.write_anchor(tmp_path))
    assert b"Verification: OK" in openssl(*check, cwd=tmp_path)
    for options, words in ((["-sha1"], b"unsupported algorithm"), (["-tspolicy", "2.999.7"], b"policy")):
        (tmp_path / "reply").write_bytes(tsa.respond(openssl("ts", "-query", *options)))
        text = openssl("ts", "-reply", "-in", "reply", "-text", cwd=tmp_path)
        assert b"Rejected" in text
        assert words in text


@pytest.mark.parametrize("delegated", [False, True])
def test_openssl_accepts_the_practice_ca_after_a_restart(pki, tmp_path, delegated):
    if delegated:
        pki.delegate(pki.root)
    certificates = {name: pki.signer(ca=pki.root).certificate for name in ("good", "revoked")}
    pki.revoke(certificates["revoked"], invalid_since=pki.clock())
    pki.root.save(tmp_path)
    ca = PracticeCa.load(tmp_path)
    assert (ca.revoked, (tmp_path / "ca.json").stat().st_mode & 0o077) == (pki.root.revoked, 0)
    pki.routes[pki.route(ca.ocsp_url)] = ca.ocsp
    (tmp_path / "crl").write_text(pem.wrap(ca.crl(), "X509 CRL"))
    for name, certificate in certificates.items():
        (tmp_path / name).write_text(pem.wrap(certificate.raw, "CERTIFICATE"))
        ask = (
            "-issuer",
            "ca.pem",
            "-CAfile",
            "ca.pem",
            "-cert",
            name,
            "-url",
            ca.ocsp_url,
            "-no_proxy",
            "127.0.0.1",
        )
        answer = run("openssl", "ocsp", *ask, cwd=tmp_path)
        assert (answer.stderr, answer.stdout.split()[1]) == (b"Response verify OK\n", name.encode())
        check = ("-x509_strict", "-crl_check", "-CAfile", "ca.pem", "-CRLfile", "crl", name)
        verdict = run("openssl", "verify", *check, cwd=tmp_path, check=False)
        assert (b"certificate revoked" in verdict.stderr, verdict.returncode != 0) == (name == "revoked",) * 2


def test_the_agent_archives_with_openssls_services_over_https_with_credentials(
    pki, other, new_home, tmp_path
):
    def guarded(head, body):
        return http(other.stamp(body)) if "Basic dXNlcjpzZWNyZXQ=" in head else http(status=401)

    home, document, signature = new_home(), tmp_path / "contract.txt", tmp_path / "contract.txt.p7s"
    document.write_text("契約")
    (home.path / "tsa.login").touch(0o600)
    (home.path / "tsa.login").write_text("user:secret\n")
    with canned(guarded, pki.tls(tmp_path)) as server:
        home.configure(f"""
            [timestamp]
            url = "{server.url}"
            credentials_file = "tsa.login"
            [network]
            ca_file = "{pki.write_anchor(tmp_path)}"
            [trust]
            anchors = ["{tmp_path / "ca.pem"}"]
            [revocation]
            cache_seconds = 0
        """).start()
        home.client.create_key("company")
        (tmp_path / "csr").write_text(home.cli("key", "csr", "company", "--subject", "CN=company").stdout)
        other.certify("company")
        home.cli("cert", "import", "company", tmp_path / "company.pem")
        home.cli("sign", "--key", "company", document, "--level", "a")
        pki.requests.clear()
        assert "Signer 1: VALID, CAdES-A" in home.cli("verify", signature, "--offline").stdout
        assert pki.requests == []

        other.revoke("company")
        late = tmp_path / "late.p7s"
        home.cli("sign", "--key", "company", document, "-o", late)
        assert "CERTIFICATE_REVOKED" in home.cli("verify", late, "--content", document, status=1).stdout
        home.cli("extend", late, "--content", document, "--level", "lt", "-o", tmp_path / "lt.p7s", status=1)
    assert "secret" not in (home.path / "agent.log").read_text() + (home.path / "audit.jsonl").read_text()
