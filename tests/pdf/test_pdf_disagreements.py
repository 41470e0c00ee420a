"""Updates that we would read as harmless, and that a viewer reads otherwise."""

import re

import pytest

from jitsuin_agent.pdf.file.objects import Reference
from jitsuin_agent.pdf.updates import TOKEN_ROOM, Update
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import HELVETICA, WIDGET, drawing, encrypted
from support.pdf_judges import (
    FONT,
    at_last,
    document,
    latest,
    packed_update,
    sign,
    stream,
    text_stream,
    update,
    verify,
)
from support.tools import run

TEXT = b"BT /F1 24 Tf 72 700 Td (Pay 100 yen) Tj ET"
OTHER = text_stream(b"Pay 900 yen")
PLAIN = document(page_entries=b"/PieceInfo 5 0 R", more={5: b"<< >>"})
DANGLING = document(page_entries=b"/PieceInfo 40 0 R")
"""poppler repairs it when it finds that the object is missing."""
LAYERED = document(
    catalogue=b"/OCProperties << /OCGs [5 0 R] /D << /OFF [5 0 R] >> >>",
    more={
        3: b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R /Resources << /XObject << /X 7 0 R >> >> >>",
        4: stream(b"/X Do"),
        5: b"<< /Type /OCG /Name (Draft) >>",
        6: b"<< /Type /OCMD /OCGs [5 0 R] >>",
        7: drawing(TEXT, b"/BBox [0 0 595 842] /OC 6 0 R"),
    },
)
MISSING = b"/LastModified 41 0 R"


def on_page(data, entries=b"", contents=b"/Contents 4 0 R", more=None):
    changed = latest(data, 3).replace(b"/Contents 4 0 R", entries + b" " + contents)
    return update(data, {3: changed} | (more or {}))


def copied(entries=b"", before=b"%%%\n"):
    """The contents are copied to an object that has the four bytes `before` in front of it."""

    def change(data):
        changed = on_page(data, entries, b"/Contents 50 0 R", {49: b"1\nendobj\n%???", 50: latest(data, 4)})
        return at_last(changed, b"%???\nendobj\n", b"\n" * 8 + before)

    return change


def with_hidden(definition, entries=MISSING):
    return lambda data: on_page(data, entries, more={50: stream(definition)})


def with_longer_stream(data):
    """After a repair, a stream lasts until a line begins with endstream."""
    copy = b"<< /Length %d >>\nstream\n%bendstream" % (len(TEXT), TEXT)
    return on_page(data, MISSING, b"/Contents 50 0 R", {50: copy, 51: stream(b"0 0 595 842 re f")})


def with_higher_generation(data):
    hidden = {49: stream(b"\n50 1 obj\n1\nendobj"), 50: latest(data, 4)}
    return on_page(data, MISSING, b"/Contents 50 0 R", hidden)


def with_renumbered_note(data):
    changed = with_hidden(b"4\v0 obj", b"")(update(data, {5: b"<< >>"}))
    return re.sub(rb"(?s)(.*\n5 1\n\d{10}) 00000", rb"\1 00001", at_last(changed, b"\n5 0 obj", b"\n5 1 obj"))


def with_indented_trailer(data):
    """The catalogue moves, and the one that the earlier trailers name gets another page."""
    other = {
        1: b"<< /Type /Catalog /Pages 51 0 R >>",
        50: latest(data, 1),
        51: b"<< /Type /Pages /Kids [52 0 R] /Count 1 /MediaBox [0 0 595 842] >>",
        52: b"<< /Type /Page /Parent 51 0 R >>",
    }
    return at_last(update(data, other, trailer=b"/Root 50 0 R /Encrypt 41 0 R"), b"trailer", b" trailer")


def packed_under_generation_1(data):
    def listed(rows):
        rows = rows[:11] + b"\1" + rows[12:]
        return b"".join(b"\0" + rows[at : at + 6] for at in range(0, len(rows), 6))

    return at_last(packed_update(data, {3: latest(data, 3)}, predict=listed), b"90 0 obj", b"90 1 obj")


def with_field(entries):
    form = b"<< /Fields [5 0 R] /DR << /Font << /Helv %b >> >> >>" % (HELVETICA % b"")
    widget = WIDGET % b"/T (Amount) /Rect [72 600 272 640]"
    widget = widget.replace(b"/F 4 /P 3 0 R /FT /Tx", entries).replace(b"Tf", b"Tf 0 g")
    parts = {5: widget, 6: form, 7: b"<< /F 2 >>", 8: drawing(b"0 0 595 842 re f")}
    return document(catalogue=b"/AcroForm 6 0 R", page_entries=b"/Annots [5 0 R]", more=parts)


