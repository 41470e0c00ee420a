"""A PDF that was changed after signing, or is damaged, is never valid."""

import contextlib
import re
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.pdf_utils.writer import copy_into_new_writer
from pyhanko.sign.fields import SigFieldSpec, append_signature_field

from jitsuin_agent import pdf
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades.template import Template
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pdf.updates import Update
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.facts import StampKind
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_judges import (
    at_last,
    compressed_document,
    document,
    latest,
    page,
    render,
    sign,
    stream,
    text_stream,
    update,
    verify,
)
from support.pki import practice_pki

FIELD = b"<< /FT /Tx /T (Amount) /Subtype /Widget /Rect [0 0 90 20] /P 3 0 R /V (%s) >>"
ORIGINAL = document(
    catalogue=b"/AcroForm 6 0 R",
    page_entries=b"/Annots [5 0 R] /Thumb 7 0 R",
    more={5: FIELD % b"100", 6: b"<< /Fields [5 0 R] >>", 8: text_stream(b"Pay 900 yen")},
)
CHANGED = (Verdict.INVALID, {"PDF_CHANGED_AFTER_SIGNING"})
REPLACED = (Verdict.INVALID, {"PDF_CHANGED_AFTER_SIGNING", "PDF_SIGNATURE_REMOVED"})
MARKED = (Verdict.INDETERMINATE, {"PDF_MARKED_AFTER_SIGNING"})


@pytest.fixture(scope="module")
def signed_once():
    with practice_pki() as pki:
        yield pki, sign(pki, ORIGINAL)


def outcome(pki, data, number=0):
    report = verify(pki, data).signatures[number]
    return report.verdict, {problem.reason for problem in report.problems}


def with_widget(signed, entries, *, in_form=True):
    def extended(number):
        return latest(signed, number).replace(b"5 0 R", b"5 0 R 50 0 R")

    widget = b"<< /Type /Annot /P 3 0 R %s >>" % entries
    return update(signed, {3: extended(3), 50: widget} | ({6: extended(6)} if in_form else {}))


def with_entry(signed, number, kind):
    """An update whose cross-reference stream has one entry of this type."""
    previous = re.findall(rb"startxref\s+(\d+)", signed)[-1]
    entries = b"/Type /XRef /Size 91 /W [1 1 1] /Root 1 0 R /Index [%d 1] /Prev %s" % (number, previous)
    section = b"90 0 obj\n%s\nendobj\n" % stream(bytes([kind, 0, 0]), entries)
    return signed + section + b"startxref\n%d\n%%%%EOF\n" % len(signed)


def with_spare_catalogue(signed):
    pages = b"<< /Type /Pages /Kids [52 0 R] /Count 1 /MediaBox [0 0 595 842] >>"
    spare = {50: b"<< /Type /Catalog /Pages 51 0 R >>", 51: pages, 52: page().replace(b"4 0 R", b"8 0 R")}
    return update(signed, spare)


def with_two_ends(signed, ending):
    """`ending` is given the place of a harmless section, and of a stream that leads to other pages."""
    data = with_spare_catalogue(signed)
    other = at_last(with_entry(data, 80, 0), b"/Root 1", b"/Root 50").rpartition(b"startxref")[0]
    return update(other, {}).rpartition(b"startxref")[0] + ending % {b"ours": len(other), b"other": len(data)}


