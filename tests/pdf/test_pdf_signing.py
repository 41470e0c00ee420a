"""What we sign, pdfsig, pyHanko's own validator and ours accept."""

import re
from io import BytesIO

import pytest
from asn1crypto import x509
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.sign import signers
from pyhanko.sign.fields import MDPPerm, SigFieldSpec
from pyhanko.sign.validation import DocumentSecurityStore, validate_pdf_signature, validate_pdf_timestamp
from pyhanko_certvalidator import ValidationContext

from jitsuin_agent import pdf
from jitsuin_agent.algorithms import Hash, KeyType
from jitsuin_agent.errors import AgentError, BadInput, Indeterminate, InvalidSignature, Unsuitable
from jitsuin_agent.pdf import Seal, signing
from jitsuin_agent.pdf.file.objects import Verbatim
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import PdfClaims, Properties, SignaturePolicy
from jitsuin_agent.pki.validation.facts import StampKind
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import Stamper, signed_by_pyhanko
from support.pdf_judges import (
    compressed_document,
    document,
    latest,
    pdfsig,
    pdfsig_accepts,
    render,
    seal_image,
    sign,
    update,
    verify,
)
from support.tools import run

YEAR = 365
RED, WHITE = (255, 0, 0), (255, 255, 255)
WITH_FIELD = document(
    catalogue=b"/AcroForm << /Fields [5 0 R] >>",
    page_entries=b"/Annots [5 0 R]",
    more={5: b"<< /FT /Sig /T (Buyer) /Type /Annot /Subtype /Widget /P 3 0 R /Rect [72 72 144 144] /F 4 >>"},
)


def test_the_default_is_the_form_that_the_registry_asks_for(pki, tmp_path):
    original = document()
    signed = sign(pki, original, pki.signer("法務 太郎"), reason="承認 (a)\\", location="東京")

    assert signed.startswith(original)
    (embedded,) = PdfFileReader(BytesIO(signed)).embedded_signatures
    found = embedded.sig_object
    assert [found[key] for key in ("/SubFilter", "/Name", "/Reason", "/Location", "/M")] == [
        "/adbe.pkcs7.detached",
        "法務 太郎",
        "承認 (a)\\",
        "東京",
        f"D:{pki.clock():%Y%m%d%H%M%S}Z",
    ]
    (said,) = pdfsig(tmp_path, signed)
    assert "Total document signed" in said
    assert "Signature is Valid." in said
    assert not pdfsig_accepts(tmp_path, signed.replace(b"Pay 100", b"Pay 900"))


@pytest.mark.parametrize("level", [Level.BES, Level.T, Level.LT, Level.LTA])
@pytest.mark.parametrize("key_type", [KeyType.RSA2048, KeyType.P256])
def test_each_pades_level(pki, tmp_path, level, key_type):
    signed = sign(pki, signer=pki.signer(key_type=key_type), level=level, pades=True)

    report = verify(pki, signed, offline=level.has_values)
    (facts,) = (found.facts for found in report.signatures)
    assert (report.verdict, facts.level, facts.claimed_time) == (Verdict.VALID, level, pki.clock())
    assert pdfsig_accepts(tmp_path, signed)
    reader, root = PdfFileReader(BytesIO(signed)), x509.Certificate.load(pki.root.certificate.raw)
    (theirs,) = reader.embedded_regular_signatures
    assert theirs.sig_object["/SubFilter"] == "/ETSI.CAdES.detached"
    assert (
        not cms.SignedData.read(theirs.pkcs7_content, allow_trailing=True).signers[0].signed(cms.SIGNING_TIME)
    )
    assert validate_pdf_signature(theirs, ValidationContext(trust_roots=[root])).bottom_line
    stamps = reader.embedded_timestamp_signatures
    trusted = [
        validate_pdf_timestamp(stamp, ValidationContext(trust_roots=[root])).trusted for stamp in stamps
    ]
    assert trusted == [True] * level.is_archive


@pytest.mark.parametrize(
    "original",
    [document(), document().rstrip(), compressed_document(), compressed_document(hybrid=True), WITH_FIELD],
    ids=["table", "no-line-end", "streams", "hybrid", "form"],
)
def test_earlier_signatures_stay_valid(pki, tmp_path, original):
    once = sign(pki, original, level=Level.LTA)
    twice = sign(pki, once, pki.signer("Second", key_type=KeyType.P384), seal=Seal(seal_image()))

    assert twice.startswith(once)
    report = verify(pki, twice)
    assert [(found.verdict, found.facts.level) for found in report.signatures] == [
        (Verdict.VALID, Level.LTA),
        (Verdict.VALID, Level.BES),
    ]
    assert [[note.reason for note in found.findings] for found in report.signatures] == [
        ["PDF_UPDATED_AFTER_SIGNING"],
        [],
    ]
    assert pdfsig_accepts(tmp_path, twice, 2)


