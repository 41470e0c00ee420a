"""Which of the things that signing programs add to a form leave the page as it looked."""

import re
from collections.abc import Iterator, Set
from typing import Any

from jitsuin_agent.pdf.fields import ByteRange, Field, read_fields
from jitsuin_agent.pdf.file.objects import Malformed, Repeated, Stream
from jitsuin_agent.pdf.file.pages import annotations
from jitsuin_agent.pdf.file.parser import REGULAR, read_name
from jitsuin_agent.pdf.file.revision import Revision

_BLANK = re.compile(rb"(?:[\t\n\f\r ]|%[ -~]*+|(?:[qQ]|EMC|/Tx BMC)(?![!-~]))*+")
_NAME = re.compile(rb"/%b*+" % REGULAR)
FALLBACK_FONTS = ("/Helv", "/ZaDb")
_HIDDEN = 2
_PUSH_BUTTON = 1 << 16
_SHADED_BORDERS = ("/B", "/I")
"""PDFium draws these in grey, even for a field without colours."""


def is_harmless(revision: Revision, field: Field, signers: Set[ByteRange]) -> bool:
    """Whether a signature field may appear or be filled in this revision.

    Only a signer may draw on the page: a seal counts if the revision ends with its signature, and that is among
    the `signers`, who are all checked and reported. Anyone can get a time-stamp, so that must not be seen.
    """
    parts = [revision.get(found) for found in (field.reference, *field.widgets)]
    if not all(
        is_only_a_field(part) and revision.get(part, "/Subtype") in ("/Widget", None) for part in parts
    ):
        return False
    if any(revision.get(part, key) is not None for part in parts for key in ("/A", "/AA")):
        return False
    # A field below it would take its name and its type.
    if any(revision.get(kid, "/T") is not None for kid in revision.members(parts[0], "/Kids")):
        return False
    if (signature := field.signature(revision)) and signature.byte_range.end != revision.end:
        return False
    is_signed = signature is not None and signature.byte_range in signers
    return is_signed or all(_is_unseen(revision, part) for part in parts)


def is_only_a_field(field: Any) -> bool:
    """One dictionary can serve as a field and as, say, a layer's rule, where its keys mean other things."""
    return type(field) is dict and field.get("/Type") not in ("/Page", "/Pages", "/OCMD")


