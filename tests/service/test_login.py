"""Checking answers to login challenges and certificates alone, and the worked login of the manual."""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection

import pytest
from google.protobuf.json_format import MessageToDict

from jitsuin import Verdict
from jitsuin.v1.possession_pb2 import SignChallengeResponse
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash, SignatureAlgorithm
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.pki import identifiers, oids, pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.profiles import jpki
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData
from jitsuin_agent.sandbox.software_key import SoftwareKey
from support import card
from support.agent import BIN
from support.cades import enrol
from support.pki import running_pki
from support.tls import reason_of
from support.tools import ROOT, openssl, run

NONCE, SHOP = bytes(range(16)), "https://shop.example"
MANUAL = (ROOT / "docs/guides/log-people-in.md").read_text()
ENCIPHERING = Extension(oids.KEY_USAGE, der.bit_string(b"\x20", 5), critical=True)

pki = running_pki("module")


@pytest.fixture(scope="module")
def home(new_module_home, pki):
    home = new_module_home()
    home.configure(pki.settings(home.path)).start()
    enrol(home, pki, "president")
    return home


def outcome(report):
    return Verdict(report.verdict), [problem.reason for problem in report.signatures[0].problems]


def answer_by(key, chain=None, hash_=Hash.SHA256, **claims):
    algorithm = SignatureAlgorithm(key.public_key.signing_algorithm().scheme, hash_)
    return SignChallengeResponse(
        signature=key.sign(b"jitsuin challenge v1\0" + NONCE, algorithm),
        algorithm_identifier=identifiers.write_signature(algorithm),
        chain=[member.raw for member in (key.chain if chain is None else chain)],
        **claims,
    )


def test_openssl_confirms_the_manuals_vectors_and_that_the_agent_signs_those_messages(home, tmp_path):
    script = re.search(r"```bash\n(.*?)```", (ROOT / "docs/reference/challenges.md").read_text(), re.DOTALL)[
        1
    ]
    assert run("bash", "-ec", script).stdout == b"Verified OK\n" * 2
    for audience, message in zip((None, SHOP), re.findall(r"message=(\w+)", script), strict=True):
        answer = home.client.sign_challenge("president", NONCE, audience=audience)
        (tmp_path / "key").write_bytes(answer.public_key)
        (tmp_path / "signature").write_bytes(answer.signature)
        check = ("dgst", "-sha256", "-keyform", "DER", "-verify", "key", "-signature", "signature")
        openssl(*check, stdin=bytes.fromhex(message), cwd=tmp_path)


def test_the_commands_check_an_answer_however_it_was_saved(home, tmp_path):
    answer = home.cli("challenge", "--key", "president", NONCE.hex(), "--audience", "商店", "--json").stdout
    check = ("verify-challenge", path := tmp_path / "answer.json", "--nonce", NONCE.hex())
    for encoding in ("utf-8-sig", "utf-16", "cp932"):
        path.write_text(answer, encoding, newline="\r\n")
        assert home.client.verify_challenge(path, NONCE, audience="商店").verdict == Verdict.VALID
    said = home.cli(*check, "--audience", "商店").stdout
    assert "Answer to the challenge: VALID\n   ├─ Signed by: CN=president,O=Sample,C=JP" in said
    assert home.cli(*check, "--json", status=1).json["verdict"] == "VERDICT_INVALID"
    home.cli(*check, "--audience", "商店", "--offline", status=3)
    home.cli(*check, "--audience", "", status=2)


@pytest.mark.parametrize(
    ("signed", "expected"), [(None, SHOP), (SHOP, None), (SHOP, "https://bank.example"), (SHOP, SHOP + "/")]
)
def test_an_answer_is_for_one_audience_whatever_it_claims(home, signed, expected):
    answer = home.client.sign_challenge("president", NONCE, audience=signed)
    assert outcome(home.client.verify_challenge(answer, NONCE, audience=signed)) == (Verdict.VALID, [])
    report = home.client.verify_challenge(answer, NONCE, audience=expected)
    assert outcome(report) == (Verdict.INVALID, ["CHALLENGE_AUDIENCE_MISMATCH"])
    answer.audience = expected or ""
    assert outcome(home.client.verify_challenge(answer, NONCE, audience=expected)) == (
        Verdict.INVALID,
        ["SIGNATURE_MISMATCH"],
    )


def test_no_byte_can_move_between_the_audience_and_the_nonce(home):
    answer = home.client.sign_challenge("president", b"b" + NONCE, audience="a")
    assert home.client.verify_challenge(answer, NONCE, audience="ab").verdict == Verdict.INVALID
    assert reason_of(home.client.sign_challenge, "president", NONCE, audience="あ" * 86) == "FIELD_INVALID"


