from datetime import timedelta

import pytest

import jitsuin
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import fitness_warnings
from support.tools import openssl


@pytest.fixture
def key(agent, request):
    name = f"cert-{abs(hash(request.node.name))}"
    agent.client.create_key(name, "p256")
    return name


def issue(agent, authority, key, **options):
    return authority.issue(agent.cli("key", "public", key).stdout.encode(), **options)


def test_a_chain_in_any_order_and_form_is_stored_on_the_token(agent, authority, key, tmp_path):
    certificate, bundle = issue(agent, authority, key), tmp_path / "chain.p7b"
    files = (authority.root, certificate, authority.intermediate)
    openssl(
        "crl2pkcs7", "-nocrl", *(f"-certfile={file}" for file in files), "-outform", "DER", "-out", bundle
    )
    stranger = issue(agent, authority, "company", subject="/CN=Stranger")

    assert (
        "CN=Stranger is not in the key's chain" in agent.cli("cert", "import", key, stranger, bundle).stderr
    )

    chain = [openssl("x509", "-in", file, "-outform", "DER") for file in (certificate, *files[::-2])]
    assert agent.client.export_certificate(key) == chain
    assert agent.cli("cert", "export", key).stdout == certificate.read_text()
    assert agent.pkcs11_tool("--read-object", "--type", "cert", "--label", key).stdout == chain[0]


def test_a_certificate_of_another_key_is_refused(agent, authority, key):
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.import_certificate(key, issue(agent, authority, "company"), authority.intermediate)
    assert (caught.value.reason, caught.value.field) == ("CERTIFICATE_MISMATCH", "files")
    assert "has no certificate" in agent.cli("cert", "export", key, status=2).stderr


def test_a_certificate_is_replaced_only_by_force(agent, authority, key):
    first, second = authority.certify(agent, key), issue(agent, authority, key, days=100)
    agent.cli("cert", "import", key, first)
    assert len(agent.client.export_certificate(key)) == 3
    agent.cli("cert", "import", key, second, status=2)
    agent.cli("cert", "self-sign", key, "--subject", "CN=x", status=2)
    assert agent.cli("cert", "export", key).stdout == first.read_text()
    agent.cli("cert", "import", key, second, "--force")
    renewed = second.read_text() + authority.intermediate.read_text() + authority.root.read_text()
    assert agent.cli("cert", "export", key, "--chain").stdout == renewed


@pytest.mark.parametrize(("days", "warning"), [(31, ""), (30, "expires in 29 days"), (-1, "expired on")])
def test_list_and_status_show_the_expiry_and_warn_in_the_last_30_days(agent, authority, key, days, warning):
    certificate = authority.certify(agent, key, days=days)
    ends = openssl("x509", "-in", certificate, "-noout", "-enddate", "-dateopt", "iso_8601").decode()[9:28]
    for command in (("key", "list"), ("status",)):
        output = agent.cli(*command, env={**agent.environment, "TZ": "UTC"})
        assert any(key in line and ends in line for line in output.stdout.splitlines())
        assert (f"soft/{key} {warning}" in output.stderr) == bool(warning)


def test_issuers_may_follow_their_certificate_but_not_bring_a_stranger(new_home, authority):
    agent, key = new_home().start(), "company"
    agent.client.create_key(key, "p256")
    agent.client.import_certificate(key, issue(agent, authority, key))
    stranger = authority.issue(openssl("pkey", "-in", authority.new_key("stranger"), "-pubout"))
    with pytest.raises(jitsuin.BadInput, match="public keys differ"):
        agent.client.import_certificate(key, stranger, authority.intermediate)
    agent.client.import_certificate(key, authority.intermediate)
    assert authority.intermediate.read_text() in agent.cli("cert", "export", key, "--chain").stdout


def test_the_unreadable_one_of_several_files_is_named(agent, authority):
    with pytest.raises(jitsuin.BadInput, match="File 2 of 2"):
        agent.client.import_certificate("company", authority.root, b"text")


def test_a_certificate_that_cannot_sign_is_stored_with_a_warning(agent, authority, key):
    reply = agent.client.import_certificate(key, issue(agent, authority, key, usage="keyAgreement"))
    assert [warning.reason for warning in reply.warnings] == ["CERTIFICATE_KEY_USAGE"]
    certificate = Certificate(agent.client.export_certificate(key)[0])
    early = fitness_warnings(key, certificate, certificate.not_before - timedelta(seconds=1))
    assert early[0].reason == "CERTIFICATE_NOT_YET_VALID"
