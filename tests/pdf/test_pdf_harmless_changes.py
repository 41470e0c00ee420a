"""What honest programs do to a signed PDF is allowed, and no visible change can hide behind it."""

import re
import struct

import pytest
from PIL import ImageCms

from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import HELVETICA, WIDGET, drawing, signed_by_pyhanko
from support.pdf_judges import (
    FONT,
    at_last,
    compressed_document,
    document,
    latest,
    packed_update,
    page,
    pdfsig_accepts,
    render,
    sign,
    stream,
    text_stream,
    update,
    verify,
)
from support.tools import run

TEXT, OTHER = b"BT /F1 24 Tf 72 700 Td (Pay 100 yen) Tj ET", text_stream(b"Pay 900 yen")
NINES = HELVETICA % b"/Encoding << /Differences [49 /nine] >>"
COVER = drawing(b"0 0 595 842 re f")
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
SEAL = b"<< /Subtype /Widget /FT /Sig /T (Seal) /F 4 /Rect [0 0 595 842] /AP << /N 50 0 R >> %b >>"
UNSEEN = b"<< /Type /Annot /Subtype /Widget /FT /Sig /T (Later) /Rect [0 0 0 0] /StructParent 1 >>"


def edit(number, old, new, more=None):
    return lambda data: update(data, {number: at_last(latest(data, number), old, new)} | (more or {}))


def put(objects, **options):
    return lambda data: update(data, objects, **options)


def using(resources, content=TEXT, entries=b"", catalogue=b"", more=None):
    shown = b"<< /Type /Page /Parent 2 0 R /Contents 4 0 R /Resources 5 0 R %s >>" % entries
    parts = {3: shown, 4: stream(content), 5: resources, 6: b"<< /Fields [] >>"} | (more or {})
    return document(catalogue=b"/AcroForm 6 0 R " + catalogue, more=parts)


def hybrid(table, listed):
    """An update whose table lists the objects in `table`, and whose /XRefStm has the offset of `listed` for 4."""

    def change(data):
        data = at_last(update(data, table), b"\nxref\n", b"\n%b\nxref\n" % b"STREAM")
        place = data.rindex(b"%d 0 obj" % listed)
        entries = b"/Type /XRef /Size 61 /W [1 4 1] /Index [4 1]"
        own = b"60 0 obj\n%b\nendobj" % stream(b"\1%b\0" % place.to_bytes(4), entries)
        start = data.rindex(b"STREAM")
        data = at_last(at_last(data, b"STREAM", own), b"/Size", b"/XRefStm %d /Size 61 /Was" % start)
        return re.sub(rb"\d+(?=\n%%EOF\n\Z)", b"%d" % (start + len(own) + 1), data)

    return change


def with_intent(profile):
    intent = b"/OutputIntents [<< /Type /OutputIntent /S /GTS_PDFA1 /DestOutputProfile 50 0 R >>] /Pages"
    return edit(1, b"/Pages", intent, {50: stream(profile, b"/N 3")})


def bleached(profile):
    """The same, name and all, but for its curves."""
    curve = profile.index(b"para") + 12
    return profile[:curve] + struct.pack(">i", 20 << 16) + profile[curve + 4 :]


def with_tag(element, parents=b"0 [9 0 R] 1 51 0 R", tabs=b""):
    """A later signature field, tagged as iText does it."""

    def change(data):
        changed = {
            3: latest(data, 3).replace(b"/Annots [", b"/Tabs /S %b /Annots [50 0 R " % tabs),
            6: latest(data, 6).replace(b"/Fields [", b"/Fields [50 0 R "),
            7: b"<< /Type /StructTreeRoot /K [8 0 R] /ParentTree 52 0 R /ParentTreeNextKey 2 /RoleMap << >> >>",
            8: b"<< /S /Document /P 7 0 R /K [9 0 R 51 0 R] >>",
            50: UNSEEN,
            51: b"<< /S /Form /P 8 0 R /Pg 3 0 R %b >>" % element,
            52: b"<< /Nums [%b] >>" % parents,
        }
        return update(data, changed)

    return change


