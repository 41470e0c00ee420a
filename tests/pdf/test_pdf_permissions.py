"""Certifications and locks decide what a fill-in or an annotation means for a signature."""

from io import BytesIO

import pytest
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.sign.fields import FieldMDPAction, FieldMDPSpec, MDPPerm, SigFieldSpec
from pyhanko.sign.validation import read_certification_data

from jitsuin_agent import pdf
from jitsuin_agent.errors import Unsuitable
from jitsuin_agent.pdf import Certification, Seal
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import (
    HELVETICA,
    WIDGET,
    drawing,
    order_form,
    pyhanko_statuses,
    qpdf_accepts,
    rewritten,
    signed_by_pyhanko,
    stamped_by_pyhanko,
)
from support.pdf_judges import at_last, latest, pdfsig_accepts, seal_image, sign, text_stream, update, verify
from support.pki import practice_pki

PERMITTED, MARKED = "PDF_CHANGED_AS_PERMITTED", "PDF_MARKED_AFTER_SIGNING"
FORBIDDEN, CHANGED = "PDF_CHANGES_FORBIDDEN", "PDF_CHANGED_AFTER_SIGNING"
NOTE = b"<< /Type /Annot /Subtype /Square /Rect [72 690 272 730] /IC [1 1 1] %s >>"


def edit(number, old, new, more=None):
    return lambda data: update(data, {number: at_last(latest(data, number), old, new)} | (more or {}))


def annotated(entries=b""):
    return edit(3, b"/Annots [", b"/Annots [50 0 R ", {50: NOTE % entries})


def with_field(data):
    shown = edit(3, b"/Annots [", b"/Annots [50 0 R ", {50: WIDGET % b"/T (Fee) /Rect [0 0 90 20] /V (9)"})(
        data
    )
    return edit(6, b"/Fields [", b"/Fields [50 0 R ")(shown)


fill_amount = edit(5, b"(100)", b"(900) /AP << /N 40 0 R >>", {40: drawing(b"")})
fill_name = edit(8, b"/T", b"/V (Hanako) /T")

# What each gives with no certification, and with no-changes, forms and annotations.
CHANGES = {
    "fill-in": (fill_amount, [MARKED, FORBIDDEN, PERMITTED, PERMITTED]),
    "value for a group": (edit(7, b"/T", b"/V (Hanako) /T"), [MARKED, FORBIDDEN, PERMITTED, PERMITTED]),
    "annotation": (annotated(), [MARKED, FORBIDDEN, FORBIDDEN, PERMITTED]),
    "annotation with a script": (
        annotated(b"/AA << /PO << /S /JavaScript /JS (x) >> >>"),
        [MARKED, FORBIDDEN, FORBIDDEN, MARKED],
    ),
    "field added": (with_field, [MARKED, *[FORBIDDEN] * 3]),
    "field moved": (edit(5, b"600 272 640", b"690 272 730"), [MARKED, *[FORBIDDEN] * 3]),
    "field taken off the page": (edit(3, b"5 0 R", b""), [MARKED, *[FORBIDDEN] * 3]),
    "field hidden": (edit(5, b"/F 4", b"/F 6"), [MARKED, FORBIDDEN, MARKED, MARKED]),
    "field made read-only": (edit(5, b"/F 4", b"/F 132 /Ff 1"), [None] * 4),
    "field made a password too": (edit(5, b"/F 4", b"/F 4 /Ff 8193"), [MARKED, FORBIDDEN, MARKED, MARKED]),
    "font of the form": (
        lambda data: update(data, {10: HELVETICA % b"/Encoding << /Differences [49 /nine] >>"}),
        [MARKED, FORBIDDEN, PERMITTED, PERMITTED],
    ),
    "page changed beside a fill-in": (
        lambda data: update(fill_amount(data), {4: text_stream(b"Pay 900 yen")}),
        [CHANGED] * 4,
    ),
}


@pytest.fixture(scope="module")
def certified():
    with practice_pki() as pki:
        yield pki, [sign(pki, order_form(), certify=level) for level in (None, *Certification)]


def reason(pki, data, number=0):
    """Its one problem, or else the warning of a permitted change."""
    report = verify(pki, data).signatures[number]
    (found,) = (
        [p.reason for p in report.problems]
        or [f.reason for f in report.findings if f.reason == PERMITTED]
        or [None]
    )
    assert report.verdict is {
        MARKED: Verdict.INDETERMINATE,
        PERMITTED: Verdict.VALID,
        None: Verdict.VALID,
    }.get(found, Verdict.INVALID)
    return found


@pytest.mark.parametrize("name", CHANGES)
def test_each_change_under_each_certification(certified, name):
    pki, files = certified
    change, expected = CHANGES[name]
    assert [reason(pki, change(signed)) for signed in files] == expected


@pytest.mark.parametrize("level", Certification)
def test_others_read_our_certification(certified, tmp_path, level):
    pki, files = certified
    signed = pdf.extend(files[level], Level.LTA, pki.extender())
    (status,) = pyhanko_statuses(pki, signed)
    assert status.bottom_line
    assert read_certification_data(PdfFileReader(BytesIO(signed))).permission is MDPPerm(level)
    assert verify(pki, signed).verdict is Verdict.VALID
    assert pdfsig_accepts(tmp_path, signed)
    assert qpdf_accepts(tmp_path, signed)


