"""The picture of a seal (印影), from a scan, a photograph or a drawing."""

from io import BytesIO

from PIL import Image, ImageChops, ImageOps

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput

MAX_IMAGE_SIZE = 15 << 20
MAX_PIXELS = 64_000_000
MAX_SIDE = 2000
"""A larger picture is scaled down. At 21 mm that is still 2,400 dots to the inch."""

_DARKEST_PAPER, _MOST_TINTED_PAPER = 140, 60
_PAPER, _INK = 32, 80
"""How much darker than the paper a pixel is, out of 255. Below the first it is paper, and above the second ink."""


def bad_seal(cause: str) -> BadInput:
    return BadInput("PDF_SEAL_INVALID", tr("The seal cannot be used. {cause}", cause=cause), field="seal")


def load_image(data: bytes) -> Image.Image:
    """Upright, and RGBA if any of it is transparent, or else RGB."""
    try:
        image = Image.open(BytesIO(data), formats=("PNG", "JPEG", "GIF", "BMP", "TIFF"))
        if len(data) > MAX_IMAGE_SIZE or image.width * image.height > MAX_PIXELS:
            raise Image.DecompressionBombError
        image.draft(None, (MAX_SIDE // 2, MAX_SIDE // 2))
        upright = ImageOps.exif_transpose(image)
        if upright.mode.startswith("I"):
            upright = upright.convert("I").point(lambda value: value / 256)
        upright = upright.convert("RGBA" if upright.has_transparency_data else "RGB")
        upright.thumbnail((MAX_SIDE, MAX_SIDE))
    except Image.DecompressionBombError:
        raise bad_seal(
            tr(
                "Its image may have {limit} MiB and {max_pixels:,} pixels. Scale it down.",
                limit=MAX_IMAGE_SIZE >> 20,
                max_pixels=MAX_PIXELS,
            )
        ) from None
    except (OSError, ValueError, SyntaxError, TypeError, EOFError) as error:
        # Pillow's decoders report a lack of memory as an OSError.
        if str(error).startswith("out of memory"):
            raise MemoryError from None
        raise bad_seal(
            tr("Its image is damaged, or is not PNG, JPEG, TIFF, GIF or BMP. Save it as PNG.")
        ) from None
    is_opaque = upright.mode == "RGB" or min(upright.getchannel("A").tobytes()) == 255
    return upright.convert("RGB") if is_opaque else upright


def without_paper(scan: Image.Image) -> Image.Image:
    """An RGB picture's ink alone, as RGBA. In a photograph the paper is grey or tinted, so it is measured."""
    paper = [_bright_level(channel) for channel in scan.split()]
    if min(paper) < _DARKEST_PAPER or max(paper) - min(paper) > _MOST_TINTED_PAPER:
        paper = [255] * 3
    ink = scan.point([min(255, value * 255 // level) for level in paper for value in range(256)])
    red, green, blue = ink.split()
    darkness = ImageChops.invert(ImageChops.darker(ImageChops.darker(red, green), blue))
    ink.putalpha(
        darkness.point([min(255, max(0, (d - _PAPER) * 255 // (_INK - _PAPER))) for d in range(256)])
    )
    return ink


def _bright_level(channel: Image.Image) -> int:
    """The level that the brightest eighth of the pixels reach. A round seal leaves a fifth of its square bare."""
    left = channel.width * channel.height / 8
    for level, pixels in reversed(list(enumerate(channel.histogram()))):
        if (left := left - pixels) <= 0:
            return level
    return 0
