"""Additions to what pages are drawn with that change nothing: a resource that is never named, and sRGB."""

import re
from io import BytesIO
from itertools import accumulate
from typing import Any

from PIL import Image, ImageChops, ImageCms

from jitsuin_agent.pdf.changes.harmless import FALLBACK_FONTS
from jitsuin_agent.pdf.changes.usage import Role, Usage
from jitsuin_agent.pdf.file.objects import REPEATED, Malformed, Stream
from jitsuin_agent.pdf.file.pages import annotations
from jitsuin_agent.pdf.file.parser import REGULAR, read_name
from jitsuin_agent.pdf.file.revision import Revision

_NAME = re.compile(rb"/%b*+" % REGULAR)
_FAULTY_ESCAPE = re.compile(rb"#00|#(?![0-9A-Fa-f]{2}).?.?", re.DOTALL)
_ANY = "\0"
_LONGEST_NAME = 64
_PLAIN_NAME = re.compile(rf"/[-+.\w]{{1,{_LONGEST_NAME}}}", re.ASCII)
_LOOKUP_TABLE = re.compile(rb"[ABD]2[ABD]")
_TOLERANCE = 3
"""How far a colour may be from sRGB's, out of 255. Profiles of sRGB differ a little among themselves."""


class NamesInUse:
    """The names that any content stream may call a resource by. In doubt, a name is among them."""

    def __init__(self, revision: Revision, usage: Usage) -> None:
        self._names: set[str] = set()
        self._patterns: set[str] = set()
        self._beginnings: tuple[str, ...] = ("/",) if usage.damaged else ()
        for number, role in usage.users:
            stream = revision.object(number) if Role.RESOURCES <= role <= Role.LAYER else None
            if isinstance(stream, Stream) and not (
                role is Role.RESOURCE and stream.get("/Subtype") == "/Image"
            ):
                try:
                    content = revision.decode(stream) if not stream.keys() & {"/F", "/DP", REPEATED} else b"/"
                except Malformed:
                    content = b"/"
                self._add(_NAME.findall(content))
                # The last word of a stream may run on into the page's next stream.
                if last := _NAME.fullmatch(content, max(content.rfind(b"/"), 0)):
                    self._beginnings += (read_name(last[0].partition(b"#")[0]),)
        # Viewers make a content stream of a field's /DA. Its one font is the form's, but the rest is the page's.
        form = revision.get(revision.root, "/AcroForm")
        for holder in (form, *annotations(revision)):
            operators = revision.inherited(holder, "/DA") or revision.get(form, "/DA")
            operators = operators if isinstance(operators, bytes) else b""
            names = _NAME.findall(operators)
            if holder is not form and revision.inherited(holder, "/DR") is not None:
                # A field that brings resources of its own takes its font from those.
                self._add(names)
                self._names.update(FALLBACK_FONTS)
            elif names[1:] or b"Do" in operators:
                self._add(names)

    def _add(self, words: list[bytes]) -> None:
        for word in set(words):
            self._names.add(read_name(word))
            if _FAULTY_ESCAPE.search(word):
                # Viewers make any character of it, or end the name there.
                pieces = map(read_name, _FAULTY_ESCAPE.split(word, _LONGEST_NAME))
                self._patterns.update(accumulate(pieces, lambda before, piece: before + _ANY + piece))

    def __contains__(self, name: str) -> bool:
        if name in self._names or name.startswith(self._beginnings) or not _PLAIN_NAME.fullmatch(name):
            return True
        alike = (zip(pattern, name, strict=True) for pattern in self._patterns if len(pattern) == len(name))
        return any(all(wanted in (found, _ANY) for wanted, found in pairs) for pairs in alike)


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
