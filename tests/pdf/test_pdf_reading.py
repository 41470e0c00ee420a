"""Files that viewers open without a word are signed, or the refusal says how to make them signable."""

import re
import shlex

import pytest

from jitsuin._disk.recognition import HEAD_SIZE, format_of
from jitsuin_agent import pdf
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.file import revision
from jitsuin_agent.pdf.file.objects import Damaged, Reference, write
from jitsuin_agent.pdf.file.parser import read_object
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import qpdf_accepts, rewritten, tagged_ledger
from support.pdf_judges import (
    at_last,
    compressed_document,
    document,
    page,
    pdfsig_accepts,
    render,
    seal_image,
    sign,
    stream,
    text_stream,
    update,
    verify,
)
from support.tools import run

MINCHO = "ＭＳ明朝".encode("cp932")
TEXT = b"BT /F1 24 Tf 72 700 Td (Pay 100 yen) Tj ET"


def with_startxref(data, change):
    return re.sub(rb"(?<=startxref\n)\d+", lambda found: b"%d" % (int(found[0]) + change), data)


SIGNABLE = {
    "Shift_JIS in a name": document(
        more={3: page().replace(b"/F1", b"/" + MINCHO), 4: stream(TEXT.replace(b"/F1", b"/" + MINCHO))}
    ),
    "UTF-8 and a bare # in a name": document(catalogue="/請求書#No 1".encode()),
    "bytes before the header": b"\xef\xbb\xbfHTTP/1.1 200 OK\r\n\r\n" + document(),
    "bytes before the header of streams": b"x" * 1000 + compressed_document(),
    "zeros after the end": document() + bytes(5000),
    "a page after the end": document() + b"<html>Downloaded</html>",
    "a huge reference": document(catalogue=b"/PieceInfo 5 0 R", more={5: b"[18446744073307448784 0 R]"}),
    "a broken object": document(catalogue=b"/Outlines 5 0 R", more={5: b"<< /First ) 0.0.1 /Last"}),
    "a title that never ends": at_last(
        document(more={5: b"<< /Title (a :( ) >>"}), b"/Root", b"/Info 5 0 R /Root"
    ),
    "a wrong length": document(more={4: stream(TEXT).replace(b"/Length 4", b"/Length 1")}),
    "an object at offset 0": re.sub(
        rb"5 1\n\d{10}", b"5 1\n0000000000", document(page_entries=b"/PieceInfo 5 0 R", more={5: b"1"})
    ),
    "a /Prev of 0": at_last(document(), b"/Root", b"/Prev 0 /Root"),
    "a startxref that is one out": with_startxref(document(), 1),
    "a repeated key": document(page_entries=b"/Rotate 0 /Rotate 90"),
    "a form that is an array": document(catalogue=b"/AcroForm []"),
    "fields that are a dictionary": document(catalogue=b"/AcroForm << /Fields << >> >>"),
    "a missing object, and a listed one written twice": update(
        compressed_document(hybrid=True), {1: b"<< /Type /Catalog /Pages 2 0 R /Outlines 78 0 R >>"}
    ),
    "an unknown escape": document(catalogue=b"/Lang (j\\a\\8)"),
}


@pytest.mark.parametrize("name", SIGNABLE)
def test_it_is_signed_twice_and_looks_as_before(pki, tmp_path, name):
    signed = sign(pki, sign(pki, SIGNABLE[name], level=Level.LT))
    assert verify(pki, signed).verdict is Verdict.VALID
    assert pdfsig_accepts(tmp_path, signed, 2)
    assert render(signed) == render(SIGNABLE[name])


@pytest.mark.parametrize(
    "options", [("--linearize",), ("--linearize", "--object-streams=generate"), ("--qdf",)]
)
def test_other_layouts_stay_sound(pki, tmp_path, options):
    signed = sign(pki, sign(pki, rewritten(tmp_path, tagged_ledger(2, 5), *options), level=Level.LTA))
    assert verify(pki, signed).verdict is Verdict.VALID
    assert qpdf_accepts(tmp_path, signed)


