"""Additions to what pages are drawn with that change nothing: a resource that is never named, and sRGB."""

import re
from io import BytesIO
from typing import Any

from PIL import Image, ImageChops, ImageCms

from jitsuin_agent.pdf.changes.usage import Role, Usage
from jitsuin_agent.pdf.file.objects import REPEATED, Malformed, Stream
from jitsuin_agent.pdf.file.pages import annotations
from jitsuin_agent.pdf.file.parser import REGULAR, read_name
from jitsuin_agent.pdf.file.revision import Revision

_NAME = re.compile(rb"/%b*+" % REGULAR)
_PLAIN_NAME = re.compile(r"/[-+.\w]{1,64}", re.ASCII)
_LOOKUP_TABLE = re.compile(rb"[ABD]2[ABD]")
_TOLERANCE = 3
"""How far a colour may be from sRGB's, out of 255. Profiles of sRGB differ a little among themselves."""


class NamesInUse:
    """The names that any content stream may call a resource by. In doubt, a name is among them."""

    def __init__(self, revision: Revision, usage: Usage) -> None:
        self._names: set[str] = set()
        self._beginnings: tuple[str, ...] = ("/",) if usage.has_damage else ()
        for number, role in usage.users:
            stream = revision.object(number) if Role.RESOURCES <= role <= Role.LAYER else None
            if isinstance(stream, Stream) and not (
                role is Role.RESOURCE and stream.get("/Subtype") == "/Image"
            ):
                try:
                    content = revision.decode(stream) if not stream.keys() & {"/F", "/DP", REPEATED} else b"/"
                except Malformed:
                    content = b"/"
                self._names |= set(map(read_name, set(_NAME.findall(content))))
                # The last word of a stream may run on into the page's next stream.
                if last := _NAME.fullmatch(content, max(content.rfind(b"/"), 0)):
                    self._beginnings += (read_name(last[0].partition(b"#")[0]),)
        # Viewers make a content stream of a field's /DA. Its one font is the form's, but the rest is the page's.
        for holder in (revision.get(revision.root, "/AcroForm"), *annotations(revision)):
            if isinstance(operators := revision.inherited(holder, "/DA"), bytes):
                names = _NAME.findall(operators)
                self._names.update(map(read_name, names) if names[1:] or b"Do" in operators else ())

    def __contains__(self, name: str) -> bool:
        return name in self._names or name.startswith(self._beginnings) or not _PLAIN_NAME.fullmatch(name)


def declares_srgb(revision: Revision, intents: list[Any]) -> bool:
    """Whether output intents (ISO 32000-1, 14.11.5) say only what viewers assume when there are none.

    DSS adds one with a seal. Viewers pass colours through its profile, so another could turn ink white.
    """
    for intent in map(revision.get, intents):
        profile = revision.get(intent, "/DestOutputProfile")
        if type(intent) is not dict or not isinstance(profile, Stream) or revision.get(profile, "/N") != 3:
            return False
        try:
            if profile.keys() & {"/F", "/DP", "/Range"} or not _is_srgb(revision.decode(profile)):
                return False
        except (Malformed, OSError, ImageCms.PyCMSError):
            return False
    return True


def _is_srgb(profile: bytes) -> bool:
    """Without lookup tables a profile is a matrix and three curves, so a ramp of each ink shows all of it."""
    tags = profile[132 : 132 + 12 * int.from_bytes(profile[128:132])]
    if any(_LOOKUP_TABLE.match(tags, at) for at in range(0, len(tags), 12)):
        return False
    inks = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1))
    ramps = Image.frombytes(
        "RGB", (256, 4), bytes(level * on for ink in inks for level in range(256) for on in ink)
    )
    shown: Any = ImageCms.profileToProfile(
        ramps, ImageCms.ImageCmsProfile(BytesIO(profile)), ImageCms.createProfile("sRGB")
    )
    return max(ImageChops.difference(ramps, shown).tobytes()) <= _TOLERANCE
