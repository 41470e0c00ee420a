"""Updates that look harmless and make poppler show something else. None leaves a signature valid."""

import base64
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.pdf.changes import syntax
from jitsuin_agent.pdf.fields import read_store
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_judges import (
    FONT,
    at_last,
    document,
    latest,
    objects,
    packed_update,
    page,
    sign,
    stream,
    text_stream,
    update,
    verify,
)
from support.tools import run

TEXT, OTHER = b"BT /F1 24 Tf 72 700 Td (Pay 100 yen) Tj ET", text_stream(b"Pay 900 yen")
HELVETICA = b"<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica %s >>"
WIDGET = b"/Type /Annot /Subtype /Widget /F 4 /P 3 0 R /Rect [72 600 272 640]"
UNSEEN = b"<< /Type /Annot /Subtype /Widget /FT /Sig /T (Later) /Rect [0 0 0 0] %s >>"


def drawing(content, entries=b"/BBox [0 0 595 842]"):
    return stream(
        content, b"/Subtype /Form /Resources << /Font << /F1 %s >> >> %s" % (HELVETICA % b"", entries)
    )


def form(entries, field):
    more = {
        5: b"<< %s /FT /Tx /T (Amount) /V (100) %s >>" % (WIDGET, field),
        6: b"<< /Fields [5 0 R] %s >>" % entries,
    }
    more[7] = drawing(b"BT /F1 24 Tf 0 9 Td (900) Tj ET", b"/BBox [0 0 200 40]")
    return document(catalogue=b"/AcroForm 6 0 R", page_entries=b"/Annots [5 0 R]", more=more)


def plain(more=None):
    more = {6: b"<< /Fields [] >>"} | (more or {})
    return document(catalogue=b"/AcroForm 6 0 R", more=more)


def edit(number, old, new, more=None, write=update):
    return lambda data: write(data, {number: at_last(latest(data, number), old, new)} | (more or {}))


def with_unseen(entries=b"", more=None, copies=1):
    def add(data):
        shown = latest(data, 3).replace(b"/Annots [", b"/Annots [" + b"50 0 R " * copies)
        fields = latest(data, 6).replace(b"/Fields [", b"/Fields [ 50 0 R ")
        return update(data, {3: shown, 6: fields, 50: UNSEEN % entries} | (more or {}))

    return add


def named_resource(catalogue, name, holder, more):
    """A page that draws what another dictionary holds under `name`."""
    shown = b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R /Resources << /XObject %d 0 R >> >>" % holder
    return document(catalogue=catalogue, more={3: shown, 4: stream(name + b" Do"), 8: drawing(TEXT)} | more)


def linearized(length):
    """Its first cross-reference section, which no later one names, has the other text."""
    data = b"%%PDF-1.4\n9 0 obj\n<< /Linearized 1 /L %d /N 1 /O 3 /H [1 1] /E 1 /T 1 >>\nendobj\n" % length
    table, parts = b"xref\n1 4\n%btrailer\n<< /Size 10 /Root 1 0 R >>\n", b""
    start, rows = len(data + table % bytes(80)), b""
    for number, body in objects(more={4: OTHER}).items():
        rows += b"%010d 00000 n \n" % (start + len(parts))
        parts += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    return update(data + table % rows + parts, objects())


