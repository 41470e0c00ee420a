"""The appearance of a visible signature (ISO 32000-1, 12.5.5): a picture, upright on any page."""

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

from PIL import Image

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pdf import pdfa
from jitsuin_agent.pdf.changes.harmless import Defaults
from jitsuin_agent.pdf.file.objects import Malformed, Reference, real
from jitsuin_agent.pdf.file.pages import pages
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pdf.options import Seal
from jitsuin_agent.pdf.picture import bad_seal, without_paper
from jitsuin_agent.pdf.updates import Update

MARGIN = 15
SPACING = 2
"""Millimetres between seals that stand side by side."""

_POINTS_PER_MM = 72 / 25.4
_TURNS = {0: [1, 0, 0, 1], 90: [0, 1, -1, 0], 180: [-1, 0, 0, -1], 270: [0, -1, 1, 0]}
_LETTER = [0.0, 0.0, 612.0, 792.0]
"""What viewers take for a page that has no MediaBox."""
_MAY_BE_HIDDEN = Finding(
    "PDF_SEAL_MAY_BE_HIDDEN",
    tr(
        "The PDF's form has /NeedAppearances, under which some viewers draw no seal, and working round that "
        "would count against its earlier signatures. The signature itself is not affected."
    ),
)


def place(revision: Revision, seal: Seal, image: Image.Image) -> tuple[Reference, list[Decimal]]:
    """The page that the seal goes on, and its rectangle there."""
    found = list(islice(pages(revision), seal.page if seal.page > 0 else None))
    if not found:
        raise Malformed(tr("It has no pages."))
    if not 0 < abs(seal.page) <= len(found):
        raise bad_seal(
            tr("There is no page {page}. Choose one from 1 to {count}.", page=seal.page, count=len(found))
        )
    page = found[-1 if seal.page > 0 else seal.page]
    (x0, y0, x1, y1), turn = _visible_box(revision, page), _turn(revision, page)
    unit = revision.get(page, "/UserUnit")
    scale = _POINTS_PER_MM / (float(unit) if type(unit) in (int, Decimal) and unit > 0 else 1)
    across, down = (side / scale for side in ((y1 - y0, x1 - x0) if turn % 180 else (x1 - x0, y1 - y0)))
    width, height = seal.width, seal.width * image.height / image.width

    def rectangle(left: float, top: float) -> list[float]:
        u0, v0, u1, v1 = (length * scale for length in (left, top, left + width, top + height))
        return {
            0: [x0 + u0, y1 - v1, x0 + u1, y1 - v0],
            90: [x0 + v0, y0 + u0, x0 + v1, y0 + u1],
            180: [x1 - u1, y0 + v0, x1 - u0, y0 + v1],
            270: [x1 - v1, y1 - u1, x1 - v0, y1 - u0],
        }[turn]

    # On a small page, the usual margins give way.
    left = max(across - MARGIN - width, 0) if seal.left is None else seal.left
    top = seal.top if seal.is_placed else min(seal.top, max(down - height, 0))
    if not (
        math.isfinite(left + top + width)
        and 0 <= left <= left + width - 1 <= across - 1
        and 0 <= top <= down - height
    ):
        raise bad_seal(
            tr(
                "It must be at least 1 mm wide, and within the page's {across:.0f} by {down:.0f} mm. Move it.",
                across=across,
                down=down,
            )
        )
    chosen = rectangle(left, top)
    if seal.left is None:
        taken = list(_signature_boxes(revision, page))
        # Leftwards from the usual place, and then row by row. A full page gets it at the usual place.
        rows = (
            top + row * (height + SPACING)
            for row in range(int((down - height - top) / (height + SPACING)) + 1)
        )
        places = (
            rectangle(left - step, y) for y in islice(rows, 100) for step in range(min(int(left), 2000) + 1)
        )
        gap = SPACING * scale - 0.01
        chosen = next(
            (box for box in places if not any(_are_near(box, other, gap) for other in taken)), chosen
        )
    return page, [real(number) for number in chosen]