COVER = b"/Subtype /Widget /FT /Sig /T (Cover) /Rect [0 0 595 842] /AP << /N 8 0 R >>"
EDITS = {
    "text replaced": (lambda data: update(data, {4: text_stream(b"Pay 900 yen")}), CHANGED),
    "text freed": (lambda data: update(data, {4: None}), CHANGED),
    "hidden text shown": (
        lambda data: update(data, {3: latest(data, 3).replace(b"4 0 R", b"8 0 R")}),
        CHANGED,
    ),
    "hidden text listed in its place": (lambda data: update(data, {4: b"8 0 R"}), CHANGED),
    "missing object supplied": (lambda data: update(data, {7: stream(b"x")}), CHANGED),
    "page added": (
        lambda data: update(data, {2: latest(data, 2).replace(b"3 0 R", b"3 0 R 50 0 R"), 50: page()}),
        CHANGED,
    ),
    "another catalogue": (
        lambda data: update(
            data, {50: b"<< /Pages 2 0 R /AcroForm 6 0 R /OpenAction [3 0 R] >>"}, trailer=b"/Root 50 0 R"
        ),
        CHANGED,
    ),
    "unlisted object": (
        lambda data: update(data + b"4 0 obj\n%s\nendobj\n" % text_stream(b"Pay 900 yen"), {}),
        CHANGED,
    ),
    "key given twice": (
        lambda data: update(data, {3: latest(data, 3).removesuffix(b">>") + b"/Contents 8 0 R >>"}),
        CHANGED,
    ),
    "catalogue given twice": (lambda data: update(data, {}, trailer=b"/Root 1 0 R /Root 8 0 R"), CHANGED),
    "object listed twice": (
        lambda data: b"4 1\n0000000009 00000 n \n4 1\n".join(
            update(data, {4: latest(data, 4)}).rsplit(b"4 1\n", 1)
        ),
        CHANGED,
    ),
    "text replaced under another generation": (
        lambda data: at_last(
            at_last(update(data, {4: text_stream(b"Pay 900 yen")}), b"4 0 obj", b"4 1 obj"), b"0 n", b"1 n"
        ),
        CHANGED,
    ),
    "missing object supplied under another generation": (
        lambda data: at_last(
            at_last(update(data, {7: stream(b"x")}), b"7 0 obj", b"7 1 obj"), b"0 n", b"1 n"
        ),
        CHANGED,
    ),
    "text freed for good": (lambda data: at_last(update(data, {4: None}), b"00001 f", b"65535 f"), CHANGED),
    "text freed in a stream": (lambda data: with_entry(data, 4, 0), CHANGED),
    "text given an unknown type": (lambda data: with_entry(data, 4, 3), CHANGED),
    "unused number freed in a stream": (lambda data: with_entry(data, 80, 0), (Verdict.VALID, set())),
    "size reduced": (lambda data: at_last(update(data, {}), b"/Size ", b"/Size 4 /Was "), CHANGED),
    "second startxref": (
        lambda data: with_two_ends(data, b"startxref\n%(ours)d\n%%%%EOF\nstartxref %(other)d %%%%EOF\n"),
        REPLACED,
    ),
    "startxref with two numbers": (
        lambda data: with_two_ends(data, b"startxref %(other)d\n%(ours)d\n%%%%EOF\n"),
        REPLACED,
    ),
    "stray trailer": (
        lambda data: update(with_spare_catalogue(data) + b"trailer\n<< /Root 50 0 R >>\n", {}),
        CHANGED,
    ),
    "trailer without a catalogue": (lambda data: update(data, {}, trailer=b""), CHANGED),
    "rectangle that viewers complete": (
        lambda data: with_widget(data, COVER.replace(b"0 0 595 842", b"null null null null")),
        MARKED,
    ),
    "object written again": (lambda data: update(data, {4: latest(data, 4)}), (Verdict.VALID, set())),
    "old table reused": (lambda data: data + b"% more\n" + data[data.rindex(b"startxref") :], CHANGED),
    "bytes appended": (lambda data: data + b"more", CHANGED),
    "field filled": (lambda data: update(data, {5: FIELD % b"900"}), MARKED),
    "note added": (
        lambda data: with_widget(data, b"/Subtype /FreeText /Rect [0 0 9 9]", in_form=False),
        MARKED,
    ),
    "unsigned field over the page": (lambda data: with_widget(data, COVER), MARKED),
    "signature shown again over the page": (
        lambda data: with_widget(data, COVER + b" " + re.search(rb"/V \d+ 0 R", data)[0]),
        MARKED,
    ),
    "metadata": (
        lambda data: update(data, {50: b"<< /Title (New) >>"}, trailer=b"/Root 1 0 R /Info 50 0 R"),
        (Verdict.VALID, set()),
    ),
    "line end": (lambda data: data + b"\r\n", (Verdict.VALID, set())),
    "signed byte": (
        lambda data: data.replace(b"Pay 100", b"Pay 900"),
        (Verdict.INVALID, {"CONTENT_MISMATCH"}),
    ),
}