PLAIN = using(FONT)
COLOURED = using(
    b"<< /ColorSpace << /C [/ICCBased 7 0 R] >> >>",
    b"/C cs .4 .4 .4 sc 0 0 99 99 re f",
    more={7: stream(SRGB, b"/N 3")},
)
WITH_FRM = {6: b"<< /Fields [] /DR << /XObject << /FRM 7 0 R >> >> >>", 7: drawing(b"")}
TAGGED = using(
    FONT,
    catalogue=b"/StructTreeRoot 7 0 R /Outlines << /First << /Title (Sum) /SE 8 0 R >> >>",
    more={
        7: b"<< /Type /StructTreeRoot /K 8 0 R /ParentTree << /Nums [0 [9 0 R]] >> /ParentTreeNextKey 1 >>",
        8: b"<< /S /Document /P 7 0 R /K 9 0 R >>",
        9: b"<< /S /P /P 8 0 R /Pg 3 0 R /K 0 /ActualText 10 0 R >>",
        10: b"(Pay 100 yen)",
    },
)
OF_THE_FIELD = b"/K << /Type /OBJR /Obj 50 0 R >>"
DRAWS = b"<< /XObject << /X 7 0 R >> >>"


def drawing_from(key, holder=b"catalogue"):
    """The page draws object 7, which the catalogue or the page also has under `key`."""
    where = {"catalogue" if holder == b"catalogue" else "entries": key}
    return using(DRAWS, b"/X Do", more={7: drawing(TEXT)}, **where)


def with_loose_seal(data):
    """Its ByteRange ends where the file does, and is otherwise nonsense."""
    seal = SEAL % b"/V << /SubFilter /adbe.pkcs7.detached /Contents <00> /ByteRange [0 1 0 9999999] >>"
    changed = edit(3, b"/Annots [", b"/Annots [51 0 R ", {50: COVER, 51: seal})(data)
    return changed.replace(b"9999999", b"%07d" % len(changed))


def blank_field(appearance):
    field = WIDGET % b"/T (Amount) /Rect [72 600 272 640] /AP << /N 8 0 R >>"
    form = b"<< /Fields [7 0 R] /NeedAppearances true >>"
    return using(FONT, entries=b"/Annots [7 0 R]", more={6: form, 7: field, 8: drawing(appearance)})


