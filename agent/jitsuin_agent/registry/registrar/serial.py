"""A certificate's serial number (シリアル番号), as the applicant copies it from the counter's slip."""

import re

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput

MAX_SERIAL = (1 << 159) - 1
"""Twenty bytes, as RFC 5280, 4.1.2.2 allows."""
_MAX_TYPED_LENGTH = 200
# Not NFKC, which would also turn ① and ² into digits.
_HALF_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def parse_serial(text: str) -> int:
    """Decimal, or hexadecimal after `0x`. Full-width characters and spaces are allowed."""
    if len(text) > _MAX_TYPED_LENGTH:
        raise _bad(tr("is too long"))
    compact = "".join(text.removeprefix("\ufeff").translate(_HALF_WIDTH).split())
    if re.fullmatch("[0-9]+", compact):
        serial = int(compact)
    elif re.fullmatch("0[xX][0-9A-Fa-f]+", compact):
        serial = int(compact, 16)
    else:
        raise _bad(tr("{text!r} is not a number", text=text) if compact else tr("is missing"))
    if not 0 < serial <= MAX_SERIAL:
        raise _bad(tr("is too long") if serial else tr("cannot be 0"))
    return serial


def _bad(cause: str) -> BadInput:
    return BadInput(
        "SERIAL_MALFORMED",
        tr(
            "The serial number {cause}. "
            "Type the decimal digits from the registry office's slip, or 0x and then hexadecimal.",
            cause=cause,
        ),
        field="serial_number",
    )
