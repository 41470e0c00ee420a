"""PDFs as a user signs, extends and verifies them: with a key in SoftHSM, and the virtual My Number card."""

import hashlib
from io import BytesIO

import pytest
from PIL import ImageCms
from pyhanko.pdf_utils.reader import PdfFileReader

import jitsuin
from jitsuin.v1 import report_pb2
from support.cades import enrol
from support.card import SIGNING_PIN, VERIFY, card_desk, intervene
from support.pdf_files import encrypted, order_form, rewritten, stamped_by_pyhanko
from support.pdf_judges import (
    document,
    latest,
    pdfsig_accepts,
    render,
    seal_image,
    stream,
    text_stream,
    update,
)
from support.pki import running_pki

SIGN = ("sign", "--key", "soft/company", "--format", "pdf")


pki = running_pki("module")


@pytest.fixture(scope="module")
def desk(new_module_home, pki):
    home = new_module_home()
    with card_desk(home.configure(pki.settings(home.path))) as desk:
        enrol(home, pki, "soft/company")
        yield desk


@pytest.fixture
def minutes(tmp_path):
    (tmp_path / "議事録.pdf").write_bytes(document())
    return tmp_path / "議事録.pdf"


def entries(data):
    return [found.sig_object for found in PdfFileReader(BytesIO(data)).embedded_signatures]


def test_a_token_key_and_then_the_card(desk, pki, minutes, tmp_path):
    desk.present()
    home, signed = desk.home, tmp_path / "議事録.signed.pdf"
    (tmp_path / "pin").write_text(SIGNING_PIN)
    (tmp_path / "seal.png").write_bytes(seal_image())
    home.cli(*SIGN, minutes, "--reason", "承認")
    assert home.audit()[-1]["digest"] == f"sha256:{hashlib.sha256(document()).hexdigest()}"
    seal = ("--seal", "seal.png", "--seal-left", "0", "--seal-top", "0", "--seal-width", "40")
    home.cli(
        "sign", "--key", "card/sign", "--pin-file", "pin", "--add-to", signed, "--force", *seal, cwd=tmp_path
    )

    assert minutes.read_bytes() == document()
    assert pdfsig_accepts(tmp_path, signed.read_bytes(), 2)
    page = render(signed.read_bytes())
    assert (page.getpixel((5, 5)), page.getpixel((30, 5))) == ((255, 0, 0), (255, 255, 255))
    trust = (
        "--trust",
        desk.ca_file,
        "--trust",
        pki.write_anchor(tmp_path),
        "--offline",
        "--waive-revocation",
    )
    company, card = home.cli("verify", signed, *trust, "--json").json["signatures"]
    assert "PDF_UPDATED_AFTER_SIGNING" in [warning["reason"] for warning in company["warnings"]]
    first, second = entries(signed.read_bytes())
    assert (first["/SubFilter"], first["/Reason"], "/M" in first) == ("/adbe.pkcs7.detached", "承認", True)
    assert second["/Name"] == card["signer"]["jpki"]["name"]


def test_verify_shows_what_the_signer_stated(desk, minutes, tmp_path):
    stated = {
        "signer_name": "法務 太郎",
        "reason": "承認\n\x1b[2J\u202e",
        "location": "東京",
        "contact": "内線 12",
    }
    minutes.write_bytes(desk.client.sign("soft/company", document(), format="pdf", **stated))
    (theirs,) = entries(minutes.read_bytes())
    assert [theirs[key] for key in ("/Name", "/Reason", "/Location", "/ContactInfo")] == [*stated.values()]

    (signature,) = desk.home.cli("verify", minutes, "--json").json["signatures"]
    assert signature["properties"].items() >= stated.items()
    lines = {line.partition("─ ")[2] for line in desk.home.cli("verify", minutes).stdout.splitlines()}
    assert lines >= {
        "Claimed name: 法務 太郎",
        r"Reason: 承認\n\x1b[2J\u202e",
        "Claimed place: 東京",
        "Contact: 内線 12",
    }