def test_a_pdf_from_another_writer_and_signer_is_signed_and_archived(pki, tmp_path):
    rewritten = run("pdftocairo", "-pdf", "-", "-", stdin=document()).stdout
    signed = signed_by_pyhanko(pki, tmp_path, sign(pki, rewritten))
    pki.clock.advance(minutes=1)
    archived = pdf.extend(signed, Level.LTA, pki.extender())

    report = verify(pki, archived, offline=True)
    assert [(found.verdict, found.facts.level) for found in report.signatures] == [
        (Verdict.VALID, Level.LTA)
    ] * 2
    assert pdfsig_accepts(tmp_path, archived, 2)


@pytest.mark.parametrize(
    "original",
    [
        document(),
        compressed_document(),
        WITH_FIELD,
        document(
            catalogue=b"/Lang <FEFF006A0061>", page_entries=b"/CropBox [0.0 0.0 500.0 800.5] /Rotate 0.0"
        ),
    ],
    ids=["table", "streams", "form", "respelt"],
)
def test_what_pyhanko_adds_leaves_a_signature_valid(pki, tmp_path, original):
    seal = SigFieldSpec("Theirs", box=(300, 72, 500, 144))
    output = BytesIO(signed_by_pyhanko(pki, tmp_path, sign(pki, original), seal))
    root = x509.Certificate.load(pki.root.certificate.raw)
    DocumentSecurityStore.add_dss(output, None, certs=[root])
    stamped = signers.PdfTimeStamper(Stamper(pki)).timestamp_pdf(IncrementalPdfFileWriter(output), "sha256")

    report = verify(pki, stamped.getvalue())
    assert [(found.verdict, len(found.timestamps)) for found in report.signatures] == [(Verdict.VALID, 1)] * 2


def test_what_another_signer_states_is_reported(pki, tmp_path):
    stated = {"name": "法務 花子", "reason": "承認 (a)\\", "location": "Zürich", "contact_info": "x" * 1001}
    first, second = pdf.gather(signed_by_pyhanko(pki, tmp_path, sign(pki, name="First"), **stated))
    assert first.pdf_claims == PdfClaims("First")
    assert second.pdf_claims == PdfClaims("法務 花子", "承認 (a)\\", "Zürich", "x" * 1000 + "…")


def test_only_what_was_signed_is_reported_as_stated(pki):
    signed = sign(pki, name="First", reason="Refused", pades=True)
    number = int(re.search(rb"/V (\d+) 0 R", signed)[1])
    forged = re.sub(rb"/M \(D\S{4}\d{4}", b"/Location (Nara) /M (D:1999", latest(signed, number))
    assert b"Nara" in forged
    (facts,) = pdf.gather(update(signed, {number: forged.replace(b"Refused", b"Granted")}))
    assert (facts.pdf_claims, facts.claimed_time) == (PdfClaims("First", "Refused"), pki.clock())
    assert pdf.gather(signed.replace(b"Refused", b"Granted"))[0].pdf_claims == PdfClaims()


@pytest.mark.parametrize(
    ("value", "text"),
    [(b"<FEFF5370D800>", "印\ufffd"), (b"<EFBBBFE58DB0>", "印"), (b"/Name", ""), (b"[(a)]", ""), (b"1", "")],
)
def test_a_stated_text_of_any_form_is_read(pki, monkeypatch, value, text):
    monkeypatch.setattr(signing, "write_text", lambda _: Verbatim(value))
    monkeypatch.setattr(signing, "write_time", lambda _: Verbatim(value))
    (report,) = verify(pki, sign(pki, reason="odd")).signatures
    assert (report.verdict, report.facts.pdf_claims.reason) == (Verdict.VALID, text)


def test_a_reason_beside_a_commitment_is_warned_of_in_pades(pki):
    for pades, expected in ((True, ["PDF_REASON_NOT_PADES"]), (False, [])):
        options = pdf.SignOptions(
            pades=pades, reason="承認", properties=Properties(commitments=("approval",))
        )
        assert [
            f.reason for f in pdf.sign(document(), pki.signer(), options, pki.clock()).findings
        ] == expected


def test_signed_properties(pki):
    policy = SignaturePolicy("1.2.392.1", Hash.SHA256.of(b"policy"))
    asked = Properties(policy=policy, commitments=("approval",), claimed_roles=("代表取締役",))
    (report,) = verify(pki, sign(pki, properties=asked, pades=True)).signatures
    assert (report.verdict, report.facts.level, report.facts.properties) == (Verdict.VALID, Level.EPES, asked)


@pytest.mark.parametrize("turn", [0, 90, 180, 270])
def test_a_seal_is_upright_and_where_it_was_asked_for(pki, turn):
    original = document(page_entries=b"/Rotate %d /CropBox [20 30 500 600]" % turn)
    shown = render(sign(pki, original, seal=Seal(seal_image(), page=-1, left=100, top=40, width=40)))
    assert [shown.getpixel(point) for point in ((103, 43), (117, 57))] == [RED, RED]
    assert {shown.getpixel(point) for point in ((97, 50), (110, 37), (130, 50), (110, 70))} == {WHITE}