def in_field(old, new):
    return replaced(5, old, new)


def with_drawings(kind, content):
    """The drawing /Y takes /X from the page's resources."""
    resources = b"/Resources << /XObject << /X 7 0 R /Y 8 0 R >> %b >>" % kind
    parts = {
        3: b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R %b >>" % resources,
        4: stream(content),
        5: HELVETICA % b"",
        7: drawing(TEXT),
        8: stream(b"/X Do", b"/Subtype /Form /BBox [0 0 595 842] /Resources << >>"),
    }
    return document(more=parts)


def replaced(number, old, new, more=None):
    return lambda data: update(data, {number: latest(data, number).replace(old, new)} | (more or {}))


def with_circular_chain(data):
    """Every object is listed again, by a section that names itself as the one before."""
    numbers = {int(number) for number in re.findall(rb"\n(\d+) 0 obj", data)}
    changed = update(data, {number: latest(data, number) for number in numbers})
    return re.sub(rb"/Prev \d+( >>\nstartxref\n(\d+)\n%%EOF\n)\Z", rb"/Prev \2\1", changed)


def with_signature_field(entries, more=None):
    """One that nobody has signed, ahead of the other fields."""

    def change(data):
        listed = {n: re.sub(rb"/(Annots|Fields) \[", rb"\g<0>50 0 R ", latest(data, n)) for n in (3, 6)}
        return update(data, listed | {50: b"<< /Subtype /Widget /FT /Sig %b >>" % entries} | (more or {}))

    return change


def with_second_contents(entries=b""):
    """The cross-references list the first of two definitions."""
    return document(page_entries=entries, more={5: b"1\nendobj\n4 0 obj\n" + OTHER})


def listed_twice(data):
    return at_last(data, b"trailer", b"4 1\n%010d 00000 n \ntrailer" % data.rindex(b"4 0 obj"))


def with_picture(name):
    return replaced(3, b"/Font", b"/XObject << %b 50 0 R >> /Font" % name, {50: drawing(TEXT)})