@pytest.mark.parametrize("level", ["bes", "t", "lt", "lta"])
def test_each_pades_level(desk, tmp_path, level):
    signed = desk.client.sign("soft/company", document(), format="pdf", level=level, pades=True)
    assert pdfsig_accepts(tmp_path, signed)
    assert entries(signed)[0]["/SubFilter"] == "/ETSI.CAdES.detached"
    report = desk.client.verify(signed, offline=level.startswith("l"))
    assert (report.verdict, report_pb2.SignatureLevel.Name(report.signatures[0].level)) == (
        report_pb2.VERDICT_VALID,
        f"SIGNATURE_LEVEL_{level.upper()}",
    )


def test_extending_and_then_changing_a_page(desk, minutes, tmp_path):
    home, archive = desk.home, tmp_path / "archive.pdf"
    (result,) = desk.client.sign_files("soft/company", [minutes], format="pdf")
    assert "at level lta" in home.cli("extend", result.output, "--level", "lta", "-o", archive).stdout
    assert pdfsig_accepts(tmp_path, archive.read_bytes())
    assert desk.client.verify(archive, offline=True).verdict == report_pb2.VERDICT_VALID

    archive.write_bytes(update(result.output.read_bytes(), {4: text_stream(b"Changed")}))
    tree = home.cli("verify", archive, status=1).stdout
    assert "PDF_CHANGED_AFTER_SIGNING" in tree
    assert f"Covers: the first {result.output.stat().st_size:,} of" in tree
    with pytest.raises(jitsuin.InvalidSignature):
        desk.client.add_signature("soft/company", archive)


def test_a_batch_has_a_result_each_and_one_pin_try(desk):
    def batch(pin, **options):
        sources = [document(), document()[:-40], document()]
        results = desk.client.sign_many("card/sign", sources, format="pdf", pin=pin, **options)
        return [
            found.error and found.error.reason for found in sorted(results, key=lambda found: found.index)
        ]

    desk.present()
    assert batch(SIGNING_PIN) == [None, "PDF_MALFORMED", None]
    card, sent = desk.present(), []
    for number in range(1, 5):
        intervene(card, VERIFY, lambda: sent.append(1), at=number)
    with pytest.raises(jitsuin.BadInput, match="seal"):
        batch("WRONG123", seal=b"not a picture")
    assert not sent
    with pytest.raises(jitsuin.PinError):
        batch("WRONG123")
    assert len(sent) == 1


def test_a_pipe_is_not_read_again_after_asking_for_the_pin(desk, tmp_path):
    desk.present()
    command = ("sign", "--key", "card/sign", "--format", "pdf", "-", "-o", tmp_path / "out.pdf")
    assert "only once" in desk.home.cli(*command, stdin=document(), status=5).stderr


def test_what_a_pdf_does_not_take_is_refused(desk, minutes):
    client, signed = desk.client, desk.client.sign("soft/company", minutes, format="pdf")
    assert "--attached applies" in desk.home.cli(*SIGN, minutes, "--attached", status=2).stderr
    for reason, attempt in (
        ("OPTION_NOT_APPLICABLE", lambda: client.sign("soft/company", minutes, format="pdf", seal_top=0)),
        ("OPTION_NOT_APPLICABLE", lambda: client.add_signature("soft/company", signed, counter_sign=True)),
        ("OPTION_NOT_APPLICABLE", lambda: client.verify(signed, minutes)),
        ("OPTION_NOT_APPLICABLE", lambda: client.extend(signed, "t", signature_id="Signature1")),
        ("LEVEL_UNSUPPORTED", lambda: client.sign("soft/company", minutes, format="pdf", level="xl")),
        ("FIELD_INVALID", lambda: client.sign("soft/company", {"a": signed, "b": signed}, format="pdf")),
        ("NOT_A_SIGNATURE", lambda: client.verify(minutes)),
    ):
        with pytest.raises(jitsuin.BadInput) as raised:
            attempt()
        assert raised.value.reason == reason


