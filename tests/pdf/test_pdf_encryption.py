"""Encrypted PDFs are signed, verified and extended, and stay as qpdf or pyHanko encrypted them."""

from io import BytesIO

import pytest
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.pdf_utils.writer import copy_into_new_writer

from jitsuin_agent import pdf
from jitsuin_agent.errors import BadInput, Unsuitable
from jitsuin_agent.pdf.file.encryption import _rc4
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import (
    encrypted,
    order_form,
    pyhanko_statuses,
    qpdf_accepts,
    rewritten,
    signed_by_pyhanko,
    stamped_by_pyhanko,
)
from support.pdf_judges import at_last, document, pdfsig_accepts, render, seal_image, sign, verify
from support.tools import run

METHODS = {
    "RC4-40": ("40",),
    "RC4-128": ("128", "--use-aes=n"),
    "RC4-128 as a crypt filter": ("128", "--use-aes=n", "--force-V4"),
    "AES-128": ("128", "--use-aes=y", "--print=none"),
    "AES-128 with clear metadata": ("128", "--use-aes=y", "--cleartext-metadata"),
    "AES-256 of Acrobat 9": ("256", "--force-R5"),
    "AES-256": ("256", "--extract=n"),
}


def security(folder, data):
    (folder / "shown.pdf").write_bytes(data)
    return run("qpdf", "--show-encryption", folder / "shown.pdf").stdout


@pytest.mark.parametrize("method", METHODS)
def test_each_method(pki, tmp_path, method):
    original = encrypted(
        tmp_path, rewritten(tmp_path, order_form(), "--object-streams=generate"), *METHODS[method]
    )
    once = sign(pki, original, reason="Confidential", seal=pdf.Seal(seal_image(), left=100, top=10))
    signed = pdf.extend(sign(pki, once, field_name="Seller"), Level.LTA, pki.extender())

    report = verify(pki, signed, offline=True)
    assert [(found.verdict, found.facts.level) for found in report.signatures] == [
        (Verdict.VALID, Level.LTA)
    ] * 2
    assert report.signatures[0].facts.pdf_claims.reason == "Confidential"
    assert b"Confidential" not in signed
    assert pki.root.certificate.raw not in signed
    assert security(tmp_path, signed) == security(tmp_path, original)
    assert qpdf_accepts(tmp_path, signed)
    assert pdfsig_accepts(tmp_path, signed, 2)
    assert render(signed).getpixel((104, 14)) == (255, 0, 0)


def test_a_gazette_is_verified_and_renewed_though_it_forbids_all_changes(pki, tmp_path):
    locked = encrypted(tmp_path, document(), "256", "--modify=none")
    issue = stamped_by_pyhanko(pki, signed_by_pyhanko(pki, tmp_path, locked))
    assert verify(pki, issue).verdict is Verdict.VALID
    renewed = pdf.extend(issue, Level.LTA, pki.extender())
    assert verify(pki, renewed, offline=True).verdict is Verdict.VALID
    assert pyhanko_statuses(pki, renewed)[0].bottom_line


def test_permissions_decide_about_signing(pki, tmp_path):
    def warnings(data, **options):
        signed = pdf.sign(data, pki.signer(), pdf.SignOptions(**options), pki.clock())
        return [finding.reason for finding in signed.findings]

    locked = encrypted(tmp_path, order_form(), "256", "--modify=none")
    with pytest.raises(Unsuitable, match="permissions forbid signing"):
        warnings(locked)
    assert warnings(locked, password="owner") == []
    for_filling_in = encrypted(tmp_path, order_form(), "256", "--modify=form")
    assert warnings(for_filling_in, field_name="Seller") == []
    assert warnings(for_filling_in) == ["PDF_FIELD_NOT_PERMITTED"]


@pytest.mark.parametrize(
    ("method", "password"), [("RC4-40", "user"), ("AES-128", "clé"), ("AES-256", "合言葉")]
)
def test_a_password(pki, tmp_path, method, password):
    original = encrypted(tmp_path, document(), *METHODS[method], password=password)
    signed = sign(pki, original, password=password, level=Level.LT)
    assert pyhanko_statuses(pki, signed, password)[0].bottom_line
    for known in (password, "owner"):
        assert pki.validator().validate(pdf.gather(signed, password=known)).verdict is Verdict.VALID
    for given, reason in (("", "PDF_ENCRYPTED"), ("guess", "PDF_PASSWORD_WRONG")):
        with pytest.raises(BadInput) as caught:
            pdf.gather(signed, password=given)
        assert (caught.value.reason, caught.value.field) == (reason, "password")


@pytest.mark.parametrize("level", [Level.BES, Level.T, Level.LT, Level.LTA])
def test_a_file_with_a_mac_gets_a_new_one(pki, level):
    writer, output = copy_into_new_writer(PdfFileReader(BytesIO(document()))), BytesIO()
    writer.encrypt("owner", "", pdf_mac=True)
    writer.write(output)
    signed = sign(pki, output.getvalue(), level=level)
    for result in (signed, pdf.extend(signed, Level.T, pki.extender())):
        assert verify(pki, result).verdict is Verdict.VALID
        assert PdfFileReader(BytesIO(result)).decrypt("").mac_status.name == "SUCCESSFUL"


@pytest.mark.parametrize("edit", [(b"/Encrypt", b"/Encrapt"), (b"/ID [<", b"/ID [<00")])
def test_an_update_that_changes_the_key_is_a_change(pki, tmp_path, edit):
    signed = sign(pki, encrypted(tmp_path, document(), "128", "--use-aes=y"))
    changed = at_last(pdf.extend(signed, Level.LT, pki.extender()), *edit)
    assert "PDF_CHANGED_AFTER_SIGNING" in {
        problem.reason for problem in verify(pki, changed).signatures[0].problems
    }


def test_an_update_may_change_the_id_where_the_key_does_not_depend_on_it(pki, tmp_path):
    extended = pdf.extend(
        sign(pki, encrypted(tmp_path, document(), "256"), level=Level.T), Level.LT, pki.extender()
    )
    assert verify(pki, at_last(extended, b"/ID [<", b"/ID [<00")).verdict is Verdict.VALID


def test_another_handler_is_named(pki, tmp_path):
    with pytest.raises(BadInput, match="for certain recipients"):
        sign(pki, encrypted(tmp_path, document(), "256").replace(b"/Standard", b"/PubSec  "))


def test_rc4_under_a_key_of_any_length():
    """RC4 repeats its key, so 32 bits, which the library refuses, give the stream of those bits twice."""
    data = bytes(range(256)) * 3
    assert _rc4(b"seal", data) == _rc4(b"sealseal", data) != data