FILLED = with_field(b"/FT /Tx /V (100)")
LOOSE = WIDGET % b"/T (Amount) /V (100) /Rect [72 600 272 640]"
WHITE_FOR_GREY = b"/ColorSpace << /DefaultGray [/Indexed /DeviceRGB 0 <ffffff>] >>"
HUNDRED = b"<FEFF003100300030>"
CASES = {
    "a key's value between two right ones": (
        PLAIN,
        lambda data: on_page(data, b"/Contents 4 0 R " + b"/Contents 50 0 R " * 40, more={50: OTHER}),
    ),
    "a copy that a repair does not find": (PLAIN, copied(MISSING, b"%%% ")),
    "a copy that a repair takes for part of the line before": (PLAIN, copied(MISSING, b"\n\n7\n")),
    "a copy in a file that is always repaired": (DANGLING, copied(before=b"%%% ")),
    "a copy that a repair makes longer": (PLAIN, with_longer_stream),
    "a copy that a repair finds under a higher generation": (PLAIN, with_higher_generation),
    "a definition with a vertical tab": (PLAIN, with_hidden(b"4\v0 obj")),
    "a definition with a zero byte": (PLAIN, with_hidden(b"4\0x\n0 obj")),
    "a repair set off by another generation": (PLAIN, copied(b"/LastModified 5 1 R", b"%%% ")),
    "a repair set off by a renumbered object": (PLAIN, with_renumbered_note),
    "a table after the streams of a file with a missing object": (
        packed_update(document(more={3: latest(DANGLING, 3).replace(FONT, b"59 0 R")}), {59: FONT}),
        lambda data: update(data, {}),
    ),
    "a trailer that a repair does not find": (PLAIN, with_indented_trailer),
    "an object stream under another generation": (PLAIN, packed_under_generation_1),
    "a value in UTF-8": (with_field(b"/FT /Tx /V " + HUNDRED), in_field(HUNDRED, b"<EFBBBF313030>")),
    "a choice spelt unlike its option": (
        with_field(b"/FT /Ch /Ff 131072 /Opt [%b] /V %b" % (HUNDRED, HUNDRED)),
        in_field(b"/V " + HUNDRED, b"/V (100)"),
    ),
    "a colour space that a field takes from the form": (
        with_field(b"/FT /Tx /V (100)"),
        lambda data: update(data, {6: latest(data, 6).replace(b"/Font <<", WHITE_FOR_GREY + b" /Font <<")}),
    ),
    "a tick whose states become an object": (
        with_field(b"/FT /Btn /V /Yes /AS /Yes /AP << /N << /Yes 8 0 R >> >>"),
        lambda data: update(in_field(b"<< /Yes 8 0 R >>", b"50 0 R")(data), {50: b"<< /Yes 8 0 R >>"}),
    ),
    "a hidden layer whose list becomes an object": (
        LAYERED,
        lambda data: update(data, {6: b"<< /Type /OCMD /OCGs 50 0 R >>", 50: b"[5 0 R]"}),
    ),
    "flags that are not inherited": (
        with_field(b"/FT /Tx /V (100) /Parent 7 0 R"),
        in_field(b"/FT", b"/F 2 /FT"),
    ),
    "a field that gains no children": (FILLED, in_field(b"/FT", b"/Kids [] /FT")),
    "a field that becomes an object": (
        document(page_entries=b"/Annots [%b]" % LOOSE),
        lambda data: update(
            data, {3: re.sub(rb"(?s)/Annots \[<<.*?>>", b"/Annots [50 0 R", latest(data, 3)), 50: LOOSE}
        ),
    ),
    "a picture that a field's operators name": (
        in_field(b"0 g", b"/X Do")(FILLED),
        replaced(3, b"/Font", b"/XObject << /X 8 0 R >> /Font"),
    ),
    "a graphics state's font written in place": (
        with_drawings(b"/ExtGState << /G << /Font [5 0 R 50] >> >>", b"/G gs BT 72 700 Td (100) Tj ET"),
        replaced(3, b"5 0 R", HELVETICA % b""),
    ),
    "a damaged rectangle that lay unused": (
        update(FILLED, {9: b"[0 0 595 842.-0]"}),
        with_signature_field(b"/T (Later) /Rect 9 0 R /AP << /N 8 0 R >>"),
    ),
    "contents that began on the keyword's line": (
        document(more={4: stream(b" 0 0 99 99 re f\n" + TEXT).replace(b"stream\n ", b"stream ")}),
        lambda data: update(data, {4: stream(b" 0 0 99 99 re f\n" + TEXT)}),
    ),
    "a value that had a letter among its digits": (
        with_field(b"/FT /Tx /V <3x93030>"),
        in_field(b"3x9", b"39"),
    ),
    "a picture named up to a zero byte": (document(more={4: stream(b"/X#00a Do")}), with_picture(b"/X")),
    "a picture named with half an escape": (document(more={4: stream(b"/X#5z Do")}), with_picture(b"/XP")),
    "a repair that is no longer made": (with_second_contents(MISSING), replaced(3, MISSING, b"")),
    "contents that were listed twice": (
        listed_twice(with_second_contents()),
        lambda data: update(data, {4: OTHER}),
    ),
    "a value that a field inherits from a signature field": (
        update(
            with_field(b"/FT /Tx /Parent 7 0 R"),
            {6: b"<< /Fields [7 0 R] >>", 7: b"<< /FT /Sig /T (Seller) /V (100) >>"},
        ),
        replaced(7, b"(100)", b"(900)"),
    ),
    "a font that a field takes from its own resources": (
        update(with_field(b"/FT /Tx /V (100) /DR << /Font 7 0 R >>"), {7: b"<< >>"}),
        lambda data: update(
            data, {7: b"<< /Helv %b >>" % (HELVETICA % b"/Encoding << /Differences [49 /nine] >>")}
        ),
    ),
}
# poppler shows these as before, and PDFium does not.
CASES_OF_PDFIUM = {
    "a field's name with a dot after it": (FILLED, with_signature_field(b"/T (Amount.)")),
    "a field's name with a language": (
        FILLED,
        with_signature_field(b"/T <FEFF001B6A61001B%b>" % "Amount".encode("utf-16-be").hex().encode()),
    ),
    "a field's name taken from a parent": (
        FILLED,
        with_signature_field(b"/Parent << /T (Amount) /FT /Sig >>"),
    ),
    "a chain of sections that never ends": (PLAIN, with_circular_chain),
    "a page with null for its children": (PLAIN, lambda data: on_page(data, b"/Kids null")),
    "a null that hides what a widget inherits": (
        update(
            FILLED,
            {
                5: latest(FILLED, 5).replace(b"/DA (/Helv 24 Tf 0 g)", b"/Parent 7 0 R"),
                7: b"<< /DA (/Helv 24 Tf) >>",
            },
        ),
        in_field(b"/FT", b"/DA null /FT"),
    ),
    "a name that becomes an object": (FILLED, replaced(5, b"/Widget", b"50 0 R", {50: b"/Widget"})),
    "an exponent that becomes an object": (
        with_drawings(
            b"/ColorSpace << /C [/Separation /A /DeviceGray << /FunctionType 2 /N 1 /Domain [0 1] >>] >>",
            b"/C cs 0 sc 0 0 99 99 re f",
        ),
        replaced(3, b"/N 1", b"/N 50 0 R", {50: b"1"}),
    ),
    "an empty list of pictures that hides the page's": (
        with_drawings(b"", b"/Y Do"),
        replaced(8, b"<< >>", b"<< /XObject << >> >>"),
    ),
}


