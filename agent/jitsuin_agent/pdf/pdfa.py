"""What an addition may use if the file is to stay PDF/A (ISO 19005). We never check that it was."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from jitsuin_agent.pdf.file.objects import Malformed, Stream, real
from jitsuin_agent.pdf.file.revision import Revision

_NAMESPACE = re.compile(rb"""xmlns:([\w.-]{1,64}+)\s*+=\s*+["']http://www\.aiim\.org/pdfa/ns/id/?["']""")
_PART = rb""":part\s*+(?:=\s*+["']|(?:\s[^<>]*+)?>)\s*+([1-9])"""
_SRGB = [
    "/CalRGB",
    {
        "/WhitePoint": [real(0.9505), 1, real(1.089)],
        "/Gamma": [real(2.2)] * 3,
        "/Matrix": list(map(real, (0.4124, 0.2126, 0.0193, 0.3576, 0.7152, 0.1192, 0.1805, 0.0722, 0.9505))),
    },
]


@dataclass(frozen=True)
class Limits:
    allows_transparency: bool = True
    colour_space: Any = "/DeviceRGB"
    longest_string: int | None = None
    wants_every_appearance: bool = False
    """Even that of a field which cannot be seen."""


def limits(revision: Revision) -> Limits:
    metadata, text = revision.get(revision.root, "/Metadata"), b""
    with suppress(Malformed):
        text = revision.decode(metadata).replace(b"\0", b"") if isinstance(metadata, Stream) else b""
    prefix = _NAMESPACE.search(text)
    if (stated := prefix and re.search(rb"[<\s]" + re.escape(prefix[1]) + _PART, text)) is None:
        return Limits()
    part, intents = int(stated[1]), revision.members(revision.root, "/OutputIntents")
    inks = [revision.get(intent, "/DestOutputProfile", "/N") for intent in intents]
    # Part 1 forbids transparency, and the others need an output intent for it. DeviceRGB needs an RGB one.
    return Limits(
        part > 1 and any(inks),
        "/DeviceRGB" if 3 in inks else _SRGB,
        {1: 65535, 4: None}.get(part, 32767),
        part == 1,
    )