@pytest.mark.parametrize("form", ["PNG", "JPEG", "GIF", "BMP"])
def test_a_seal_fills_a_prepared_field(pki, form):
    signed = sign(pki, sign(pki, WITH_FIELD), field_name="Buyer", seal=Seal(seal_image(form)))
    report = verify(pki, signed)
    assert (report.verdict, [found.facts.identifier for found in report.signatures]) == (
        Verdict.VALID,
        ["Signature1", "Buyer"],
    )
    red, green, _ = render(signed).getpixel((30, 251))
    assert red > 200 > 50 > green


def test_extending_step_by_step(pki):
    signed = sign(pki, pades=True)
    for level in (Level.T, Level.LT, Level.LTA):
        pki.clock.advance(minutes=1)
        extended = pdf.extend(signed, level, pki.extender())
        report = verify(pki, extended)
        assert (report.verdict, report.signatures[0].facts.level) == (Verdict.VALID, level)
        assert extended.startswith(signed)
        signed = extended
    with pytest.raises(InvalidSignature):
        pdf.extend(signed.replace(b"Pay 100", b"Pay 900"), Level.LTA, pki.extender())
    with pytest.raises(BadInput, match="no signature"):
        pdf.extend(document(), Level.T, pki.extender())


def test_an_archive_renewed_in_time_outlives_the_signer_and_the_first_tsa(pki):
    signed = sign(pki, level=Level.LTA)
    pki.clock.advance(days=4 * YEAR)
    pki.tsa = pki.new_tsa()
    renewed = pdf.extend(signed, Level.LTA, pki.extender())
    pki.clock.advance(days=3 * YEAR)

    (report,) = verify(pki, renewed, offline=True, data=pki.current_crls()).signatures
    assert report.verdict is Verdict.VALID
    assert [stamp.facts.kind for stamp in report.timestamps] == [
        StampKind.SIGNATURE,
        *[StampKind.DOCUMENT] * 2,
    ]
    assert verify(pki, signed).verdict is not Verdict.VALID
    with pytest.raises((Indeterminate, InvalidSignature)):
        pdf.extend(signed, Level.LTA, pki.extender())


@pytest.mark.parametrize(("level", "verdict"), [(Level.BES, Verdict.INVALID), (Level.T, Verdict.VALID)])
def test_revocation_counts_unless_a_time_stamp_came_first(pki, level, verdict):
    signer = pki.signer()
    signed = sign(pki, signer=signer, level=level)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    pki.clock.advance(days=1)
    assert verify(pki, signed).verdict is verdict


def test_a_certification_that_forbids_changes_is_respected(pki, tmp_path, monkeypatch):
    locked = signed_by_pyhanko(pki, tmp_path, document(), certify=True, docmdp_permissions=MDPPerm.NO_CHANGES)
    with pytest.raises(Unsuitable, match="forbids any change"):
        sign(pki, locked)
    assert verify(pki, pdf.extend(locked, Level.LTA, pki.extender())).verdict is Verdict.VALID
    with monkeypatch.context() as careless:
        careless.setattr(signing, "_require_permission", lambda *_: None)
        signed_anyway = sign(pki, locked)
    assert [p.reason for p in verify(pki, signed_anyway).signatures[0].problems] == ["PDF_CHANGES_FORBIDDEN"]

    number = int(re.search(rb"/V (\d+) 0 R", locked)[1])
    unlocked = update(locked, {number: latest(locked, number).replace(b"/Reference", b"/Was")})
    assert verify(pki, unlocked).verdict is Verdict.INVALID

    open_to_signing = signed_by_pyhanko(pki, tmp_path, document(), certify=True)
    assert verify(pki, sign(pki, open_to_signing)).verdict is Verdict.VALID
    with pytest.raises(Unsuitable, match="forbids a new seal"):
        sign(pki, open_to_signing, seal=Seal(seal_image()))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"level": Level.XL}, "LEVEL_UNSUPPORTED"),
        ({"name": "\udc80"}, "PDF_OPTION_CONFLICT"),
        ({"properties": Properties(content_timestamp=True)}, "PDF_OPTION_CONFLICT"),
        ({"field_name": "Signature1"}, "PDF_FIELD_INVALID"),
        ({"field_name": "a.b"}, "PDF_FIELD_INVALID"),
        ({"seal": Seal(b"not an image")}, "PDF_SEAL_INVALID"),
        ({"seal": Seal(seal_image()[:60])}, "PDF_SEAL_INVALID"),
        ({"seal": Seal(seal_image(), page=2)}, "PDF_SEAL_INVALID"),
        ({"seal": Seal(seal_image(), left=200)}, "PDF_SEAL_INVALID"),
        ({"seal": Seal(seal_image(), width=float("nan"))}, "PDF_SEAL_INVALID"),
    ],
)
def test_bad_options_are_refused(pki, options, reason):
    with pytest.raises(AgentError) as caught:
        sign(pki, sign(pki), **options)
    assert caught.value.reason == reason