REPAIRABLE = {
    "a wrong startxref": with_startxref(document(), -60),
    "no startxref": document().rpartition(b"startxref")[0],
    "line ends converted": document().replace(b"\n", b"\r\n"),
    "a page that has moved": re.sub(rb"3 1\n\d{10}", b"3 1\n0000000015", document()),
    "a broken page": document(page_entries=b"/Rotate 0.0.0"),
    "a page written in place": document(
        more={2: b"<< /Type /Pages /Kids [%s] /Count 1 /MediaBox [0 0 595 842] >>" % page()}
    ),
}


@pytest.mark.parametrize("name", REPAIRABLE)
def test_the_advised_command_makes_it_signable(pki, tmp_path, name):
    with pytest.raises(BadInput) as caught:
        sign(pki, REPAIRABLE[name])
    (tmp_path / "FILE.pdf").write_bytes(REPAIRABLE[name])
    command = shlex.split(re.search("`(qpdf .*)`", caught.value.message)[1])
    run(*(tmp_path / word if word.endswith(".pdf") else word for word in command))
    assert pdfsig_accepts(tmp_path, sign(pki, (tmp_path / command[-1]).read_bytes()))


def test_a_unit_that_is_no_number_is_ignored(pki):
    pages = (document(page_entries=unit) for unit in (b"", b"/UserUnit /None"))
    plain, odd = (render(sign(pki, data, seal=pdf.Seal(seal_image()))) for data in pages)
    assert odd == plain != render(document())


def test_repair_is_never_advised_for_a_signed_file(pki):
    signed = sign(pki)
    for damaged in (signed[:-40], signed + b"9 0 obj\n<< /Cut", with_startxref(signed, -60)):
        with pytest.raises(BadInput, match="would destroy the signature") as caught:
            sign(pki, damaged)
        assert "qpdf" not in caught.value.message


def test_bytes_put_before_a_signed_file(pki):
    signed = sign(pki)
    assert verify(pki, b"\xef\xbb\xbf\r\n" + signed).verdict is Verdict.VALID
    assert verify(pki, b"Pay 900 yen\n" + signed).verdict is Verdict.INDETERMINATE
    assert verify(pki, b"\n" + signed.replace(b"Pay 100", b"Pay 900")).verdict is Verdict.INVALID
    assert pdf.extend(b"\n" + signed, Level.T, pki.extender()).startswith(signed)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"x" * 1024 + b"%PDF-1.7", "pdf"),
        (b"x" * 1025 + b"%PDF-1.7", "cades"),
        (b"0\x82\x10\x00\x06\x09%PDF-1.7", "cades"),
        (b"Content-Type: multipart/signed\n\n%PDF-1.7", "cades"),
        (b"<a>%PDF-1.7</a>", "xades"),
    ],
    ids=range(5),
)
def test_a_pdf_is_told_from_a_signature_that_holds_one(head, name):
    assert format_of(head[:HEAD_SIZE]) == name


def test_only_what_an_update_leads_to_is_read(pki, monkeypatch):
    original, read = tagged_ledger(pages=20, tags_per_page=100), []
    monkeypatch.setattr(revision, "read_object", lambda *place: read.append(1) or read_object(*place))
    signed = sign(pki, original)
    assert len(read) < 5
    twice = sign(pki, signed)
    read.clear()
    assert verify(pki, twice).verdict is Verdict.VALID
    assert len(read) < 3 * 20
    assert verify(pki, update(twice, {11: text_stream(b"Changed")})).verdict is Verdict.INVALID


@pytest.mark.parametrize(
    ("written", "value"),
    [
        (b"(a(b)\\051\\n\\\r\nc\\7)", b"a(b))\nc\7"),
        (b"<4 1\n4>", b"A@"),
        (b"/A#20#2f", "/A /"),
        (b"[1 %c\n0 R/N+1 true]", [Reference(1), "/N+1", True]),
        (b"<</A 1/A 1/B null>>", {"/A": 1, "/B": None}),
        (b"<</A 1 0 R 2 (endobj) 3 0 R>>", Damaged([Reference(1), Reference(3)])),
    ],
)
def test_objects_are_read_and_written_as_the_standard_has_them(written, value):
    found = read_object(written, 0)[0]
    assert (found, type(found)) == (value, type(value))
    assert isinstance(value, Damaged) or read_object(write(found), 0)[0] == value