ALLOWED = {
    "resources copied": (PLAIN, edit(3, b"5 0 R", b"50 0 R", {50: FONT})),
    "resources copied and the old freed": (PLAIN, edit(3, b"5 0 R", b"50 0 R", {50: FONT, 5: None})),
    "font that no page names": (PLAIN, edit(5, b"/F1", b"/F2 50 0 R /F1", {50: NINES})),
    "font beside one whose program looks like names": (
        using(
            b"<< /Font << /F9 << /FontDescriptor << /FontFile 7 0 R >> >> /F1 %b >> >>" % (HELVETICA % b""),
            more={7: stream(b"/#\xff\1 /F#\x80\x80\x80 ")},
        ),
        edit(5, b"/F1", b"/F2 50 0 R /F1", {50: NINES}),
    ),
    "/FRM repointed": (using(FONT, more=WITH_FRM), edit(6, b"7 0 R", b"50 0 R", {50: COVER})),
    "sRGB output intent": (PLAIN, with_intent(SRGB)),
    "hybrid section": (PLAIN, hybrid({4: stream(TEXT)}, 4)),
    "producer's mark": (PLAIN, edit(2, b"/Count", b"/ITXT (5.0.0) /Count")),
    "named appearances": (
        PLAIN,
        edit(1, b"/Pages", b"/Names << /AP << /Names [(a) 50 0 R] >> >> /Pages", {50: COVER}),
    ),
    "key repeated with its value": (PLAIN, edit(3, b"/Contents", b"/Contents 4 0 R /Contents")),
    "key repeated in metadata": (
        PLAIN,
        put({50: b"<< /Title (A) /Title (B) >>"}, trailer=b"/Root 1 0 R /Info 50 0 R"),
    ),
    "tags of a signature field": (TAGGED, with_tag(OF_THE_FIELD, tabs=b"/StructParents 0")),
    "unused object replaced": (using(FONT, more={7: b"1"}), put({7: OTHER})),
    "damage left alone": (
        using(FONT, catalogue=b"/Outlines 7 0 R", more={7: b"<< ) >>"}),
        put({4: stream(TEXT)}),
    ),
    "appearances that were blank no longer made": (
        blank_field(b"/Tx BMC EMC"),
        edit(6, b"/NeedAppearances true", b""),
    ),
    "padding": (PLAIN, lambda data: data + bytes(3000)),
}
HIDDEN = {
    "resources copied with another font": (
        PLAIN,
        edit(3, b"5 0 R", b"50 0 R", {50: b"<< /Font << /F1 %b >> >>" % NINES}),
    ),
    "resources copied under another generation": (PLAIN, edit(3, b"5 0 R", b"50 1 R", {50: FONT})),
    "pages listed under another generation": (PLAIN, edit(2, b"[3 0 R]", b"50 1 R", {50: b"[3 0 R]"})),
    "seal outside the form that nobody signed": (PLAIN, with_loose_seal),
    "empty signature field brought to light": (
        using(
            FONT,
            entries=b"/Annots [7 0 R]",
            more={6: b"<< /Fields [7 0 R] /NeedAppearances true >>", 7: SEAL % b"", 50: COVER},
        ),
        edit(6, b"/NeedAppearances true", b""),
    ),
    "font that a page names": (using(b"<< /Font << >> >>"), edit(5, b"<< >>", b"<< /F1 %b >>" % NINES)),
    "picture that a page names in escapes": (
        using(FONT, TEXT + b" /#58 Do"),
        edit(5, b"<< /Font", b"<< /XObject << /X 50 0 R >> /Font", {50: COVER}),
    ),
    "picture named by contents that claim to be an image": (
        using(FONT, more={4: stream(b"/X Do", b"/Subtype /Image")}),
        edit(5, b"<< /Font", b"<< /XObject << /X 50 0 R >> /Font", {50: COVER}),
    ),
    "colour space that needs no name": (
        using(FONT, b".5 .5 .5 rg 0 0 99 99 re f"),
        edit(
            5,
            b"<< /Font",
            b"<< /ColorSpace << /DefaultRGB [/ICCBased 50 0 R] >> /Font",
            {50: stream(bleached(SRGB), b"/N 3")},
        ),
    ),
    "/FRM repointed in resources that the page shares": (
        using(
            b"<< /XObject << /FRM 7 0 R >> >>", b"/FRM Do", more=WITH_FRM | {6: b"<< /Fields [] /DR 5 0 R >>"}
        ),
        edit(5, b"7 0 R", b"50 0 R", {50: COVER}),
    ),
    "font of the form repointed": (
        using(
            FONT,
            entries=b"/Annots [7 0 R]",
            more={
                6: b"<< /Fields [7 0 R] /DR << /Font << /Helv 8 0 R >> >> >>",
                7: WIDGET % b"/T (Amount) /V (100) /Rect [72 600 272 640]",
                8: HELVETICA % b"",
            },
        ),
        edit(6, b"8 0 R", b"50 0 R", {50: NINES}),
    ),
    "appearances that were not blank no longer made": (
        blank_field(b"/Tx BMC 0 0 99 99 re f EMC"),
        edit(6, b"/NeedAppearances true", b""),
    ),
    "output intent that only claims to be sRGB": (COLOURED, with_intent(bleached(SRGB))),
    "hybrid stream with an object that the table lacks": (
        using(FONT, more={7: stream(b"", b"/Note (\n)") + b"\nendobj\n4 0 obj\n" + OTHER, 4: stream(TEXT)}),
        hybrid({}, 4),
    ),
    "producer's mark that the page draws": (drawing_from(b"/ITXT 7 0 R"), put({7: COVER})),
    "metadata that the page draws": (drawing_from(b"/Metadata 7 0 R", b"page"), put({7: COVER})),
    "named appearance that the page draws": (
        drawing_from(b"/Names << /AP << /Names [(a) 7 0 R] >> >>"),
        put({7: COVER}),
    ),
    "tag that the page draws": (drawing_from(b"/StructTreeRoot << /K 7 0 R >>"), put({7: COVER})),
    "validation data that the page draws": (drawing_from(b"/DSS << /VRI 7 0 R >>"), put({7: COVER})),
    "key repeated with another value": (
        PLAIN,
        edit(3, b"/Resources", b"/Contents 50 0 R /Resources", {50: OTHER}),
    ),
    "page turned beside its tags": (TAGGED, with_tag(OF_THE_FIELD, tabs=b"/Rotate 90")),
    "object that only a damaged one uses": (
        using(b"<< /Font << /F1 7 0 R >> /Odd 0.0.0 >>", more={7: HELVETICA % b""}),
        put({7: NINES}),
    ),
}
# poppler shows these as before. Another viewer, or one that reads aloud, does not.
HIDDEN_ELSEWHERE = {
    "key repeated with another value first": (
        PLAIN,
        edit(3, b"/Contents", b"/Contents 50 0 R /Contents", {50: OTHER}),
    ),
    "hybrid stream against its table": (
        using(FONT, more={7: b"1\nendobj\n4 0 obj\n" + OTHER}),
        lambda data: re.sub(
            rb"4 1\n\d{10}(?![\s\S]*\n4 1\n)",
            b"4 1\n%010d" % data.index(b"4 0 obj"),
            hybrid({4: OTHER}, 4)(data),
        ),
    ),
    "/FRM that an earlier appearance lacks": (
        using(
            FONT,
            entries=b"/Annots [8 0 R]",
            more=WITH_FRM
            | {
                8: WIDGET % b"/Rect [0 0 99 99] /AP << /N 9 0 R >>",
                9: stream(b"/FRM Do", b"/BBox [0 0 99 99]"),
            },
        ),
        edit(6, b"7 0 R", b"50 0 R", {50: COVER}),
    ),
    "named appearance for a script": (
        using(FONT, catalogue=b"/Names << /JavaScript << /Names [] >> >>"),
        edit(1, b"/JavaScript", b"/AP << /Names [(a) 50 0 R] >> /JavaScript", {50: COVER}),
    ),
    "tag with a text of its own": (TAGGED, with_tag(OF_THE_FIELD + b" /ActualText (Pay 900 yen)")),
    "tag of the page's text": (TAGGED, with_tag(b"/K 0 /Alt (Pay 900 yen)")),
    "text given to the new tag": (TAGGED, with_tag(OF_THE_FIELD, b"0 [51 0 R]")),
    "text of a tag": (TAGGED, put({10: b"(Pay 900 yen)"})),
    "resources freed": (PLAIN, put({5: None})),
    "unknown entry": (PLAIN, edit(3, b"/Contents", b"/Later 1 /Contents")),
}


