"""A real agent answers each worst case, and goes on serving. Unguarded, most take minutes or gigabytes."""

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import jitsuin
from fuzz import worst_cases as worst
from jitsuin.v1 import report_pb2
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.names import Name
from support import pdf_judges, xml_judges
from support.pki import practice_pki
from support.tls import make_key


@pytest.fixture(scope="module")
def pki():
    with practice_pki() as pki:
        yield pki


@pytest.fixture(scope="module")
def agent(new_module_home):
    home = new_module_home().configure("[documents]\nprocessor_seconds = 2\nmemory_mb = 300").start()
    make_key(home, "company")
    return home


@pytest.fixture
def client(agent):
    yield agent.client
    with grpc.insecure_channel(f"unix:{agent.socket}") as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=60)
    assert answer.status == answer.SERVING


def refusal(call, *arguments, **options):
    with pytest.raises(jitsuin.BadInput) as caught:
        call(*arguments, **options)
    return caught.value.reason


def trusting(pki):
    return {"trust": [pki.root.certificate.raw], "offline": True, "waive_revocation": True}


REFUSED = {
    "nested ASN.1": (lambda _: b"\x30\x80" * 1_000_000, "DER_LIMIT"),
    "short base64 lines": (lambda _: b"M" + b"A" * 20 + b"\nAA" * 2_000_000, "NOT_A_SIGNATURE"),
    "PEM blocks": (lambda _: b"-----BEGIN A----------END A-----" * 100_000, "TOO_LARGE"),
    "nested XML": (lambda _: b"<a>" * 300_000, "TOO_LARGE"),
    "open comments": (lambda _: b"<!--" * 1_000_000, "XML_MALFORMED"),
    "compressed PDF": (lambda _: worst.pdf_bomb(), "PDF_MALFORMED"),
    "unended PDF comment": (lambda _: worst.pdf_with_a_packed_comment(0), "PDF_MALFORMED"),
    "misplaced PDF comment": (lambda _: worst.pdf_with_a_packed_comment(1), "PDF_MALFORMED"),
    "spaced attributes": (lambda _: b"<a" + b" b= ''" * 1_000_001 + b"/>", "TOO_LARGE"),
    "nested PDF": (lambda _: pdf_judges.document(catalogue=b"/A " + b"[" * 100_000), "PDF_MALFORMED"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_costly_signature_is_refused(client, pki, case):
    make, reason = REFUSED[case]
    assert refusal(client.verify, make(pki), **trusting(pki)) == reason


STOPPED = {
    "name constraints": worst.name_constraints,
    "long PDF array": lambda _: pdf_judges.document(catalogue=b"/A [%b]" % (b"[]" * 20_000_000)),
    "search within a search": lambda pki: worst.xml_with_filter(
        pki, "count(//*[count(//*[count(//*)])])", 300
    ),
}


@pytest.mark.parametrize("case", STOPPED)
def test_a_cost_that_cannot_be_seen_beforehand_meets_the_workers_caps(client, pki, case):
    with pytest.raises(jitsuin.BadInput, match=r"under \[documents\]"):
        client.verify(STOPPED[case](pki), **trusting(pki))


@pytest.mark.parametrize("make", [worst.policy_tree, worst.repeated_policies])
def test_policies_that_multiply_along_a_path_are_judged(client, pki, make):
    assert len(client.verify(make(pki), **trusting(pki)).signatures[0].path) == 9


def test_a_mesh_of_certificates_leads_to_no_anchor(client, pki):
    (signature,) = client.verify(worst.certificate_mesh(pki), **trusting(pki)).signatures
    assert [problem.reason for problem in signature.problems] == ["CERTIFICATE_UNTRUSTED"]


def test_costly_revocation_lists_are_refused(client, pki):
    signature, crl = worst.crl_with_many_places(pki)
    assert refusal(client.verify, signature, evidence=[crl], **trusting(pki)) == "TOO_LARGE"
    crl = worst.crl_named_with_marks(pki, 1_000_000)
    assert refusal(client.verify, signature, evidence=[crl], **trusting(pki)) == "EVIDENCE_MALFORMED"


def test_a_name_may_have_128_parts():
    assert len(Name(worst.name(*"a" * 128)).comparable) == 128
    for too_long in (lambda: Name(worst.name(*"a" * 129)).rdns, lambda: Name.parse(",".join(["CN=a"] * 129))):
        with pytest.raises(BadInput, match="128 parts"):
            too_long()


@pytest.mark.parametrize(
    ("key", "description"),
    [
        (worst.rsa_key(16384, 256), "RSA 16384"),
        (worst.rsa_key(16385, 17), "unknown"),
        (worst.rsa_key(3072, 3000), "unknown"),
        (worst.group_key("1.2.840.10040.4.1", 10_000), "unknown"),
        (worst.group_key("1.2.840.113549.1.3.1", 9689), "unknown"),
    ],
    ids=["largest RSA", "modulus", "exponent", "DSA", "Diffie-Hellman"],
)
def test_a_key_that_is_slow_to_use_is_not_used(client, pki, key, description):
    (details,) = client.describe_certificates(worst.replaced(pki.ca.certificate.raw, (0, 6), key))
    assert details.public_key_algorithm == description


@pytest.mark.parametrize("make", [worst.pkcs12_with_split_salt, worst.pkcs12_with_scrypt])
def test_a_slow_key_derivation_is_refused(client, make):
    assert refusal(client.import_key, "never", make(), "a") == "TOO_LARGE"


def test_a_derivation_that_cannot_be_seen_beforehand_is_stopped(client):
    with pytest.raises(jitsuin.BadInput, match="limit of 2 seconds"):
        client.import_key("never", worst.pkcs12_with_hidden_rounds("a"), "a")


def test_a_file_name_of_combining_marks_is_only_missing(client, pki):
    signed = xml_judges.sign(pki).replace(b'URI=""', f'URI="{worst.marks(1_000_000)}"'.encode())
    assert client.verify(signed, **trusting(pki)).verdict == report_pb2.VERDICT_INVALID


def test_certificates_of_thousands_of_values_are_passed_over(client, pki):
    for data in (worst.many_long_names(pki), worst.many_small_values(pki)):
        assert len(client.verify(data, **trusting(pki)).signatures[0].path) == 3


def test_a_page_tree_that_doubles_at_each_level_is_refused(client):
    options = {"format": "pdf", "seal": pdf_judges.seal_image()}
    assert refusal(client.sign, "company", worst.pdf_tree(), **options) == "PDF_MALFORMED"


def test_a_huge_seal_is_refused(client):
    options = {"format": "pdf", "seal": worst.huge_image()}
    assert refusal(client.sign, "company", pdf_judges.document(), **options) == "PDF_SEAL_INVALID"
