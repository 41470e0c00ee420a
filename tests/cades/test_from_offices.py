"""What offices and their CAs send, through a running agent."""

from dataclasses import replace

import pytest

import jitsuin
from jitsuin.v1.report_pb2 import VERDICT_VALID
from jitsuin_agent import der
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.sandbox.ca import Profile
from jitsuin_agent.sandbox.software_key import SoftwareKey
from support.cades import DOCUMENT, openssl_signed, sign
from support.pki import running_pki
from support.tools import openssl

pki = running_pki("module")


@pytest.fixture(scope="module")
def home(new_module_home, pki, tmp_path_factory):
    return new_module_home().configure(pki.settings(tmp_path_factory.mktemp("trust"))).start()


def saved(folder, signature):
    (folder / "notice").write_bytes(DOCUMENT)
    (folder / "notice.p7s").write_bytes(signature)
    return folder / "notice.p7s"


def test_a_weak_algorithm_is_accepted_for_one_call_and_the_report_says_so(home, pki, tmp_path):
    signature = saved(tmp_path, openssl_signed(pki.signer(), tmp_path, "-md", "sha1"))
    assert "which the caller accepted" in home.cli("verify", signature, "--accept-weak", "sha1").stdout
    assert "--accept-weak sha1" in home.cli("verify", signature, status=3).stdout
    assert "MD5 is never" in home.cli("verify", signature, "--accept-weak", "md5", status=2).stderr


def test_a_crl_from_before_the_stamp_is_accepted_on_request(home, pki, tmp_path):
    pki.clock.advance(minutes=-1)
    (tmp_path / "ca.crl").write_bytes(pki.ca.crl())
    pki.clock.advance(minutes=1)
    (tmp_path / "root.crl").write_bytes(pki.root.crl())
    evidence = ("--evidence", tmp_path / "ca.crl", "--evidence", tmp_path / "root.crl")
    command = ("verify", saved(tmp_path, sign(pki, "t")), "--offline", *evidence)
    home.cli(*command, status=3)
    assert "would go unseen" in home.cli(*command, "--accept-earlier-evidence").stdout


def test_a_file_that_cannot_be_read_is_named(home, pki, tmp_path):
    signature = saved(tmp_path, sign(pki))
    (tmp_path / "失効.crl").write_bytes(pki.ca.crl()[:-9])
    for option in ("--evidence", "--trust"):
        files = (option, pki.write_anchor(tmp_path), option, tmp_path / "失効.crl")
        assert "失効.crl: " in home.cli("verify", signature, *files, status=2).stderr
    with pytest.raises(jitsuin.BadInput, match="File 2: ") as refusal:
        home.client.verify(signature, evidence=[pki.ca.crl(), pki.ca.crl()[:-9]])
    assert refusal.value.reason == "EVIDENCE_MALFORMED"


def test_a_mail_is_verified_under_openssls_trusted_certificate(home, pki, tmp_path):
    (tmp_path / "signer.pem").write_bytes(pki.signer(ca=pki.root).pem())
    (tmp_path / "order.eml").write_bytes(
        openssl("cms", "-sign", "-text", "-signer", tmp_path / "signer.pem", stdin=b"Ten")
    )
    anchor = openssl("x509", "-in", pki.write_anchor(tmp_path), "-trustout", "-addtrust", "emailProtection")
    report = home.client.verify(tmp_path / "order.eml", trust=[anchor])
    assert report.verdict == VERDICT_VALID
    assert "without its headers" in report.signatures[0].covers[0].name


@pytest.mark.parametrize("self_issued", [False, True])
def test_the_daemon_fetches_for_another_key_of_the_ca_and_the_archive_keeps_it(home, pki, self_issued):
    ca = pki.new_ca(f"Changing CA {self_issued}", parent=pki.root, ocsp=False)
    signer = pki.signer(ca=ca)
    signature = sign(pki, "t", signer=signer)
    # The old key signs a list of its own for its successor's certificate.
    old = replace(ca, crl_url=f"{pki.url}/old{self_issued}.crl")
    only_cas = Extension("2.5.29.28", der.sequence(der.implicit(2, der.boolean(True))), critical=True)
    pki.routes[pki.route(old.crl_url)] = lambda _: old.crl([only_cas])
    if self_issued:
        key = old.certify(ca.certificate.subject, SoftwareKey.generate(), Profile.CA)
    else:
        crl_sign = Extension(oids.KEY_USAGE, der.bit_string(b"\x02", 1), critical=True)
        key = pki.root.certify(ca.certificate.subject, SoftwareKey.generate(), extensions=[crl_sign])
    pki.routes[pki.route(ca.crl_url)] = lambda _: replace(ca, key=key).crl()

    assert "another key" in home.client.verify(signature, DOCUMENT).signatures[0].problems[0].message
    archive = home.client.extend(signature, "lta", DOCUMENT, evidence=[key.certificate.raw])
    assert home.client.verify(archive, DOCUMENT, offline=True).verdict == VERDICT_VALID