def test_nothing_in_an_answer_is_taken_on_trust(home, pki):
    holder, other, revoked = pki.signer(), SoftwareKey.generate(), pki.signer("Revoked")
    pki.revoke(revoked.certificate)
    stranger = pki.signer(ca=pki.new_ca("Sample Root CA"))
    for answer, verdict, reason in (
        (
            answer_by(other, holder.chain, public_key=other.public_key.spki),
            Verdict.INVALID,
            "SIGNATURE_MISMATCH",
        ),
        (answer_by(holder, public_key=other.public_key.spki), Verdict.INVALID, "CHALLENGE_KEY_MISMATCH"),
        (
            answer_by(holder, (), public_key=holder.public_key.spki),
            Verdict.INDETERMINATE,
            "SIGNER_CERTIFICATE_MISSING",
        ),
        (answer_by(stranger), Verdict.INDETERMINATE, "CERTIFICATE_UNTRUSTED"),
        (answer_by(revoked), Verdict.INVALID, "CERTIFICATE_REVOKED"),
        (answer_by(pki.signer(extensions=[ENCIPHERING])), Verdict.INVALID, "CERTIFICATE_KEY_USAGE"),
        (answer_by(holder, hash_=Hash.SHA1), Verdict.INDETERMINATE, "WEAK_ALGORITHM_UNPROTECTED"),
    ):
        assert outcome(home.client.verify_challenge(answer, NONCE)) == (verdict, [reason])
    assert outcome(home.client.verify_challenge(answer_by(holder), NONCE)) == (Verdict.VALID, [])
    assert outcome(home.client.verify_challenge(answer_by(holder), bytes(16))) == (
        Verdict.INVALID,
        ["SIGNATURE_MISMATCH"],
    )


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"[]",
        b"{}",
        b"[" * 100_000,
        b'{"signature": 1}',
        b'{"chain": {}}',
        b'{"signature": "AAAA"}',
        b'{"signature": "AAAA", "chain": ["AAAA"]}',
        b'{"signature": "AAAA", "audience": "\\ud800"}',
    ],
    ids=lambda answer: answer[:50],
)
def test_what_is_no_answer_is_refused(home, answer):
    assert reason_of(home.client.verify_challenge, answer, NONCE) == "ANSWER_MALFORMED"


def test_a_certificate_alone_is_judged_now_or_at_a_given_time(home, pki, tmp_path):
    holder, revoked = pki.signer(), pki.signer("Revoked")
    pki.revoke(revoked.certificate)

    def judged(*chain, **options):
        return outcome(
            home.client.verify_certificate(pem.wrap_certificates(member.raw for member in chain), **options)
        )

    assert judged(*reversed(holder.chain)) == judged(*holder.chain[1:]) == (Verdict.VALID, [])
    assert judged(holder.certificate) == (Verdict.INDETERMINATE, ["CERTIFICATE_UNTRUSTED"])
    assert judged(*holder.chain, at=datetime.now(UTC) + timedelta(days=400))[1] == ["CERTIFICATE_EXPIRED"]
    assert judged(*revoked.chain) == (Verdict.INVALID, ["CERTIFICATE_REVOKED"])
    assert judged(*revoked.chain, at=datetime.now(UTC) - timedelta(seconds=30)) == (Verdict.VALID, [])
    assert judged(*pki.signer(extensions=[ENCIPHERING]).chain) == (Verdict.INVALID, ["CERTIFICATE_KEY_USAGE"])
    assert reason_of(judged, holder.certificate, revoked.certificate) == "STATUS_CERTIFICATE_AMBIGUOUS"
    (path := tmp_path / "revoked.pem").write_bytes(
        pem.wrap_certificates(member.raw for member in revoked.chain)
    )
    assert "Certificate: INVALID" in home.cli("cert", "verify", path, status=1).stdout


def test_a_problem_of_a_login_or_a_certificate_speaks_of_no_signer_or_time_stamp(home, pki):
    holder, revoked, later = pki.signer(), pki.signer("Revoked"), datetime.now(UTC) + timedelta(days=400)
    pki.revoke(revoked.certificate)
    for report in (
        home.client.verify_challenge(answer_by(revoked), NONCE),
        home.client.verify_challenge(answer_by(holder, hash_=Hash.SHA1), NONCE),
        home.client.verify_challenge(answer_by(pki.signer(extensions=[ENCIPHERING])), NONCE),
        home.client.verify_certificate(holder.certificate.raw, at=later),
    ):
        said = " ".join(problem.message for problem in report.signatures[0].problems)
        assert said
        assert not re.search("signer|signature|time-stamp|jitsuin verify", said)


