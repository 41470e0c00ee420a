"""The appearance of a visible signature (ISO 32000-1, 12.5.5): a picture, upright on any page."""

# pyHanko leaves many of its functions without types.
# mypy: allow-untyped-calls

import math
from io import BytesIO
from typing import Any

from PIL import Image, ImageOps
from pyhanko.pdf_utils import generic, images

from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.options import Seal
from jitsuin_agent.pdf.revision import entry, inherited, members, resolve
from jitsuin_agent.pdf.updates import Update, convert

MAX_IMAGE_SIZE = 8 << 20
MAX_PIXELS = 16_000_000
MARGIN = 15
_POINTS_PER_MM = 72 / 25.4
_TURNS = {0: [1, 0, 0, 1], 90: [0, 1, -1, 0], 180: [-1, 0, 0, -1], 270: [0, -1, 1, 0]}


def load_image(data: bytes) -> Image.Image:
    try:
        image = Image.open(BytesIO(data), formats=("PNG", "JPEG", "GIF", "BMP"))
        if len(data) > MAX_IMAGE_SIZE or image.width * image.height > MAX_PIXELS:
            raise Image.DecompressionBombError
        upright = ImageOps.exif_transpose(image)
        if upright.mode.startswith("I"):
            upright = upright.point(lambda value: value / 256)
        return upright.convert("RGBA" if upright.has_transparency_data else "RGB")
    except Image.DecompressionBombError:
        raise _bad(
            f"its image may have {MAX_IMAGE_SIZE >> 20} MiB and {MAX_PIXELS:,} pixels. Scale it down"
        ) from None
    except (OSError, ValueError, SyntaxError) as error:
        # Pillow's decoders report a lack of memory as an OSError.
        if str(error).startswith("out of memory"):
            raise MemoryError from None
        raise _bad("its image is damaged, or is not PNG, JPEG, GIF or BMP. Save it as PNG") from None


def place(update: Update, seal: Seal, image: Image.Image) -> tuple[Any, list[float]]:
    """The page that the seal goes on, and its rectangle there."""
    pages = entry(entry(update.root, "/Pages"), "/Count")
    if not 0 < abs(seal.page) <= pages:
        raise _bad(f"there is no page {seal.page}. Choose one from 1 to {pages}")
    page = update.find_page_for_modification(seal.page - 1 if seal.page > 0 else seal.page)[0]
    box = [float(resolve(n)) for n in members(inherited(page, "/CropBox") or inherited(page, "/MediaBox"))]
    (x0, x1), (y0, y1), turn = sorted(box[0::2]), sorted(box[1::2]), _turn(page)
    scale = _POINTS_PER_MM / float(entry(resolve(page), "/UserUnit") or 1)
    across, down = (
        ((y1 - y0) / scale, (x1 - x0) / scale) if turn % 180 else ((x1 - x0) / scale, (y1 - y0) / scale)
    )
    left = across - MARGIN - seal.width if seal.left is None else seal.left
    right, bottom = left + seal.width, seal.top + seal.width * image.height / image.width
    if not (
        math.isfinite(right + bottom)
        and 0 <= left <= right - 1 <= across - 1
        and 0 <= seal.top < bottom <= down
    ):
        raise _bad(
            f"it must be at least 1 mm wide, and within the page's {across:.0f} by {down:.0f} mm. Move it"
        )

    def point(u: float, v: float) -> tuple[float, float]:
        u, v = u * scale, v * scale
        return {0: (x0 + u, y1 - v), 90: (x0 + v, y0 + u), 180: (x1 - u, y0 + v), 270: (x1 - v, y1 - u)}[turn]

    xs, ys = zip(point(left, seal.top), point(right, bottom), strict=True)
    return page, [min(xs), min(ys), max(xs), max(ys)]


def draw(update: Update, widget: Any, image: Image.Image) -> None:
    """Fit `image` into the middle of `widget`."""
    corners = [float(resolve(number)) for number in members(entry(widget, "/Rect"))] or [0.0] * 4
    width, height, turn = (
        abs(corners[2] - corners[0]),
        abs(corners[3] - corners[1]),
        _turn(entry(widget, "/P")),
    )
    if not width or not height:
        raise _bad("the chosen field is invisible. Leave out the seal or the field")
    width, height = (height, width) if turn % 180 else (width, height)
    scale = min(width / image.width, height / image.height)
    across, up = image.width * scale, image.height * scale
    drawing = f"q {across:.4f} 0 0 {up:.4f} {(width - across) / 2:.4f} {(height - up) / 2:.4f} cm /Seal Do Q"
    form = {
        "/Type": "/XObject",
        "/Subtype": "/Form",
        "/BBox": [0, 0, width, height],
        "/Matrix": [*_TURNS[turn], 0, 0],
        "/Resources": {"/XObject": {"/Seal": images.pil_image(image, update)}},
    }
    update.put(
        widget, "/AP", {"/N": update.add_object(generic.StreamObject(convert(form), drawing.encode()))}
    )


def _turn(page: Any) -> int:
    return int(inherited(page, "/Rotate") or 0) // 90 % 4 * 90


def _bad(cause: str) -> BadInput:
    return BadInput("PDF_SEAL_INVALID", f"The seal cannot be used: {cause}.", field="seal")