@pytest.mark.parametrize("name", EDITS)
def test_changes_after_signing(signed_once, name):
    pki, signed = signed_once
    edit, expected = EDITS[name]
    assert outcome(pki, edit(signed)) == expected


def test_a_later_signature_does_not_excuse_a_change(signed_once):
    pki, signed = signed_once
    again = sign(pki, update(signed, {4: text_stream(b"Pay 900 yen")}))
    assert [outcome(pki, again, number) for number in (0, 1)] == [CHANGED, (Verdict.VALID, set())]


def test_later_signers_may_use_fields_in_groups(signed_once):
    pki, data = signed_once
    for name in ("Board.Chair", "Board.Audit.First"):
        writer, output = IncrementalPdfFileWriter(BytesIO(data)), BytesIO()
        append_signature_field(writer, SigFieldSpec(name))
        writer.write(output)
        data = sign(pki, output.getvalue(), field_name=name)
    assert [found.verdict for found in verify(pki, data).signatures] == [Verdict.VALID] * 3


def test_a_group_may_not_bring_in_other_fields(signed_once):
    pki, signed = signed_once
    group = {
        6: latest(signed, 6).replace(b"5 0 R", b"5 0 R 50 0 R"),
        50: b"<< /T (Board) /Kids [51 0 R 52 0 R] >>",
        51: b"<< /FT /Sig /T (Chair) >>",
    }
    assert outcome(pki, update(signed, group | {52: FIELD % b"900"})) == MARKED


def stamped(pki, data, rectangle=None):
    change = Update(data)
    value = change.add_signature(
        change.add_field("Stamp", rectangle=rectangle), {"/SubFilter": "/ETSI.RFC3161"}
    )
    # It must not check its own work, which is meant to be wrong.
    change.history.entries.clear()
    return change.finish_signed(value, 4000, Hash.SHA256, lambda digest: pki.extender().stamp(digest).raw)


def test_a_time_stamp_may_not_draw_on_the_page(signed_once):
    pki, signed = signed_once
    assert outcome(pki, stamped(pki, signed)) == (Verdict.VALID, set())
    assert outcome(pki, stamped(pki, signed, [0, 0, 595, 842])) == MARKED


def test_every_document_time_stamp_is_checked(signed_once):
    pki, signed = signed_once
    (report,) = verify(pki, sign(pki, stamped(pki, document()))).signatures
    assert [(stamp.facts.kind, stamp.intact) for stamp in report.timestamps] == [(StampKind.CONTENT, True)]
    assert outcome(pki, stamped(pki, signed).replace(b"(Stamp)", b"(Stomp)")) == (
        Verdict.INVALID,
        {"TIMESTAMP_INVALID"},
    )


@pytest.mark.parametrize(
    "moved", [(1, 0, 0, 0), (0, -20, 0, 0), (0, 0, 20, -20), (0, 0, 0, -40), (0, 0, 0, 9)]
)
def test_a_byte_range_that_leaves_out_more_than_the_signature_is_invalid(pki, moved):
    signer, signed = pki.signer(), sign(pki)
    stated = re.search(rb"/ByteRange (\[[ \d]+\] *)", signed)
    old = [int(number) for number in re.findall(rb"\d+", stated[1])]
    new = [number + step for number, step in zip(old, moved, strict=True)]
    data = signed.replace(stated[1], (b"[%d %d %d %d]" % tuple(new)).ljust(len(stated[1])))
    template = Template(signer.chain, signer.public_key.signing_algorithm())
    named = data[new[0] : new[0] + new[1]] + data[new[2] : new[2] + new[3]]
    attributes = template.signed_attributes(Hash.SHA256.of(named), pki.clock())
    value = template.detached(template.signer_info(attributes, signer.sign(attributes, template.algorithm)))
    data = data[: old[1] + 1] + value.hex().encode().ljust(old[2] - old[1] - 2, b"0") + data[old[2] - 1 :]
    assert outcome(pki, data) == (Verdict.INVALID, {"PDF_BYTE_RANGE"})