def draw(update: Update, widget: Reference, image: Image.Image) -> list[Finding]:
    """Fit `image` into the middle of `widget`."""
    entries, base = update.edit(widget), update.base
    corners = _box(base.numbers(entries, "/Rect"))
    if corners is None:
        raise bad_seal(tr("The chosen field is invisible. Leave out the seal or the field."))
    page = entries.get("/P") or next((p for p in pages(base) if widget in base.members(p, "/Annots")), None)
    width, height, turn = corners[2] - corners[0], corners[3] - corners[1], _turn(base, page)
    width, height = (height, width) if turn % 180 else (width, height)
    scale = min(width / image.width, height / image.height)
    across, up = image.width * scale, image.height * scale
    # not for translation
    drawing = f"{across:.4f} 0 0 {up:.4f} {(width - across) / 2:.4f} {(height - up) / 2:.4f} cm /Seal Do"
    is_scan, limits = image.mode == "RGB", pdfa.limits(base)
    resources: dict[str, Any] = {
        "/XObject": {"/Seal": _add_picture(update, without_paper(image) if is_scan else image, limits)}
    }
    if is_scan and limits.allows_transparency:
        # As on paper, black print shows through the ink.
        # not for translation
        drawing, resources = f"/Ink gs {drawing}", resources | {"/ExtGState": {"/Ink": {"/BM": "/Darken"}}}
    form = {
        "/Type": "/XObject",
        "/Subtype": "/Form",
        "/BBox": [0, 0, real(width), real(height)],
        "/Matrix": [*_TURNS[turn], 0, 0],
        "/Resources": resources,
    }
    entries["/AP"] = {"/N": update.add_stream(form, f"q {drawing} Q".encode())}
    return _keep_shown(update, entries, page)


def _keep_shown(update: Update, widget: dict[str, Any], page: Reference | None) -> list[Finding]:
    """Under /NeedAppearances, poppler draws every field anew from its value, and so draws no seal."""
    if update.get(update.form(), "/NeedAppearances") is not True:
        return []
    defaults = Defaults(update.base)
    if not (defaults.depends_on_need_appearances() or defaults.has_undrawn_values()):
        del update.form()["/NeedAppearances"]
    elif page and not update.history.entries:
        # The other fields need it, so a stamp annotation shows the same picture in the same place.
        update.annotate(
            page, {"/Subtype": "/Stamp", "/Rect": widget["/Rect"], "/AP": widget["/AP"], "/F": 196}
        )
    else:
        return [_MAY_BE_HIDDEN]
    return []


def _add_picture(update: Update, image: Image.Image, limits: pdfa.Limits) -> Reference:
    picture = {"/Type": "/XObject", "/Subtype": "/Image", "/Width": image.width, "/Height": image.height}
    opacity = image.getchannel("A")
    if limits.allows_transparency:
        soft = picture | {"/ColorSpace": "/DeviceGray", "/BitsPerComponent": 8}
        mask = {"/SMask": update.add_stream(soft, opacity.tobytes())}
    else:
        stencil = opacity.point([255] * 128 + [0] * 128, "1")
        mask = {"/Mask": update.add_stream(picture | {"/ImageMask": True}, stencil.tobytes())}
    colours = {"/ColorSpace": limits.colour_space, "/BitsPerComponent": 8}
    return update.add_stream(picture | colours | mask, image.convert("RGB").tobytes())


def _visible_box(revision: Revision, page: Reference) -> list[float]:
    """14.11.2: the CropBox, as far as it lies on the MediaBox."""
    media, crop = (_box(revision.numbers(revision.inherited(page, key))) for key in ("/MediaBox", "/CropBox"))
    media = media or _LETTER
    if crop is None or not _are_near(media, crop, 0):
        return media
    return [*map(max, media[:2], crop[:2]), *map(min, media[2:], crop[2:])]


def _signature_boxes(revision: Revision, page: Reference) -> Iterator[list[float]]:
    for annotation in revision.members(page, "/Annots"):
        is_seal = (
            revision.inherited(annotation, "/FT") == "/Sig"
            or revision.get(annotation, "/Subtype") == "/Stamp"
        )
        if is_seal and (box := _box(revision.numbers(annotation, "/Rect"))):
            yield box


def _box(corners: list[float]) -> list[float] | None:
    """Left, bottom, right and top, if it has an area."""
    if len(corners) != 4:
        return None
    (x0, x1), (y0, y1) = sorted(corners[0::2]), sorted(corners[1::2])
    return [x0, y0, x1, y1] if x0 < x1 and y0 < y1 else None


def _are_near(one: list[float], other: list[float], gap: float) -> bool:
    return all(one[axis] < other[axis + 2] + gap and other[axis] < one[axis + 2] + gap for axis in (0, 1))


def _turn(revision: Revision, page: Reference | None) -> int:
    turn = revision.inherited(page, "/Rotate")
    return turn % 360 if type(turn) is int and turn % 90 == 0 else 0
