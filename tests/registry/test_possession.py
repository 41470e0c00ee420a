"""The CertRequest comes from OpenSSL's CMP client, and OpenSSL judges every signature."""

import hashlib
import re
from contextlib import suppress

import pytest
from asn1crypto import parser
from hypothesis import given
from hypothesis import strategies as st

import jitsuin
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.registry.crmf import check_cert_request
from support.tools import openssl, run


@pytest.fixture(scope="module")
def public(agent, tmp_path_factory):
    path = tmp_path_factory.mktemp("possession") / "public.pem"
    path.write_text(agent.cli("key", "public", "company").stdout)
    return path


@pytest.fixture(scope="module")
def cert_request(public, authority):
    template, message = authority.issue(public.read_bytes()), public.with_name("ir.der")
    run(
        *(
            "openssl",
            "cmp",
            "-cmd",
            "ir",
            "-use_mock_srv",
            "-srv_ref",
            "a",
            "-srv_secret",
            "pass:a",
            "-ref",
            "a",
        ),
        *("-secret", "pass:a", "-oldcert", template, "-popo", "0", "-days", "30", "-sans", "example.test"),
        *("-reqout", message, "-certout", public.with_name("unused.pem")),
        check=False,
    )
    return der.read(message.read_bytes()).children[1].inner().children[0].children[0].raw


def verified(public, signature, message, *options):
    path = public.with_name("signature")
    path.write_bytes(signature)
    command = ("openssl", "dgst", *(options or ["-sha256"]), "-verify", public, "-signature", path)
    return run(*command, stdin=message, check=False).returncode == 0


def test_a_cert_request_for_the_key_is_signed(agent, public, cert_request, tmp_path):
    (tmp_path / "request.der").write_bytes(cert_request)
    agent.cli("pop", "--key", "company", tmp_path / "request.der", "-o", tmp_path / "pop")
    assert verified(public, (tmp_path / "pop").read_bytes(), cert_request)
    reply = agent.client.sign_cert_request("company", cert_request)
    assert reply.algorithm_identifier.hex() == "300d06092a864886f70d01010b0500"


def test_a_cert_request_for_another_key_is_refused(agent, cert_request):
    agent.client.create_key("not-requested", "p256")
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.sign_cert_request("not-requested", cert_request)
    assert (caught.value.reason, caught.value.field) == ("CERT_REQUEST_OTHER_KEY", "cert_request")


def test_whatever_is_not_wholly_a_cert_request_is_refused(agent, cert_request):
    key = der.implicit(6, agent.client.get_key("company").public_key)
    zero, extra = der.integer(0), der.octet_string(b"I owe you")
    not_requests = {
        "trailing bytes": cert_request + b"\0",
        "BER": b"\x30\x80" + parser.parse(cert_request)[4] + b"\0\0",
        "a field after the template": der.sequence(zero, der.sequence(key), extra),
        "a field inside the template": der.sequence(zero, der.sequence(key, extra)),
        "the key twice": der.sequence(zero, der.sequence(key, key)),
        "fields out of order": der.sequence(zero, der.sequence(key, der.explicit(5, der.sequence()))),
        "a subject that is no name": der.sequence(zero, der.sequence(der.explicit(5, extra), key)),
        "no key": der.sequence(zero, der.sequence()),
        "a certificate's body": der.read(agent.client.export_certificate("company")[0]).children[0].raw,
        "nothing": b"",
    }
    assert agent.client.sign_cert_request("company", der.sequence(zero, der.sequence(key))).signature
    for name, data in not_requests.items():
        with pytest.raises(jitsuin.BadInput) as caught:
            agent.client.sign_cert_request("company", data)
        assert caught.value.reason.startswith("CERT_REQUEST_"), name


