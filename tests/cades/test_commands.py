"""sign, extend and verify as a user runs them, through a real agent on SoftHSM."""

import hashlib
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import grpc
import pytest

import jitsuin
from jitsuin._transport import connection
from jitsuin.v1 import common_pb2, report_pb2, signing_pb2, signing_pb2_grpc
from jitsuin.v1 import verification_pb2 as pb
from jitsuin.v1.verification_pb2_grpc import VerificationServiceStub
from jitsuin_agent.pki import pem
from support.cades import DOCUMENT, enrol, keeps_every_byte, openssl_signed, openssl_verified
from support.pki import running_pki

VALID = report_pb2.VERDICT_VALID


pki = running_pki("module")


@pytest.fixture(scope="module")
def home(new_module_home, pki):
    """Its TSA takes SHA-384, so a client's first digest is often not enough."""
    home = new_module_home()
    home.configure(pki.settings(home.path).replace("[timestamp]", '[timestamp]\nhash = "sha384"')).start()
    for name in ("president", "director"):
        enrol(home, pki, name)
    return home


@pytest.fixture
def contract(tmp_path):
    (tmp_path / "契約書.txt").write_bytes(DOCUMENT)
    return tmp_path / "契約書.txt"


def signatures_made(home):
    return sum(record["operation"] == "sign" and record["outcome"] == "done" for record in home.audit())


@pytest.mark.parametrize("attached", [False, True])
@pytest.mark.parametrize("level", ["t", "c", "x1", "x2", "xl", "a", "lt", "lta"])
def test_each_level_is_signed_audited_and_accepted_by_openssl(home, pki, tmp_path, level, attached):
    before = signatures_made(home)
    signature = home.client.sign("president", DOCUMENT, level=level, attached=attached)
    assert signatures_made(home) == before + 1
    assert home.audit()[-1]["digest"] == f"sha256:{hashlib.sha256(DOCUMENT).hexdigest()}"
    assert openssl_verified(pki, signature, tmp_path, "-cades", attached=attached) == DOCUMENT
    report = home.client.verify(signature, None if attached else DOCUMENT)
    assert (report.verdict, report_pb2.SignatureLevel.Name(report.signatures[0].level)) == (
        VALID,
        f"SIGNATURE_LEVEL_{level.upper()}",
    )


def test_sign_extend_renew_and_verify_find_the_file_beside_the_signature(home, pki, contract):
    signature = Path(f"{contract}.p7s")
    home.cli("sign", "--key", "president", contract)
    first = signature.read_bytes()
    assert "exists" in home.cli("extend", signature, "--level", "t", "-o", signature, status=2).stderr
    assert (
        "also an input"
        in home.cli("extend", signature, "--level", "t", "-o", contract, "--force", status=2).stderr
    )
    for _ in range(2):
        assert (
            "at level a" in home.cli("extend", signature, "--level", "A", "-o", signature, "--force").stdout
        )
    assert keeps_every_byte(first, signature.read_bytes())
    pki.requests.clear()
    tree = home.cli("verify", signature, "--offline").stdout
    assert not pki.requests
    for words in (
        "VALID, CAdES-A",
        "Covers: 契約書.txt",
        "Time-stamp 3 (archive v2)",
        "Next archive time-stamp due",
    ):
        assert words in tree

    contract.write_bytes(DOCUMENT + b"0")
    (signer,) = home.cli("verify", signature, "--json", status=1).json["signatures"]
    assert (signer["intact"], [stamp["intact"] for stamp in signer["timestamps"]]) == (
        False,
        [True, False, False],
    )
    home.cli("extend", signature, "--level", "a", "-o", contract.with_name("out"), status=1)
    contract.unlink()
    assert "CONTENT_MISSING" in home.cli("verify", signature, status=3).stdout
    assert "detached" in home.cli("extend", signature, "--level", "a", "-o", contract, status=2).stderr
    assert sorted(contract.parent.iterdir()) == [signature]