class Defaults:
    """Which of a form's defaults viewers draw its fields with (ISO 32000-1, 12.7.3.3)."""

    def __init__(self, revision: Revision) -> None:
        self._revision, self._form = revision, revision.get(revision.root, "/AcroForm")
        shown = [a for a in annotations(revision) if revision.get(a, "/Subtype") in ("/Widget", "/FreeText")]
        self._seals = [a for a in shown if revision.inherited(a, "/FT") == "/Sig"]
        self._texts = [a for a in shown if revision.inherited(a, "/FT") != "/Sig"]

    def takes_appearance(self) -> bool:
        """Whether some text would be drawn with a /DA that the form gained."""
        return any(self._revision.inherited(found, "/DA") is None for found in self._generated())

    def takes_resource(self, kind: str, name: str) -> bool:
        """Whether something is drawn with this entry of the form's /DR, or would be if there were one."""
        revision = self._revision
        if kind == "/ColorSpace" and name.startswith("/Default"):
            # 8.6.5.6: it replaces a device's colours without being named.
            return self.has_texts() or self.has_seals()
        for appearance in (a for found in self._seals + self._texts for a in _appearances(revision, found)):
            if revision.get(appearance, "/Resources", kind, name) is None:
                try:
                    if name in map(read_name, _NAME.findall(revision.decode(appearance))):
                        return True
                except Malformed:
                    return True
        stated = [revision.inherited(a, "/DA") or revision.get(self._form, "/DA") for a in self._generated()]
        names = {
            read_name(word) for text in stated if isinstance(text, bytes) for word in _NAME.findall(text)
        }
        is_fallback = kind == "/Encoding" or (kind == "/Font" and name in FALLBACK_FONTS)
        return bool(stated) and (name in names or is_fallback)

    def has_texts(self) -> bool:
        return bool(self._texts)

    def has_seals(self) -> bool:
        return not all(_is_unseen(self._revision, self._revision.get(seal)) for seal in self._seals)

    def depends_on_need_appearances(self) -> bool:
        """Whether it matters that /NeedAppearances has viewers draw values in place of appearances."""
        revision = self._revision
        signed = {
            id(revision.get(w)) for f in read_fields(revision) if f.value is not None for w in f.widgets
        }
        unsigned = [seal for seal in self._seals if id(revision.get(seal)) not in signed]
        return not all(map(self._looks_the_same_redrawn, self._texts + unsigned))

    def has_undrawn_values(self) -> bool:
        """Whether some text has no appearance, and is seen only if the viewer makes one."""
        return any(self._has_text(found) and not _appearances(self._revision, found) for found in self._texts)

    def _looks_the_same_redrawn(self, widget: Any) -> bool:
        """It is hidden, or is drawn from its value anyway, or shows nothing either way."""
        revision, get = self._revision, self._revision.get
        if _has_flag(get(widget, "/F"), _HIDDEN) or get(widget, "/AP") is None:
            return True
        if (
            any(get(widget, "/MK", key) for key in ("/BC", "/BG"))
            or get(widget, "/BS", "/S") in _SHADED_BORDERS
        ):
            return False
        kind, flags, value = (revision.inherited(widget, key) for key in ("/FT", "/Ff", "/V"))
        if kind == "/Btn" and not _has_flag(flags, _PUSH_BUTTON):
            off = get(widget, "/AP", "/N", "/Off")
            is_off = get(widget, "/AS") == "/Off" and value in ("/Off", None)
            return is_off and isinstance(off, Stream) and _is_blank(revision, off)
        is_empty = value is None or value in (b"", b"\xfe\xff")
        return (
            kind in ("/Tx", "/Sig")
            and is_empty
            and not revision.inherited(widget, "/RV")
            and all(_is_blank(revision, found) for found in _appearances(revision, widget))
        )

    def _generated(self) -> Iterator[Any]:
        always = self._revision.get(self._form, "/NeedAppearances")
        for found in filter(self._has_text, self._texts):
            if always or not isinstance(self._revision.get(found, "/AP", "/N"), dict):
                yield found

    def _has_text(self, annotation: Any) -> bool:
        texts = [self._revision.inherited(annotation, key) for key in ("/V", "/Opt", "/Contents", "/RC")]
        return any(text or isinstance(text, dict) for text in texts) or bool(
            self._revision.get(annotation, "/MK", "/CA")
        )


def _has_flag(flags: Any, flag: int) -> bool:
    """ISO 32000-1, tables 165 and 226. Viewers cut a larger number down, each in its own way."""
    return type(flags) is int and 0 <= flags < 1 << 31 and bool(flags & flag)


def _appearances(revision: Revision, widget: Any) -> list[Stream]:
    found = [revision.get(widget, "/AP", key) for key in ("/N", "/R", "/D")]
    states = [revision.get(state) for one in found if isinstance(one, dict) for state in one.values()]
    return [one for one in found + states if isinstance(one, Stream)]


def _is_unseen(revision: Revision, widget: Any) -> bool:
    """ISO 32000-1, 12.7.4.5: no height and no width. Viewers put numbers of their own for anything else."""
    if revision.members(widget, "/Rect"):
        corners = revision.numbers(widget, "/Rect")
        if len(corners) != 4 or corners[:2] != corners[2:]:
            return False
    holders = [revision.get(widget, "/AP", *keys) for keys in ((), ("/N",), ("/R",), ("/D",))]
    return not any(isinstance(holder, Repeated) for holder in holders) and all(
        _shrinks_away(revision, found) for found in _appearances(revision, widget)
    )


def _shrinks_away(revision: Revision, appearance: Stream) -> bool:
    """PDFium draws an appearance unscaled if its box is missing or too thin to be fitted to the widget."""
    box = revision.numbers(appearance, "/BBox")
    if len(box) == 4 and (
        "/Matrix" not in appearance or revision.numbers(appearance, "/Matrix") == [1, 0, 0, 1, 0, 0]
    ):
        sides = box[2] - box[0], box[3] - box[1]
        if max(map(abs, box)) < 1 << 15 and (sides == (0, 0) or min(sides) >= 1):
            return True
    return _is_blank(revision, appearance)


def _is_blank(revision: Revision, appearance: Stream) -> bool:
    try:
        return (
            not appearance.keys() & {"/F", "/DP"}
            and _BLANK.fullmatch(revision.decode(appearance)) is not None
        )
    except Malformed:
        return False