def test_a_card_holder_is_named_and_a_practice_root_is_not_genuine(home, tmp_path):
    credential, authority = card.credentials().signing, card.pki().signing_ca
    files = {"holder": credential.certificate, "ca": authority.certificate, "crl": authority.crl()}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    said = home.cli(
        "cert", "verify", "holder", "--trust", "ca", "--evidence", "crl", "--offline", cwd=tmp_path
    ).stdout
    assert [text for text in ("JPKI signing", "見本　花子", "JPKI root: NOT") if text not in said] == []
    assert home.client.verify_certificate(tmp_path / "ca", trust=[tmp_path / "ca"]).verdict == Verdict.VALID

    (tmp_path / "ca.pem").write_text(pem.wrap(authority.certificate, "CERTIFICATE"))
    for revoked, wanted in (([], b"OK"), ([credential.certificate], b"certificate revoked")):
        (tmp_path / "crl").write_text(pem.wrap(authority.crl(revoked), "X509 CRL"))
        check = ("verify", "-crl_check", "-CRLfile", "crl", "-CAfile", "ca.pem", "holder")
        result = run("openssl", *check, cwd=tmp_path, check=False)
        assert wanted in result.stdout + result.stderr


def test_a_genuine_root_counts_only_if_it_signed_the_certificate(pki, monkeypatch):
    holder = pki.signer()
    root = Certificate(card.pki().signing_ca.certificate)
    monkeypatch.setattr(jpki, "GENUINE_ROOTS", {root.fingerprint})
    for certificate, genuine in (
        (Certificate(card.credentials().signing.certificate), True),
        (holder.certificate, False),
    ):
        facts = SignatureFacts.of_certificate(certificate, ValidationData((root,)))
        report = report_message(pki.validator(offline=True).validate([facts]))
        assert report.signatures[0].issued_by_genuine_jpki_root is genuine


def test_the_manuals_example_logs_the_virtual_card_in_until_it_is_revoked(new_home, tmp_path):
    script = next(block for block in re.findall(r"```sh\n(.*?)```", MANUAL, re.DOTALL) if "mktemp" in block)
    script = script.replace("virtual-card", f"virtual-card --driver {card.driver()}")
    environment = new_home().environment
    environment |= {"PATH": f"{BIN}:{environment['PATH']}", "TMPDIR": "/tmp"}
    printed = run("sh", "-ec", f'{script}\nrm -r "$JITSUIN_HOME"', cwd=ROOT, env=environment).stdout.decode()
    accepted, refused = (json.loads(line) for line in printed.splitlines() if line.startswith("{"))
    assert "JPKI-TEST" in accepted["issuer"]
    assert refused == {"refused": "CERTIFICATE_REVOKED"}


@contextmanager
def example_server(home, *options):
    command = [sys.executable, ROOT / "examples/login/server.py", *options]
    with subprocess.Popen(command, env=home.environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


def post(origin, path, **body):
    connection = HTTPConnection(origin.removeprefix("http://"))
    connection.request("POST", path, json.dumps(body))
    with connection.getresponse() as response:
        return json.load(response)


def test_the_example_server_refuses_a_replay_another_sites_answer_and_a_late_one(new_home, tmp_path):
    authority = card.pki().authentication_ca
    (tmp_path / "ca").write_bytes(authority.certificate)
    (tmp_path / "crl").write_bytes(authority.crl())
    trust = ("--trust", tmp_path / "ca", "--crl", tmp_path / "crl")
    with (
        card.card_desk(new_home()) as desk,
        example_server(desk.home, *trust) as shop,
        example_server(desk.home, *trust, "--seconds", "0.01") as hasty,
    ):
        desk.present()

        def login(origin, audience):
            nonce = post(origin, "/nonce")["nonce"]
            answer = desk.client.sign_challenge(
                "card/auth", bytes.fromhex(nonce), audience=audience, pin=card.AUTHENTICATION_PIN
            )
            time.sleep(0.01)
            return {"nonce": nonce, "answer": MessageToDict(answer)}

        first = login(shop, shop)
        assert "serial" in post(shop, "/login", **first)
        for origin, body, reason in (
            (shop, first, "NONCE_UNKNOWN"),
            (shop, first | post(shop, "/nonce"), "SIGNATURE_MISMATCH"),
            (shop, login(shop, hasty), "CHALLENGE_AUDIENCE_MISMATCH"),
            (shop, login(shop, None), "CHALLENGE_AUDIENCE_MISMATCH"),
            (hasty, login(hasty, hasty), "NONCE_UNKNOWN"),
            (shop, post(shop, "/nonce") | {"answer": {}}, "REQUEST_MALFORMED"),
        ):
            assert post(origin, "/login", **body) == {"refused": reason}
