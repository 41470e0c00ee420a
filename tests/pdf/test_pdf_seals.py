"""Seals as poppler draws them, at one pixel to the millimetre."""

import json
from io import BytesIO

import pytest
from PIL import Image, ImageChops, ImageCms, ImageDraw

from jitsuin_agent import pdf
from jitsuin_agent.pdf import Seal
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import WIDGET, drawing, order_form, pyhanko_statuses, rewritten
from support.pdf_judges import document, page, render, seal_image, sign, stream, verify

RED, WHITE = (255, 0, 0), (255, 255, 255)
BLUE_PAGE = {4: stream(b"0 0 1 rg 0 0 595 842 re f")}
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def saved(image, form, **options):
    image.save(output := BytesIO(), form, **options)
    return output.getvalue()


def scan(paper=WHITE, side=200):
    """A red ring on paper."""
    image = Image.new("RGB", (side, side), paper)
    ImageDraw.Draw(image).ellipse((0, 0, side, side), outline=(210, 30, 30), width=side // 6)
    return image


def red_box(data):
    red, green, _ = render(data).split()
    return ImageChops.subtract(red, green).point(lambda value: value > 100 and 255).getbbox()


def with_warnings(pki, data, **options):
    signed = pdf.sign(data, pki.signer(), pdf.SignOptions(**options), pki.clock(), pki.extender())
    return signed.data, [finding.reason for finding in signed.findings]


@pytest.mark.parametrize(
    "image",
    [
        saved(scan(), "JPEG", quality=50),
        saved(scan((200, 192, 175)), "JPEG"),
        saved(scan().convert("RGBA"), "PNG"),
        saved(scan(), "TIFF", compression="tiff_lzw"),
        saved(scan().convert("CMYK"), "TIFF"),
    ],
    ids=["scan", "photograph", "opaque PNG", "TIFF", "CMYK"],
)
def test_paper_hides_nothing_and_print_shows_through_the_ink(pki, image):
    original = document(more={4: stream(b"0 0 595 800 re f")})
    shown = render(sign(pki, original, seal=Seal(image, left=0, top=0, width=60)))
    assert [shown.getpixel(point) for point in ((2, 2), (30, 13), (30, 30), (30, 55))] == [WHITE] * 2 + [
        (0, 0, 0)
    ] * 2
    red, green, _ = shown.getpixel((30, 5))
    assert red > 190 > 80 > green


def test_a_phones_photograph_is_turned_upright_and_scaled_down(pki):
    photograph, orientation = Image.new("RGB", (6000, 4000), WHITE), Image.Exif()
    photograph.paste(RED, (0, 0, 3000, 2000))
    orientation[0x0112] = 6
    signed = sign(pki, seal=Seal(saved(photograph, "JPEG", exif=orientation), left=0, top=100, width=40))
    assert red_box(signed) == pytest.approx((20, 100, 40, 130), abs=1)
    assert len(signed) < 200_000


def test_seals_at_the_usual_place_stand_side_by_side(pki):
    data, boxes = document(page_entries=b"/MediaBox [0 0 200 842]"), []
    for _ in range(3):
        data = sign(pki, data, seal=Seal(seal_image()))
        boxes.append(red_box(data))
    expected = [(35, 15, 45, 26), (12, 15, 45, 26), (12, 15, 45, 49)]
    assert boxes == [pytest.approx(box, abs=1.5) for box in expected]
    assert verify(pki, data).verdict is Verdict.VALID


@pytest.mark.parametrize("turn", [0, 90, -90, 540])
@pytest.mark.parametrize(
    "boxes",
    [b"/CropBox [0 0 1000 1000]", b"/CropBox [400 900 -50 300]", b"/MediaBox [-300 -400 0 0]", None],
)
def test_a_seal_is_at_the_top_right_of_what_is_shown(pki, boxes, turn):
    original = document(page_entries=b"/Rotate %d %b" % (turn, boxes or b""))
    signed = sign(
        pki, original if boxes else original.replace(b"/MediaBox", b"/MediaBax"), seal=Seal(seal_image())
    )
    width = render(signed).width
    assert red_box(signed) == pytest.approx((width - 36, 15, width - 25.5, 25.5), abs=1.5)


def test_a_small_page_has_room_for_a_seal(pki):
    signed = sign(pki, document(page_entries=b"/MediaBox [0 0 72 72]"), seal=Seal(seal_image()))
    assert red_box(signed) == pytest.approx((0, 4, 10.5, 15), abs=1.5)


def test_a_seal_is_drawn_under_need_appearances(pki):
    seal = Seal(seal_image(), left=150, top=10)
    empty = order_form(b"/NeedAppearances true", more={5: WIDGET % b"/T (Amount) /Rect [72 600 272 640]"})
    stale = WIDGET % b"/T (Amount) /Rect [72 600 272 640] /V (100) /AP << /N 11 0 R >>"
    filled = order_form(b"/NeedAppearances true", more={5: stale, 11: drawing(b"")})
    for original, before in ((empty, empty), (empty, sign(pki, empty)), (filled, filled)):
        signed, warnings = with_warnings(pki, before, seal=seal)
        changed = ImageChops.difference(render(signed), render(original)).getbbox()
        assert (warnings, changed) == ([], pytest.approx((150, 10, 161, 21), abs=1.5))
        assert verify(pki, signed).verdict is Verdict.VALID
    signed, warnings = with_warnings(pki, sign(pki, filled), seal=seal)
    assert warnings == ["PDF_SEAL_MAY_BE_HIDDEN"]
    assert verify(pki, signed).verdict is Verdict.VALID
    assert all(status.bottom_line for status in pyhanko_statuses(pki, signed))


def pdfa(part, inks):
    xmp = b'<d xmlns:pdfuaid="ua" pdfuaid:part="1" xmlns:id="http://www.aiim.org/pdfa/ns/id/"><id:part>%d</id:part></d>'
    intent = b"/OutputIntents [<< /S /GTS_PDFA1 /DestOutputProfile 6 0 R >>]" if inks else b""
    more = {3: page(), 5: stream(xmp % part), 6: stream(SRGB, b"/N %d" % inks)} | BLUE_PAGE
    return document(catalogue=b"/Metadata 5 0 R " + intent, more=more)


@pytest.mark.parametrize(
    ("part", "inks", "barred"),
    [
        (1, 3, {"/SMask", "/BM", "/XRef"}),
        (1, 4, {"/SMask", "/BM", "/DeviceRGB"}),
        (2, 0, {"/SMask", "/BM", "/DeviceRGB", "/DeviceGray"}),
        (3, 4, {"/DeviceRGB"}),
    ],
)
def test_a_seal_adds_nothing_that_pdfa_forbids(pki, tmp_path, part, inks, barred):
    signed, warnings = with_warnings(
        pki, pdfa(part, inks), seal=Seal(seal_image(), left=0, top=0), level=Level.LTA
    )
    listing = rewritten(tmp_path, signed, "--json=2", "--json-key=qpdf")
    assert (warnings, [name for name in barred if name.encode() in listing]) == ([], [])
    widgets = [
        found["value"] for found in json.loads(listing)["qpdf"][1].values() if "/FT" in found.get("value", "")
    ]
    assert [(widget["/F"], part > 1 or "/AP" in widget) for widget in widgets] == [(132, True)] * 2
    (red, _, blue), beside = render(signed).getpixel((5, 5)), render(signed).getpixel((16, 16))
    assert red > 200 > 80 > blue
    assert beside == render(signed).getpixel((100, 100))


def test_a_signature_too_long_for_pdfa_is_warned_of(pki, monkeypatch):
    monkeypatch.setattr("jitsuin_agent.pdf.signing.TOKEN_ROOM", 32_000)
    assert with_warnings(pki, pdfa(2, 3), level=Level.T)[1] == ["PDF_A_NOT_KEPT"]


def test_the_time_is_written_plainly(pki):
    assert f"/M (D:{pki.clock():%Y%m%d%H%M%S}Z)".encode() in sign(pki)