@pytest.mark.parametrize(
    ("form", "of_this_pdf", "expected"),
    [
        ("/adbe.pkcs7.detached", False, (Verdict.INVALID, {"PDF_SIGNATURE_MALFORMED"})),
        ("/adbe.pkcs7.sha1", False, (Verdict.INVALID, {"CONTENT_MISMATCH", "WEAK_ALGORITHM_UNPROTECTED"})),
        ("/adbe.pkcs7.sha1", True, (Verdict.INDETERMINATE, {"WEAK_ALGORITHM_UNPROTECTED"})),
        ("/adbe.x509.rsa_sha1", True, (Verdict.INDETERMINATE, {"PDF_FORM_UNSUPPORTED"})),
    ],
)
def test_a_signature_with_content_of_its_own(pki, form, of_this_pdf, expected):
    signer, change = pki.signer(), Update(document())
    template = Template(signer.chain, signer.public_key.signing_algorithm())
    value = change.add_signature(change.add_field("Old"), {"/SubFilter": form})

    def attached(digest):
        content = digest.value if of_this_pdf else b"something else"
        attributes = template.signed_attributes(Hash.SHA256.of(content), pki.clock())
        info = template.signer_info(attributes, signer.sign(attributes, template.algorithm))
        envelope = template.attached(info, len(content))
        return envelope.head + content + envelope.tail

    assert outcome(pki, change.finish_signed(value, 8000, Hash.SHA1, attached)) == expected


def encrypted():
    writer, output = copy_into_new_writer(PdfFileReader(BytesIO(document()))), BytesIO()
    writer.encrypt("owner", "user")
    writer.write(output)
    return output.getvalue()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (encrypted(), "PDF_ENCRYPTED"),
        (b"", "PDF_MALFORMED"),
        (b"<html>", "PDF_MALFORMED"),
        (document()[:-30], "PDF_MALFORMED"),
        (document().replace(b"\n", b"\r\n\r\n"), "PDF_MALFORMED"),
        (document().replace(b"/Pages 2", b"/Pages 9"), "PDF_MALFORMED"),
        (compressed_document().replace(b"/Size 7 /W [1 2 1]", b"/Size 9999999999 /W [0 0 0]"), "TOO_LARGE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_encrypted_and_damaged_files_get_a_clear_error(pki, data, reason):
    for call in (lambda: sign(pki, data), lambda: pdf.gather(data)):
        with pytest.raises(BadInput) as caught:
            call()
        assert caught.value.reason == reason
        assert caught.value.message.isprintable()


def test_an_update_overwrites_no_object_when_the_stated_size_is_too_low(pki):
    signed = sign(pki, document().replace(b"/Size 5", b"/Size 3"))
    assert render(signed) == render(document())
    assert outcome(pki, signed) == (Verdict.VALID, set())


def test_an_update_supplies_no_missing_object(pki):
    twice = sign(pki, sign(pki, document(page_entries=b"/Thumb 10 0 R")))
    assert outcome(pki, twice) == (Verdict.VALID, set())
    with pytest.raises(BadInput, match="without changing") as caught:
        sign(pki, sign(pki, document(page_entries=b"/Thumb 5 0 R", more={5: b"[9  0 R]"})))
    assert "qpdf" not in caught.value.message


@pytest.fixture(scope="module")
def archived():
    with practice_pki() as pki:
        yield pki, sign(pki, compressed_document(), level=Level.LTA)


@settings(max_examples=100)
@given(data=st.data())
def test_a_changed_byte_gives_an_error_or_is_not_valid(archived, data):
    pki, signed = archived
    padding = [range(*found.span()) for found in re.finditer(rb"0{999,}", signed)]
    starts, ends = [0, *(span.stop for span in padding)], [*(span.start for span in padding), len(signed)]
    start, end = data.draw(st.sampled_from(list(zip(starts, ends, strict=True))))
    # Mostly the PDF's own syntax, which is at the start of each piece.
    place = data.draw(st.integers(start, min(start + 2000, end - 1)))
    byte = data.draw(st.sampled_from(b"09 /[<(\xff").filter(lambda byte: byte != signed[place]))
    changed = signed[:place] + bytes([byte]) + signed[place + 1 :]
    with contextlib.suppress(AgentError):
        report = verify(pki, changed, offline=True)
        # Damage to the last update can hide its time-stamp, which leaves the signature as it was before.
        assert report.verdict is not Verdict.VALID or report.signatures[0].facts.level is not Level.LTA
