import base64
import hashlib
import resource

import pytest
from asn1crypto import tsp

import jitsuin
from jitsuin import Verdict
from support import pdf_judges
from support.records import lines, stamps_bought
from support.tools import openssl

DOCUMENT = "領収書,1100\r\n".encode()


@pytest.fixture
def receipt(tmp_path):
    (tmp_path / "receipt.csv").write_bytes(DOCUMENT)
    return tmp_path / "receipt.csv"


def test_a_file_gets_a_response_that_openssl_accepts_and_a_pdf_a_document_time_stamp(
    office, receipt, tmp_path
):
    (tmp_path / "a.pdf").write_bytes(pdf_judges.document())
    before = stamps_bought(office.pki)
    office.cli("timestamp", receipt, tmp_path / "a.pdf", "--reference", "R-1")
    assert stamps_bought(office.pki) == before + 2
    openssl("ts", "-verify", "-data", receipt, "-in", f"{receipt}.tsr", "-CAfile", office.path / "root.pem")
    stamped = (tmp_path / "a.stamped.pdf").read_bytes()
    assert stamped.startswith(pdf_judges.document())
    assert b"/ETSI.RFC3161" in stamped

    recorded = [found for found in office.audit() if found["operation"] == "timestamp"][-2:]
    assert [(found["digest"], found["reference"]) for found in recorded] == [
        (f"sha256:{hashlib.sha256(data).hexdigest()}", "R-1") for data in (DOCUMENT, pdf_judges.document())
    ]
    output = office.cli("verify", tmp_path, "--json")
    reports = [line["report"] for line in lines(output).values()]
    assert [(len(report["timestamps"]), report["signatures"]) for report in reports] == [(1, [])] * 2
    assert "nothing signs or stamps: 1" in output.stderr
    assert not lines(office.cli("verify", tmp_path, "--json", "--to", "2001-01-01"))


def test_stamping_a_signed_pdf_leaves_it_valid(office):
    signed = office.client.sign("company", pdf_judges.document(), format="pdf")
    (signature,) = office.client.verify_or_raise(office.client.timestamp(signed)).signatures
    assert signature.HasField("proven_time")


def test_no_stamp_is_bought_for_what_cannot_be_written(office, receipt, tmp_path):
    (long := tmp_path / ("a" * 253)).write_bytes(DOCUMENT)
    (broken := tmp_path / "broken.pdf").write_bytes(b"%PDF-1.7\n")
    (taken := tmp_path / "taken").write_bytes(b"mine")
    before, files = stamps_bought(office.pki), set(tmp_path.iterdir())
    for arguments in ([receipt, "-o", taken], [receipt, "-o", tmp_path / "no/a.tsr"], [long], [broken]):
        office.cli("timestamp", *arguments, status=2)
    full = office.cli(
        "timestamp",
        receipt,
        status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
    )
    assert "cannot be written" in full.stderr
    assert (stamps_bought(office.pki), set(tmp_path.iterdir())) == (before, files)


@pytest.mark.usefixtures("within_one_day")
def test_only_a_digest_travels_in_the_agents_hash_and_the_daily_limit_holds(
    new_home, office, receipt, monkeypatch
):
    home = new_home()
    home.configure(
        office.pki.settings(home.path).replace("\n\n", '\nhash = "sha512"\ndaily_limit = 1\n', 1)
    ).start()
    sent, stream = [], home.client._connection.stream

    def spy(kind, requests, *arguments, **options):
        sent.extend(requests := list(requests))
        return stream(kind, iter(requests), *arguments, **options)

    monkeypatch.setattr(home.client._connection, "stream", spy)
    info = tsp.TimeStampResp.load(home.client.timestamp(receipt))["time_stamp_token"]["content"]
    assert info["encap_content_info"]["content"].native["message_imprint"]["hashed_message"] == (
        hashlib.sha512(DOCUMENT).digest()
    )
    assert {request.start.document.WhichOneof("body") for request in sent} == {"digest"}
    home.cli("timestamp", receipt, status=5)


@pytest.fixture
def commercial(office, receipt, tmp_path):
    """From OpenSSL's own TSA: a SHA-512 imprint, ESS version 1, a negative nonce and one certificate."""
    (tmp_path / "tsa.pem").write_bytes(office.pki.tsa.service.key.pem())
    (tmp_path / "tsa.cnf").write_text(
        f"[tsa]\ndefault_tsa = a\n[a]\nserial = {tmp_path}/serial\nsigner_cert = {tmp_path}/tsa.pem\n"
        f"signer_key = {tmp_path}/tsa.pem\nsigner_digest = sha256\ndefault_policy = 2.999.1\n"
        "digests = sha512\ness_cert_id_alg = sha1\n"
    )
    imprint = {"hash_algorithm": {"algorithm": "sha512"}, "hashed_message": hashlib.sha512(DOCUMENT).digest()}
    query = tsp.TimeStampReq({"version": 1, "message_imprint": imprint, "nonce": -12345, "cert_req": True})
    (tmp_path / "query").write_bytes(query.dump())
    return openssl("ts", "-reply", "-config", tmp_path / "tsa.cnf", "-queryfile", tmp_path / "query")


@pytest.mark.parametrize("form", ["response", "token", "base64"])
def test_a_stamp_is_valid_only_with_its_own_document(office, receipt, commercial, form):
    token = tsp.TimeStampResp.load(commercial)["time_stamp_token"].dump()
    data = {"response": commercial, "token": token, "base64": base64.encodebytes(token)}[form]
    (stamp := receipt.with_name("receipt.csv.tst")).write_bytes(data)
    report = office.client.verify(stamp)
    assert (report.verdict, report.timestamps[0].hash) == (Verdict.VALID, "sha512")
    assert report.renew_by.ToSeconds() == office.pki.tsa.certificate.not_after.timestamp()
    assert office.client.verify(data, DOCUMENT).verdict == Verdict.VALID
    assert office.client.verify(data, b"another").verdict == Verdict.INVALID
    assert office.client.verify(data).verdict == Verdict.INDETERMINATE
    with pytest.raises(jitsuin.Unsuitable, match="bare time-stamp"):
        office.client.extend(stamp, "a")


def test_the_command_says_what_a_stamp_lacks_and_how_long_it_lasts(office, receipt, tmp_path):
    (stamp := tmp_path / "moved.tsr").write_bytes(office.client.timestamp(receipt))
    assert "Can be verified until" in office.cli("verify", stamp, "--content", receipt).stdout
    assert "Use --content" in office.cli("verify", stamp, status=3).stdout
    stamp.write_bytes(bytes.fromhex("30053003020102"))
    assert "refusal" in office.cli("verify", stamp, status=2).stderr