def shown(data):
    return run("pdftoppm", "-r", "30", "-", stdin=data, check=False).stdout


@pytest.mark.parametrize("name", CASES | CASES_OF_PDFIUM)
def test_it_is_caught(pki, name):
    original, change = (CASES | CASES_OF_PDFIUM)[name]
    changed = change(signed := sign(pki, original))
    assert verify(pki, signed).verdict is Verdict.VALID
    assert name in CASES_OF_PDFIUM or shown(changed) != shown(signed)
    assert verify(pki, changed).verdict is not Verdict.VALID


@pytest.mark.parametrize(
    ("between", "verdict"),
    [
        (b"% A note\n\0\n", Verdict.VALID),
        (b"<< /Root 9 0 R >>\n", Verdict.INDETERMINATE),
        (b"xref\n0 1\n0000000000 65535 f \n", Verdict.INDETERMINATE),
        (b"PK\3\4\n", Verdict.INDETERMINATE),
        (b"% ", Verdict.INDETERMINATE),
    ],
)
def test_an_update_holds_only_what_it_lists(pki, between, verdict):
    assert verify(pki, update(sign(pki, PLAIN) + between, {50: b"1"})).verdict is verdict


def test_a_table_may_not_be_its_own_stream(pki):
    changed = at_last(with_circular_chain(sign(pki, PLAIN)), b"/Prev", b"/XRefStm")
    assert verify(pki, changed).verdict is Verdict.INVALID


def test_a_copy_may_not_lie_beyond_the_stated_size(pki):
    changed = copied()(sign(pki, PLAIN))
    assert verify(pki, at_last(changed, b"/Size 51", b"/Size 50")).verdict is not Verdict.VALID


def test_an_object_may_not_lie_inside_another(pki):
    signed = sign(pki, PLAIN)
    changed = update(signed, {49: stream(b"50 0 obj\n1\nendobj")})
    row = b"50 1\n%010d 00000 n \ntrailer" % changed.rindex(b"50 0 obj")
    assert verify(pki, at_last(changed, b"trailer", row)).verdict is Verdict.INDETERMINATE


@pytest.mark.parametrize("entries", [b"", MISSING])
@pytest.mark.parametrize("original", [PLAIN, DANGLING], ids=["sound", "always repaired"])
def test_a_copy_that_a_repair_keeps_is_valid(pki, original, entries):
    changed = sign(pki, copied(entries)(signed := sign(pki, original)))
    assert shown(changed) == shown(signed)
    assert verify(pki, changed).verdict is Verdict.VALID


def test_the_encryption_settings_under_another_generation(pki, tmp_path):
    signed = sign(pki, encrypted(tmp_path, PLAIN, "256"))
    trailer = re.findall(rb"/(?:Root|Encrypt) \d+ 0 R|/ID \[.*?\]", signed.rpartition(b"trailer")[2])
    same = update(signed, {}, trailer=b" ".join(trailer))
    changed = re.sub(rb"(?s)(.*/Encrypt \d+) 0 R", rb"\1 1 R", same)
    assert shown(same) == shown(signed) != shown(changed)
    assert [verify(pki, data).verdict for data in (same, changed)] == [Verdict.VALID, Verdict.INVALID]


def test_a_time_stamp_may_not_adopt_a_field(pki, monkeypatch):
    signed, extender = sign(pki, with_field(b"/FT /Tx /V (100)")), pki.extender()
    monkeypatch.setattr(Update, "_checked", lambda self, result, *own: result)
    added = Update(signed)
    added.edit(field := added.add_field("Stamp"))["/Kids"] = [Reference(5)]
    added.form()["/Fields"].reverse()
    value = added.add_signature(field, {"/Type": "/DocTimeStamp", "/SubFilter": "/ETSI.RFC3161"})
    changed = added.finish_signed(value, TOKEN_ROOM, extender.hash, lambda digest: extender.stamp(digest).raw)
    assert shown(changed) != shown(signed)
    assert verify(pki, changed).verdict is not Verdict.VALID