def predicted(kind):
    """An update whose cross-references have the PNG predictor `kind`."""

    def code(table):
        coded = b""
        for place, byte in enumerate(table):
            left, up = table[place - 1] if place % 6 else 0, table[place - 6] if place >= 6 else 0
            corner = table[place - 7] if place % 6 and place >= 6 else 0
            paeth = sorted((left, up, corner), key=lambda near: abs(left + up - corner - near))[0]
            guess = (0, left, up, (left + up) // 2, paeth)[kind]
            coded += bytes([kind] * (place % 6 == 0) + [(byte - guess) % 256])
        return coded

    return lambda data: packed_update(data, {2: latest(data, 2), 3: latest(data, 3)}, predict=code)


def misread_rows(table):
    """pyHanko takes an unpredicted row for zeros. That frees an unused object, and shifts the row below."""
    rows = [table[start : start + 6] for start in range(0, len(table), 6)]
    below = (bytes((new - old) % 256 for old, new in zip(*pair, strict=True)) for pair in pairwise(rows[1:]))
    return b"\0\0\0\0\0\1\0\2" + rows[1] + b"".join(b"\2" + row for row in below)


FONTS = b"/DR << /Font << /Helv %s >> >>" % (HELVETICA % b"")
NINES = HELVETICA % b"/Encoding << /Differences [49 /nine] >>"
TURNED = plain({3: page(b"/Rotate 90")})
LAYERED = document(
    catalogue=b"/OCProperties << /OCGs [5 0 R] /D << /OFF [5 0 R] >> >>",
    more={
        3: b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R /Resources << /XObject << /X 7 0 R >> >> >>",
        4: stream(b"/X Do"),
        5: b"<< /Type /OCG /Name (Draft) >>",
        7: drawing(TEXT, b"/BBox [0 0 595 842] /OC 5 0 R"),
    },
)
TWO_PAGES = plain({2: b"<< /Type /Pages /Kids [3 0 R 5 0 R] /Count 2 /MediaBox [0 0 595 842] >>", 5: page()})
ACCENTED = plain({3: page().replace(b"/F1", b"/F#C3#A9"), 4: stream(TEXT.replace(b"/F1", b"/F#C3#A9"))})
WITH_ATTACHMENT = plain({7: stream(b"%%PDF-1.4\n4 0 obj\n%s\nendobj\n" % OTHER, b"/Type /EmbeddedFile")})
NINE_HUNDRED = drawing(TEXT.replace(b"100", b"900"))
TREE = b"<< /Type /Pages /Kids [%s] /Count 1 /MediaBox [0 0 595 842] %s >>"
A4 = plain({3: page(b"/MediaBox [0 0 595.303937007874 841.889763779528]")})
INHERITING = plain(
    {
        2: TREE % (b"3 0 R", b"/Rotate 90 /CropBox [0 0 500 800] /Resources " + FONT),
        3: b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R >>",
    }
)
HANDED_DOWN = b"/MediaBox [0 0 595 842] /Rotate 90 /CropBox [0 0 500 800] /Resources %s /Parent" % FONT

CASES = {
    "another box than the inherited": (plain(), edit(3, b"/Parent", b"/MediaBox [0 0 595 600] /Parent")),
    "other resources than the inherited": (
        INHERITING,
        edit(3, b"/Parent", HANDED_DOWN.replace(b"/Helvetica", b"/Courier")),
    ),
    "inherited from a false parent": (
        plain({3: page().replace(b"2 0 R", b"5 0 R"), 5: TREE % (b"3 0 R", b"/Rotate 90")}),
        edit(3, b"/Parent", b"/Rotate 90 /Parent"),
    ),
    "inherited in one of two places": (
        plain(
            {
                2: (TREE % (b"3 0 R 5 0 R", b"")).replace(b"/Count 1", b"/Count 2"),
                3: page().replace(b"2 0 R", b"5 0 R"),
                5: TREE % (b"3 0 R", b"/Rotate 90 /Parent 2 0 R"),
            }
        ),
        edit(3, b"/Parent", b"/Rotate 90 /Parent"),
    ),
    "box cut by a hair": (
        plain({3: page(b"/MediaBox [0 0 595.21 842]")}),
        edit(3, b"595.21", b"595.19"),
    ),
    "integer made real": (TURNED, edit(3, b"/Rotate 90", b"/Rotate 90.0")),
    "real made integer": (plain({5: b"90.0", 3: page(b"/Rotate 5 0 R")}), edit(5, b"90.0", b"90")),
    "layer replaced by its copy": (LAYERED, edit(7, b"/OC 5", b"/OC 50", {50: latest(LAYERED, 5)})),
    "layer written in place": (LAYERED, edit(7, b"5 0 R", latest(LAYERED, 5))),
    "reference to a reference": (plain(), lambda data: update(data, {4: b"50 0 R", 50: latest(data, 4)})),
    "too many annotations": (plain(), with_unseen(copies=10_001)),
    "name in another encoding": (ACCENTED, edit(3, b"#C3#A9", b"#E9")),
    "operators as UTF-16": (
        form(FONTS, b"/DA (/Helv 24 Tf)"),
        edit(5, b"(/Helv 24 Tf)", b"<%s>" % "\ufeff/Helv 24 Tf".encode("utf-16-be").hex().encode()),
    ),
    "appearances no longer made": (
        form(FONTS + b" /NeedAppearances true", b"/DA (/Helv 24 Tf) /AP << /N 7 0 R >>"),
        edit(6, b"/NeedAppearances true", b""),
    ),
    "default appearance supplied": (form(FONTS, b""), edit(6, b"/DR", b"/DA (/Helv 24 Tf) /DR")),
    "font supplied": (
        form(b"", b"/DA (/Helv 24 Tf)"),
        edit(6, b"/Fields", b"/DR << /Font << /Helv 50 0 R >> >> /Fields", {50: NINES}),
    ),
    "vertical tab in a reference": (plain(), edit(3, b"4 0 R", b"4\v0 R")),
    "packed objects out of order": (
        plain(),
        lambda data: packed_update(data, {2: latest(data, 2), 3: latest(data, 3)}, backwards=True),
    ),
    "packed objects with a predictor's short name": (
        plain(),
        lambda data: packed_update(data, {3: latest(data, 3)}, packing=b"/DP << /Predictor 12 >>"),
    ),
    "cross-references with a predictor's short name": (
        plain(),
        lambda data: packed_update(data, {3: latest(data, 3)}, listing=b"/DP << /Predictor 2 /Columns 6 >>"),
    ),
    "repair by a missing entry": (
        WITH_ATTACHMENT,
        edit(3, b"/Type /Page", b"/Rotate 49 0 R /Type /Page", {50: b"1"}),
    ),
    "repair by a huge number": (
        WITH_ATTACHMENT,
        lambda data: at_last(update(data, {}), b"trailer", b"4000000000 1\n0000000000 00001 f \ntrailer"),
    ),
    "repair by a stray entry": (
        WITH_ATTACHMENT,
        lambda data: at_last(update(data, {}), b"0000000000 65535 f ", b"000000000x 65535 f "),
    ),
    "length that makes it linearized": (
        linearized(20_000),
        lambda data: update(data + b"%" * (19_850 - len(data)) + b"\n", {}).ljust(20_000),
    ),
    "catalogue as resources": (
        named_resource(
            b"/Version /1.7 /Metadata 8 0 R /AcroForm 6 0 R", b"/Metadata", 1, {6: b"<< /Fields [] >>"}
        ),
        edit(1, b"/Metadata 8", b"/Metadata 50", {50: NINE_HUNDRED}),
    ),
    "resources that claim to be a page": (
        named_resource(b"", b"/Annots", 5, {5: b"<< /Type /Page /Annots 8 0 R >>"}),
        lambda data: update(data, {8: NINE_HUNDRED}),
    ),
    "empty field as resources": (
        named_resource(
            b"/AcroForm << /Fields [5 0 R] >>", b"/MK", 5, {5: b"<< /FT /Sig /T (Later) /MK 8 0 R >>"}
        ),
        lambda data: update(data, {8: NINE_HUNDRED}),
    ),
}
# poppler shows these as before. PDFium or MuPDF does not, or the syntax leaves room for that.
ELSEWHERE = {
    "annotations that are no array": (TWO_PAGES, edit(5, b"/Parent", b"/Annots 1 /Parent")),
    "page written in place": (TWO_PAGES, edit(2, b"5 0 R", page())),
    "dictionary closed by one bracket": (plain(), edit(3, b">>\n>>", b"> \n>>")),
    "space after the stream keyword": (plain(), edit(4, b"\nstream\n", b"\nstream \n")),
    "repair by a missing object": (WITH_ATTACHMENT, with_unseen(b"/AP 49 0 R")),
    "unlisted object with leading zeros": (
        plain(),
        lambda data: update(data + b"%030d 0 obj\n%s\nendobj\n" % (4, OTHER), {}),
    ),
    "unseen field without a box": (
        plain(),
        with_unseen(b"/F 4 /AP << /N 51 0 R >>", {51: drawing(b"0 0 595 842 re f", b"")}),
    ),
    "unseen field with a thin box": (
        plain(),
        with_unseen(
            b"/F 4 /AP << /N 51 0 R >>",
            {51: drawing(b"0 0 595 842 re f", b"/BBox [0 0 595 842] /Matrix [.000001 0 0 .000001 0 0]")},
        ),
    ),
}
UNCHANGED = {
    **{f"predictor {kind}": (plain(), predicted(kind)) for kind in range(5)},
    "page packed": (plain(), lambda data: packed_update(data, {2: latest(data, 2), 3: latest(data, 3)})),
    "box rounded as poppler does": (A4, edit(3, b"595.303937007874", b"595.3039370079")),
    "inheritance written out as iText does": (INHERITING, edit(3, b"/Parent", HANDED_DOWN)),
    "box as reals": (plain(), edit(2, b"595 842", b"595.0 842.00")),
    "comment and spelling": (plain(), edit(3, b"/Contents", b"% a note\n/C#6Fntents")),
    "blank appearance": (plain(), with_unseen(b"/AP << /N 51 0 R >>", {51: drawing(b"% DSBlank\n", b"")})),
    "appearance without area": (
        plain(),
        with_unseen(b"/F 4 /AP << /N 51 0 R >>", {51: drawing(TEXT, b"/BBox [0 0 0 0]")}),
    ),
    "defaults that no field takes": (
        form(b"", b"/AP << /N 7 0 R >>"),
        edit(6, b"/Fields", b"/DA (/Helv 0 Tf 0 g) %s /Fields" % FONTS),
    ),
    "font that was always missing": (form(b"/DR << /Font << /Helv 4000 0 R >> >>", b""), with_unseen()),
}


def shown(data):
    return run("pdftoppm", "-r", "30", "-gray", "-", stdin=data, check=False).stdout


def reasons(pki, data):
    return {problem.reason for problem in verify(pki, data).signatures[0].problems}


@pytest.mark.parametrize("name", CASES | ELSEWHERE)
def test_what_changes_the_page_is_not_valid(pki, name):
    original, change = (CASES | ELSEWHERE)[name]
    signed = sign(pki, original)
    assert name in ELSEWHERE or shown(change(signed)) != shown(signed)
    assert reasons(pki, signed) == set()
    assert reasons(pki, change(signed)) in ({"PDF_CHANGED_AFTER_SIGNING"}, {"PDF_MARKED_AFTER_SIGNING"})


@pytest.mark.parametrize("name", UNCHANGED)
def test_what_leaves_the_page_alone_is_valid(pki, name):
    original, change = UNCHANGED[name]
    signed = sign(pki, original)
    assert change(signed) != signed
    assert shown(change(signed)) == shown(signed)
    assert reasons(pki, change(signed)) == set()


def test_rows_that_pyhanko_misreads_are_read_as_poppler_reads_them(pki):
    signed = sign(pki, plain())
    changed = packed_update(signed, {0: b"1", 3: latest(signed, 3)}, predict=misread_rows)
    assert shown(changed) != shown(signed)
    assert "PDF_CHANGED_AFTER_SIGNING" in reasons(pki, changed)


def test_padding_may_not_hide_startxref(pki):
    """A viewer may then repair the file, which matters only if that finds other objects."""
    for original, expected in ((WITH_ATTACHMENT, {"PDF_MARKED_AFTER_SIGNING"}), (plain(), set())):
        signed = sign(pki, original)
        assert reasons(pki, signed + b" " * 1010) == reasons(pki, signed + bytes(5000)) == expected


@pytest.mark.parametrize(
    "original",
    [
        plain({3: page().replace(b"/F1", b"/#82#A0#09"), 4: stream(TEXT.replace(b"/F1", b"/#82#A0#09"))}),
        plain({3: page(b"/Rotate 90.0")}),
        form(FONTS + b" /DA <FEFF002F0048>", b""),
        LAYERED,
        WITH_ATTACHMENT,
    ],
    ids=["Shift_JIS name", "real", "UTF-16", "layers", "attachment"],
)
def test_our_own_updates_leave_the_page_alone(pki, original):
    signed = sign(pki, sign(pki, original, level=Level.LTA))
    assert shown(signed) == shown(original)
    assert verify(pki, signed).verdict is Verdict.VALID


def with_crl(encoded, method):
    return document(catalogue=b"/DSS << /CRLs [5 0 R] >>", more={5: stream(encoded, b"/Filter " + method)})


@pytest.mark.parametrize("ended", [True, False])
def test_text_filters_are_decoded(ended):
    raw = bytes(9) + bytes(range(256)) * 300 + b"\xf0"
    for data in (
        with_crl(base64.a85encode(raw, wrapcol=70) + b"~>" * ended, b"/ASCII85Decode"),
        with_crl(raw.hex(" ").encode()[:-1] + b">" * ended, b"/ASCIIHexDecode"),
    ):
        assert read_store(Revision.open(data)).crls == (raw,)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*b"<< >> [ ] ( ) < > /A 1 .5 R null % \\ endobj".split(), b" ", b"\n", b"\0"]))
)
def test_the_syntax_check_takes_any_bytes(words):
    with suppress(syntax.Unclear):
        syntax.check_object(b"1 0 obj " + b"".join(words) + b" endobj", 0, None)