def shown(data):
    return run("pdftoppm", "-r", "30", "-", stdin=data, check=False).stdout


@pytest.mark.parametrize("name", ALLOWED)
def test_what_honest_programs_do_is_valid(pki, name):
    original, change = ALLOWED[name]
    changed = change(signed := sign(pki, original))
    assert changed != signed
    assert shown(changed) == shown(signed)
    assert [found.problems for found in verify(pki, sign(pki, changed)).signatures] == [(), ()]
    assert verify(pki, changed).verdict is Verdict.VALID


@pytest.mark.parametrize("name", HIDDEN | HIDDEN_ELSEWHERE)
def test_a_change_behind_an_allowance_is_caught(pki, name):
    original, change = (HIDDEN | HIDDEN_ELSEWHERE)[name]
    changed = change(signed := sign(pki, original))
    assert name in HIDDEN_ELSEWHERE or shown(changed) != shown(signed)
    assert verify(pki, signed).verdict is Verdict.VALID
    (problem,) = verify(pki, changed).signatures[0].problems
    assert problem.reason in ("PDF_CHANGED_AFTER_SIGNING", "PDF_MARKED_AFTER_SIGNING")


BLANK, STATES = b" /AP << /N 8 0 R >>", b" /AP << /N << /Off 8 0 R /Yes 50 0 R >> >>"
# Each field with whether poppler shows it otherwise. None means that only PDFium does.
REDRAWN = {
    b"/FT /Tx /V (100)": False,
    b"/FT /Tx /V (100)" + BLANK: True,
    b"/FT /Tx /V (100) /F 2" + BLANK: False,
    b"/FT /Tx /V (100) /F 4294967298" + BLANK: True,
    b"/FT /Tx /V <FEFF>" + BLANK: False,
    b"/FT /Tx /V <FEFF> /AP << /N 50 0 R >>": True,
    b"/FT /Tx /V <FEFF> /BS << /W 9 /S /I >>" + BLANK: None,
    b"/FT /Ch /Ff 131072 /V () /Opt [[() (900)]]" + BLANK: True,
    b"/FT /Btn /V /Off /AS /Off /MK << /CA (8) >>" + STATES: False,
    b"/FT /Btn /V /Off /AS /Off /AP << /N << /Off 50 0 R >> >>": True,
    b"/FT /Btn /AS /Yes /AP << /N << /Yes 8 0 R >> >>": True,
    b"/FT /Sig /V << >> /AP << /N 50 0 R >>": True,
}