def test_trust_time_and_revocation_options(home, pki, contract, tmp_path):
    signature = tmp_path / "elsewhere.sig"
    signature.write_bytes(home.client.sign("president", contract))
    stranger, crls = tmp_path / "stranger.pem", [tmp_path / "root.crl", tmp_path / "ca.crl"]
    stranger.write_text(pem.wrap(pki.new_ca("Sample Stranger CA").certificate.raw, "CERTIFICATE"))
    for path, ca in zip(crls, (pki.root, pki.ca), strict=True):
        path.write_bytes(ca.crl())
    verify = ("verify", signature, "--content", contract)
    assert "CERTIFICATE_UNTRUSTED" in home.cli(*verify, "--trust", stranger, status=3).stdout
    assert "REVOCATION_UNKNOWN" in home.cli(*verify, "--offline", status=3).stdout
    home.cli(*verify, "--offline", "--waive-revocation")
    home.cli(*verify, "--offline", "--evidence", crls[0], "--evidence", crls[1])
    later = datetime.now(UTC) + timedelta(days=800)
    assert "CERTIFICATE_EXPIRED" in home.cli(*verify, "--at", f"{later:%Y-%m-%d}", status=3).stdout
    home.cli("verify", "-", "--content", contract, stdin=signature.read_bytes())
    home.cli("verify", signature, "--content", "/dev/stdin", stdin=DOCUMENT)


def test_signed_properties_from_the_command_line(home, contract, tmp_path):
    (tmp_path / "policy.pdf").write_bytes(b"policy")
    (tmp_path / "offer.p7s").write_bytes(home.client.sign("director", b"offer", content_identifier="offer-1"))
    options = (
        "--policy 2.999.1 --policy-file policy.pdf --commitment approval --role 代表取締役 --country JP "
        "--address 霞が関 --media-type text/plain --content-id c-1 --refers-to offer.p7s --content-timestamp"
    )
    home.cli("sign", "--key", "president", contract, *options.split(), cwd=tmp_path)
    (signer,) = home.client.verify(Path(f"{contract}.p7s")).signatures
    assert (signer.verdict, signer.level) == (VALID, report_pb2.SIGNATURE_LEVEL_EPES)
    assert [stamp.kind for stamp in signer.timestamps] == [report_pb2.TIMESTAMP_KIND_CONTENT]
    found = signer.properties
    assert (found.policy_id, found.policy_digest) == (
        "2.999.1",
        f"sha256:{hashlib.sha256(b'policy').hexdigest()}",
    )
    assert (found.commitments, found.claimed_roles, found.postal_address) == (
        ["approval"],
        ["代表取締役"],
        ["霞が関"],
    )
    assert (found.content_identifier, found.referenced_content_identifier) == (b"c-1", b"offer-1")


@pytest.mark.parametrize(
    "options",
    [
        {"policy": "2.999.1"},
        {"policy": "2.999.1", "policy_digest": "md5:00"},
        {"level": "epes"},
        {"level": "plain"},
        {"commitments": "agreed"},
        {"roles": [""]},
        {"description": "x" * 70_000},
        {"refers_to": b"not a signature"},
    ],
    ids=lambda options: str(options)[:40],
)
def test_bad_options_are_refused_before_the_pin_is_tried(home, options):
    with pytest.raises(jitsuin.BadInput):
        home.client.sign("president", DOCUMENT, pin="a wrong PIN", **options)


def test_parallel_and_counter_signatures(home, contract):
    signature = Path(f"{contract}.p7s")
    home.cli("sign", "--key", "president", contract)
    home.cli("sign", "--key", "director", "--add-to", signature, "--force", "--level", "t")
    counter_sign = ("sign", "--key", "president", "--counter-sign", signature, "--force")
    assert "Name one of: 1, 2" in home.cli(*counter_sign, status=2).stderr
    home.cli(*counter_sign, "--signature-id", "2", contract)
    archived = home.client.extend(signature, "a")
    first, second = home.client.verify(archived, contract, offline=True).signatures
    (counter,) = second.counter_signatures
    assert [(found.id, found.verdict) for found in (first, second, counter)] == [
        ("1", VALID),
        ("2", VALID),
        ("2.1", VALID),
    ]
    before = signatures_made(home)
    with pytest.raises(jitsuin.BadInput) as raised:
        home.client.add_signature("director", archived, contract, counter_sign="1")
    assert (raised.value.reason, signatures_made(home)) == ("ARCHIVE_WOULD_BREAK", before)


@pytest.mark.parametrize("level", ["a", "lta"])
def test_a_batch_goes_on_past_a_missing_file(home, tmp_path, level):
    paths = [tmp_path / f"{number}.bin" for number in range(12)]
    for number, path in enumerate(paths[1:]):
        path.write_bytes(bytes(number * 150_000))
    results = list(home.client.sign_files("president", paths, level=level, attached=True))
    assert [(result.source, result.error.reason) for result in results if result.error] == [
        (paths[0], "FILE_UNREADABLE")
    ]
    assert [home.client.verify(Path(f"{path}.p7m"), path).verdict for path in paths[1:]] == [VALID] * 11