@given(edits=st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_cert_request_passes_only_with_the_key_still_in_it(cert_request, edits):
    field = next(node for node in der.read(cert_request).children[1].children if node.tag == der.context(6))
    key, data = PublicKey(der.sequence(field.content)), bytearray(cert_request)
    for at, byte in edits:
        data[at % len(data)] = byte
    with suppress(BadInput):
        check_cert_request(bytes(data), key)
        assert key.bits in data


@pytest.mark.parametrize("options", [(), ("--scheme", "rsa-pss", "--hash", "sha384")])
def test_openssl_accepts_a_pkcs10_request(agent, public, options):
    subject = r"CN=法務\, 太郎, O=サンプル商事株式会社, C=JP"
    request = agent.cli("key", "csr", "company", "--subject", subject, *options).stdout.encode()
    shown = run(
        "openssl",
        "req",
        "-verify",
        "-noout",
        "-subject",
        "-pubkey",
        "-nameopt",
        "RFC2253,-esc_msb",
        stdin=request,
    )
    assert b"verify OK" in shown.stderr + shown.stdout
    assert public.read_text() in shown.stdout.decode()
    assert r"subject=CN=法務\, 太郎,O=サンプル商事株式会社,C=JP" in shown.stdout.decode()


@pytest.mark.parametrize(
    "subject",
    [
        "",
        "Taro",
        "CN=",
        "XX=1",
        "C=Japan",
        "2.5.4.46=見本",
        "CN=a\nb",
        "CN=" + "長" * 65,
        r"CN=\ff",
        "CN=a+O=b",
        "CN=a; O=b",
        "CN=太郎，O=見本",
        "CN=a/O=b",
        "CN=a O=b",
        "/C=JP/O=a,CN=b",
    ],
)
def test_a_malformed_subject_is_refused(agent, subject):
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.create_csr("company", subject)
    assert (caught.value.reason, caught.value.field) == ("SUBJECT_MALFORMED", "subject")


def test_openssl_reads_the_extensions_that_a_request_asks_for(agent):
    names = (
        "DNS:*.example.com",
        "email:seal@example.com",
        "IP:192.0.2.1",
        "ip:2001:db8::1",
        "URI:https://example.com/a,b",
    )
    options = [part for name in names for part in ("--san", name)]
    options += [
        "--key-usage",
        "digitalSignature, non repudiation",
        "--extended-key-usage",
        "clientAuth,1.2.3.4",
    ]
    request = agent.cli("key", "csr", "company", "--subject", "CN=a", *options).stdout.encode()
    shown = openssl("req", "-verify", "-noout", "-text", stdin=request).decode()
    for wanted in (
        "DNS:*.example.com, email:seal@example.com, IP Address:192.0.2.1, IP Address:2001:DB8:0:0:0:0:0:1, URI:https://example.com/a,b",
        "Key Usage: critical",
        "Digital Signature, Non Repudiation\n",
        "TLS Web Client Authentication, 1.2.3.4\n",
    ):
        assert wanted in shown


@pytest.mark.parametrize(
    "usage", ["digitalSignature", "keyEncipherment,cRLSign", "keyAgreement,decipherOnly"]
)
def test_key_usage_has_the_bytes_that_openssl_writes(agent, usage):
    new = (
        "req",
        "-new",
        "-newkey",
        "ed25519",
        "-nodes",
        "-keyout",
        "/dev/null",
        "-subj",
        "/CN=a",
        "-outform",
        "DER",
    )
    requests = (
        openssl(*new, "-addext", f"keyUsage=critical,{usage}"),
        agent.client.create_csr("company", "CN=a", key_usage=usage.split(",")),
    )
    theirs, ours = (der.read(request).children[0].children[3].raw for request in requests)
    assert ours == theirs


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(
            ("subject_alt_names", name)
            for name in (
                "example.com",
                "DNS:",
                "DNS:見本.jp",
                "DNS:a,DNS:b",
                "email:a",
                "IP:1.2.3",
                "URI:a b",
            )
        ),
        ("key_usage", "signing"),
        ("extended_key_usage", "1.x"),
    ],
)
def test_a_malformed_extension_is_refused(agent, field, value):
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.create_csr("company", "CN=a", **{field: [value]})
    assert caught.value.field == field


def test_each_part_of_a_subject_has_the_string_type_of_its_standard(agent):
    types = {
        "dnQualifier=a": "PRINTABLESTRING",
        "2.5.4.20=03 1234": "PRINTABLESTRING",
        "jurisdictionC=JP": "PRINTABLESTRING",
        "serialNumber=1": "PRINTABLESTRING",
        "n3=392": "NUMERICSTRING",
        "mail=a@example.com": "IA5STRING",
        "unstructuredName=a": "IA5STRING",
        "unstructuredName=見本": "UTF8STRING",
        "DC=example": "IA5STRING",
        "businessCategory=Private Organization": "UTF8STRING",
    }
    request = agent.client.create_csr("company", ",".join(types))
    shown = openssl(
        "req", "-inform", "DER", "-noout", "-subject", "-nameopt", "RFC2253,show_type", stdin=request
    )
    assert re.findall(r"=([A-Z0-9]+STRING):", shown.decode()) == list(types.values())


def test_openssl_accepts_a_self_signed_certificate(agent, tmp_path):
    agent.client.create_key("trial", "p384")
    agent.cli("cert", "self-sign", "trial", "--subject", "/C=JP/CN=Trial", "--days", "36500")
    agent.cli("cert", "export", "trial", "-o", path := tmp_path / "trial.pem")
    assert openssl("verify", "-check_ss_sig", "-CAfile", path, path).endswith(b"OK\n")
    assert openssl("x509", "-in", path, "-noout", "-subject") == b"subject=C = JP, CN = Trial\n"


def test_a_challenge_is_signed_under_the_prefix_and_never_bare(agent, public):
    nonce = bytes(range(16))
    signature = bytes.fromhex(agent.cli("challenge", "--key", "company", nonce.hex()).stdout)
    assert verified(public, signature, b"jitsuin challenge v1\0" + nonce)
    assert not verified(public, signature, nonce)
    for size in (15, 129):
        assert "16 to 128 bytes" in agent.cli("challenge", "--key", "company", "00" * size, status=2).stderr


def test_a_bare_digest_is_signed_only_where_the_settings_allow(new_home, tmp_path):
    home = new_home().configure('[keys."soft/allowed"]\nsign_digest = true').start()
    for name in ("allowed", "ordinary"):
        home.client.create_key(name, "p256")
    digest = hashlib.sha512(b"message").digest()
    with pytest.raises(jitsuin.Refused, match="sign_digest = true"):
        home.client.sign_digest("ordinary", digest, hash="sha512")
    assert home.audit()[-1]["reason"] == "DIGEST_SIGNING_OFF"
    with pytest.raises(jitsuin.BadInput, match="has 32 bytes"):
        home.client.sign_digest("allowed", digest)
    (tmp_path / "public.pem").write_text(home.cli("key", "public", "allowed").stdout)
    signature = home.client.sign_digest("allowed", digest, hash="sha512").signature
    assert verified(tmp_path / "public.pem", signature, b"message", "-sha512")


def test_a_subject_is_read_as_other_tools_print_it(agent):
    request = agent.client.create_csr("company", 'E=a@example.test, O = "Sample Co., Ltd.", S=Tokyo')
    shown = openssl("req", "-inform", "DER", "-noout", "-subject", "-nameopt", "RFC2253", stdin=request)
    assert shown == b"subject=emailAddress=a@example.test,O=Sample Co.\\, Ltd.,ST=Tokyo\n"