def test_the_warning_says_what_changed_and_in_which_revision(certified):
    pki, files = certified
    passed_on = sign(pki, fill_amount(files[Certification.ANNOTATIONS]), field_name="Seller")
    first, second = verify(pki, fill_name(annotated()(passed_on))).signatures[:2]
    assert "Revision 3: The field 'Amount' was filled in." in first.findings[0].message
    assert second.findings[0].message.endswith(
        "signing. Revision 5: An annotation of the type 'Square' was added. "
        "Revision 6: The field 'Buyer.Name' was filled in."
    )


def test_a_linearized_file_is_one_revision(pki, tmp_path):
    signed = sign(pki, rewritten(tmp_path, order_form(), "--linearize"), certify=Certification.FORMS)
    number = int(signed[: signed.index(b"(Amount)")].rpartition(b" 0 obj")[0].split()[-1])
    root = signed.rpartition(b"/Root")[2].partition(b"\n")[0]
    filled = update(
        signed, {number: latest(signed, number).replace(b"(100)", b"(9)")}, trailer=b"/Root" + root
    )
    assert "Revision 3: The field 'Amount'" in verify(pki, filled).signatures[0].findings[0].message


def test_a_fill_in_may_not_redraw_the_page_or_a_seal(pki):
    shared = {
        3: b"<< /Type /Page /Parent 2 0 R /Contents 11 0 R /Annots [5 0 R 8 0 R 9 0 R] >>",
        5: WIDGET % b"/T (Amount) /Rect [72 600 272 640] /AP << /N 11 0 R >>",
        11: drawing(b"0 0 9 9 re f"),
    }
    signed = sign(pki, order_form(more=shared), certify=Certification.FORMS, field_name="Seller")
    assert reason(pki, update(signed, {11: drawing(b"0 0 595 842 re f")})) == CHANGED
    assert reason(pki, edit(9, b"/T ", b"/AP << /N 11 0 R >> /T ")(signed)) == FORBIDDEN


def test_only_the_first_signature_certifies(pki, monkeypatch):
    monkeypatch.setattr("jitsuin_agent.pdf.signing._require_permission", lambda *_: None)
    monkeypatch.setattr("jitsuin_agent.pdf.updates.changes_between", lambda *_: [])
    late = fill_amount(sign(pki, sign(pki, order_form()), certify=Certification.ANNOTATIONS))
    assert [reason(pki, late, number) for number in (0, 1)] == [CHANGED, MARKED]


@pytest.mark.parametrize(
    ("action", "names", "expected"),
    [
        (FieldMDPAction.ALL, None, [FORBIDDEN, FORBIDDEN]),
        (FieldMDPAction.INCLUDE, ["Amount", "Name"], [FORBIDDEN, PERMITTED]),
        (FieldMDPAction.INCLUDE, ["Buyer"], [PERMITTED, FORBIDDEN]),
        (FieldMDPAction.EXCLUDE, ["Buyer.Name"], [FORBIDDEN, PERMITTED]),
    ],
)
def test_a_later_signer_locks_fields(certified, tmp_path, action, names, expected):
    pki, files = certified
    lock = SigFieldSpec("Theirs", field_mdp_spec=FieldMDPSpec(action, names))
    locked = signed_by_pyhanko(pki, tmp_path, files[Certification.FORMS], lock)
    assert [reason(pki, fill(locked), 1) for fill in (fill_amount, fill_name)] == expected
    assert verify(pki, sign(pki, locked)).verdict is Verdict.VALID


def test_a_lock_forbids_and_never_permits(pki, tmp_path):
    spec = FieldMDPSpec(FieldMDPAction.INCLUDE, ["Amount", "Seller"])
    lock = SigFieldSpec("Theirs", field_mdp_spec=spec, doc_mdp_update_value=MDPPerm.FILL_FORMS)
    locked = signed_by_pyhanko(pki, tmp_path, order_form(), lock)
    changes = (fill_amount, fill_name, annotated())
    assert [reason(pki, change(locked)) for change in changes] == [FORBIDDEN, MARKED, FORBIDDEN]
    with pytest.raises(Unsuitable, match="locked the field 'Seller'"):
        sign(pki, locked, field_name="Seller")


def test_a_signed_or_stamped_file_cannot_be_certified(certified):
    pki, files = certified
    for signed in (files[0], stamped_by_pyhanko(pki, order_form())):
        with pytest.raises(Unsuitable, match="must be the first signature"):
            sign(pki, signed, certify=Certification.FORMS)


def test_a_certified_form_takes_a_seal_in_its_empty_field(certified):
    pki, files = certified
    signed = sign(pki, files[Certification.FORMS], field_name="Seller", seal=Seal(seal_image()))
    assert verify(pki, signed).verdict is Verdict.VALID
    assert [status.bottom_line for status in pyhanko_statuses(pki, signed)] == [True, True]


@pytest.mark.parametrize(
    "removal", [edit(1, b"/AcroForm", b"/Was"), edit(9, b"/V", b"/Was"), edit(6, b" 9 0 R", b""), None]
)
def test_a_removed_signature_is_reported(pki, removal):
    signed = sign(pki, order_form(), field_name="Seller")
    if removal is None:
        # A whole new set of objects, which owes nothing to the signed ones.
        removed = at_last(
            update(signed, {n: latest(order_form(), n) for n in range(1, 11)}), b"/Prev", b"/Was"
        )
    else:
        removed = removal(signed)
    (report,) = verify(pki, removed).signatures
    assert (report.verdict, report.intact, report.facts.identifier) == (Verdict.INVALID, True, "Seller")
    assert "PDF_SIGNATURE_REMOVED" in {problem.reason for problem in report.problems}