def test_a_certified_form_is_filled_in_and_sealed_from_a_scan(desk, tmp_path):
    home, signed = desk.home, tmp_path / "form.signed.pdf"
    (tmp_path / "form.pdf").write_bytes(order_form())
    (tmp_path / "seal.tif").write_bytes(seal_image("TIFF"))
    seal = ("--seal", "seal.tif", "--seal-left", "0", "--seal-top", "１cm", "--seal-width", "18mm")
    home.cli(*SIGN, "form.pdf", "--certify", "forms", *seal, cwd=tmp_path)
    shown = render(signed.read_bytes())
    assert [shown.getpixel(point) for point in ((7, 17), (11, 17))] == [(255, 0, 0), (255, 255, 255)]
    assert "PDF_ALREADY_SIGNED" in home.cli(*SIGN, signed, "--certify", "forms", "--json", status=2).stdout

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    data = signed.read_bytes()
    catalogue = latest(data, 1).replace(b"/Pages", b"/OutputIntents [<< /DestOutputProfile 50 0 R >>] /Pages")
    filled = {1: catalogue, 5: latest(data, 5).replace(b"(100)", b"(900)"), 50: stream(profile, b"/N 3")}
    signed.write_bytes(update(data, filled))
    assert "Revision 3: The field 'Amount' was filled in." in home.cli("verify", signed).stdout


def test_a_time_stamp_alone_is_reported_and_renewed(desk, pki, minutes, tmp_path):
    home, renewed = desk.home, tmp_path / "renewed.pdf"
    minutes.write_bytes(stamped_by_pyhanko(pki, document()))
    assert "Time-stamp 1 (document): VALID" in home.cli("verify", minutes).stdout
    assert "at level lta" in home.cli("extend", minutes, "--level", "lta", "-o", renewed).stdout
    report = home.cli("verify", renewed, "--offline", "--json").json
    assert (report["signatures"], [stamp["intact"] for stamp in report["timestamps"]]) == ([], [True, True])
    minutes.write_bytes(minutes.read_bytes().replace(b"Pay 100", b"Pay 900"))
    assert "TIMESTAMP_IMPRINT_MISMATCH" in home.cli("verify", minutes, status=1).stdout


@pytest.mark.parametrize("method", [("128", "--use-aes=n"), ("256",)], ids=["RC4", "AES"])
def test_a_password_comes_from_a_file(desk, minutes, tmp_path, method):
    home, signed, known = (
        desk.home,
        tmp_path / "議事録.signed.pdf",
        ("--password-file", tmp_path / "password"),
    )
    packed = rewritten(tmp_path, document(), "--object-streams=generate")
    minutes.write_bytes(b"\r\n" + encrypted(tmp_path, packed, *method, password="open sesame"))
    known[1].write_text("open sesame\n")
    assert "--password-file" in home.cli(*SIGN, minutes, status=2).stderr
    home.cli(*SIGN, minutes, *known)
    home.cli("sign", "--key", "soft/company", "--add-to", signed, "--force", *known)
    home.cli("extend", signed, "--level", "lta", "-o", signed, "--force", *known)
    assert len(home.cli("verify", signed, "--json", *known).json["signatures"]) == 2
    assert "sesame" not in str(home.audit())


def test_a_password_is_asked_for_at_a_terminal(desk, minutes, tmp_path):
    minutes.write_bytes(encrypted(tmp_path, document(), "256", password="open sesame"))
    for command, result in (
        ((*SIGN, minutes), "Wrote"),
        (("verify", tmp_path / "議事録.signed.pdf"), ": VALID"),
    ):
        terminal = desk.home.terminal(*command)
        terminal.expect("Password of ")
        terminal.sendline("open sesame")
        terminal.expect(result)