def test_a_file_larger_than_a_message_is_streamed_both_ways(home, pki, tmp_path):
    document, signature = tmp_path / "large", tmp_path / "large.p7m"
    document.write_bytes(random.Random(5).randbytes(20 << 20))
    list(home.client.sign_files("president", [document], attached=True))
    home.client.add_signature_file("director", signature, signature, force=True)
    home.client.extend_file(signature, "a", signature, force=True)
    assert [found.verdict for found in home.client.verify(signature).signatures] == [VALID, VALID]
    assert openssl_verified(pki, signature.read_bytes(), tmp_path, attached=True) == document.read_bytes()


@pytest.mark.parametrize(
    ("hash_name", "sent"), [("sha256", "digest"), ("sha512", "digest"), ("sha3-256", "streamed_size")]
)
def test_the_document_travels_only_when_no_digest_will_do(home, pki, contract, monkeypatch, hash_name, sent):
    signature = Path(f"{contract}.p7s")
    signature.write_bytes(openssl_signed(pki.signer(), contract.parent, "-md", hash_name))
    bodies, serialize = set(), connection._serialize

    def watch(message):
        bodies.update(document.WhichOneof("body") for document in message.start.contents)
        return serialize(message)

    monkeypatch.setattr(connection, "_serialize", watch)
    signature.write_bytes(home.client.extend(signature, "lta"))
    assert (home.client.verify(signature).verdict, bodies) == (VALID, {sent})


def test_an_attached_signature_ignores_the_file_beside_it(home, contract):
    signature = Path(f"{contract}.p7m")
    signature.write_bytes(home.client.sign("president", b"other words", attached=True))
    assert home.client.verify(signature).verdict == VALID
    assert home.client.verify(signature, contract).verdict == report_pb2.VERDICT_INVALID


def test_a_time_stamp_authority_that_is_down_gives_status_4_and_no_file(home, pki, contract, monkeypatch):
    monkeypatch.delitem(pki.routes, pki.route(pki.tsa.url))
    home.cli("sign", "--key", "president", contract, "--level", "t", status=4)
    assert list(contract.parent.iterdir()) == [contract]


def test_without_settings_a_level_is_refused_before_anything_is_signed(agent, contract):
    output = agent.cli("sign", "--key", "company", contract, "--level", "t", status=2)
    assert "[timestamp]" in output.stderr
    assert list(contract.parent.iterdir()) == [contract]


def test_too_early_gives_status_3_and_says_when_to_come_back(home, contract):
    signature = Path(f"{contract}.p7s")
    signature.write_bytes(home.client.sign("president", contract, level="t"))
    home.configure("[revocation]\ngrace_seconds = 3600").reload()
    try:
        with pytest.raises(jitsuin.Indeterminate) as raised:
            home.client.extend(signature, "xl")
        assert timedelta(minutes=55) < raised.value.retry_at - datetime.now(UTC) < timedelta(minutes=61)
        output = home.cli("extend", signature, "--level", "xl", "-o", contract.with_name("out"), status=3)
        assert f"{raised.value.retry_at:%Y-%m-%d %H:%M}" in output.stderr
    finally:
        home.edit_settings("grace_seconds = 3600\n", "").reload()


@pytest.mark.parametrize(
    "data", [b"", b"just text", b"\x30\x82\xff\xff\x06", b"\x30\x03\x02\x01\x01", DOCUMENT * 50_000], ids=len
)
def test_what_is_no_signature_is_bad_input(home, data):
    with pytest.raises(jitsuin.BadInput):
        home.client.verify(data)


def test_a_client_written_from_the_proto_alone_can_sign_and_verify(home):
    document = common_pb2.Document(data=DOCUMENT)
    options = signing_pb2.SignOptions(key="president", level=report_pb2.SIGNATURE_LEVEL_A, attached=True)
    with grpc.insecure_channel(f"unix:{home.socket}") as channel:
        request = signing_pb2.SignRequest(options=options, item=signing_pb2.SignItem(documents=[document]))
        signed = signing_pb2_grpc.SigningServiceStub(channel).Sign(request)
        assert (signed.level, signed.HasField("content_offset")) == (report_pb2.SIGNATURE_LEVEL_A, False)
        stub, start = VerificationServiceStub(channel), pb.VerifyStart(signature={"data": signed.signature})
        assert stub.Verify(iter([pb.VerifyRequest(start=start)])).report.verdict == VALID
        for requests in (
            [],
            [pb.VerifyRequest(chunk=b"x")],
            [pb.VerifyRequest(start={"signature": {"streamed_size": 9}})],
        ):
            with pytest.raises(grpc.RpcError) as raised:
                stub.Verify(iter(requests))
            assert raised.value.code() is grpc.StatusCode.INVALID_ARGUMENT