@pytest.mark.parametrize(("entries", "is_changed"), REDRAWN.items())
def test_pyhanko_may_drop_need_appearances_where_no_field_changes(pki, tmp_path, entries, is_changed):
    parts = {
        6: b"<< /Fields [7 0 R] /NeedAppearances true /DR << /Font << /Helv %b >> >> >>" % (HELVETICA % b""),
        7: b"<< /Subtype /Widget /T (A) /DA (/Helv 24 Tf) /Rect [72 600 272 640] %b >>" % entries,
        8: drawing(b"/Tx BMC EMC"),
        50: COVER,
    }
    signed = sign(pki, using(FONT, entries=b"/Annots [7 0 R]", more=parts))
    twice = signed_by_pyhanko(pki, tmp_path, signed)
    assert (shown(twice) != shown(signed)) is bool(is_changed)
    expected = Verdict.VALID if is_changed is False else Verdict.INDETERMINATE
    assert verify(pki, twice).signatures[0].verdict is expected


def test_an_object_stream_may_not_be_replaced_under_its_entries(pki):
    signed = sign(pki, compressed_document())
    changed = update(signed, {5: latest(packed_update(signed, {2: page(b"/Rotate 90")}), 90)})
    assert verify(pki, changed).verdict is Verdict.INVALID


def test_an_object_stream_may_be_freed_once_it_is_empty(pki):
    unpacked = update(sign(pki, compressed_document()), {2: latest(document(), 2)})
    assert verify(pki, update(sign(pki, unpacked), {5: None})).verdict is Verdict.VALID


def test_an_object_may_not_lie_past_the_signed_end(pki):
    original = using(FONT, entries=b"/Annots [7 0 R]", more={7: b"1"}).replace(b"7 0 obj", b"8 0 obj")
    signed = sign(pki, re.sub(rb"7 1\n\d{10}", b"7 1\n0000020000", original))
    note = b"7 0 obj\n<< /Subtype /Square /Rect [0 0 595 842] /IC [0 0 0] >>\nendobj\n"
    changed = update(signed.ljust(20_000) + note, {})
    assert render(changed) != render(signed)
    assert verify(pki, changed).verdict is Verdict.INVALID


def test_what_was_once_a_field_is_judged_as_what_it_is_now(pki):
    """Object 7 is an annotation under the first signature, and the page's parent under the second."""
    first = sign(
        pki, using(FONT, entries=b"/Annots [7 0 R]", more={7: b"<< /Subtype /Text /Rect [0 0 1 1] >>"})
    )
    second = sign(
        pki, update(first, {3: latest(first, 3).replace(b"7 0 R", b"").replace(b"2 0 R", b"7 0 R")})
    )
    assert verify(pki, second).signatures[1].verdict is Verdict.VALID
    assert verify(pki, update(second, {7: b"<< /Rotate 90 >>"})).signatures[1].verdict is Verdict.INVALID


@pytest.mark.parametrize("form", [b"", b"/NeedAppearances true"])
def test_a_later_signature_by_pdfsig_on_a_form_that_shares_the_pages_resources(pki, tmp_path, form):
    """As LibreOffice writes a form."""
    fields = {
        5: b"<< /Font 8 0 R >>",
        6: b"<< /Fields [7 0 R] /DR 5 0 R %b >>" % form,
        7: WIDGET.replace(b"/Helv", b"/F1")
        % b"/T (Amount) /V (100) /Rect [72 600 272 640] /DR << /Font 8 0 R >>",
        8: b"<< /F1 %b >>" % (HELVETICA % b""),
    }
    opening = b"/OpenAction [3 0 R /XYZ 56.692913385827 841.889763779528 0]"
    original = using(FONT, entries=b"/Annots [7 0 R]", catalogue=opening, more=fields)
    (tmp_path / "a.pdf").write_bytes(sign(pki, original))
    store = f"sql:{tmp_path}"
    (tmp_path / "noise").write_bytes(bytes(range(256)))
    run("certutil", "-N", "-d", store, "--empty-password")
    run(
        "certutil",
        "-S",
        "-d",
        store,
        "-n",
        "own",
        "-s",
        "CN=Poppler",
        "-x",
        "-t",
        ",,",
        "-z",
        tmp_path / "noise",
    )
    run("pdfsig", "-nssdir", store, "-add-signature", "-nick", "own", tmp_path / "a.pdf", tmp_path / "b.pdf")

    twice = (tmp_path / "b.pdf").read_bytes()
    assert pdfsig_accepts(tmp_path, twice, 2)
    ours, theirs = verify(pki, twice).signatures
    assert (ours.problems, theirs.intact) == ((), True)
