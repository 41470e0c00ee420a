"""Whether a value that was written again is the same to a viewer, which may be less than equal in meaning."""

from typing import Any

from pyhanko.pdf_utils import generic

from jitsuin_agent.pdf.revision import entry, number_of, octets, resolve

_BOXES = frozenset({"/Rect", "/MediaBox", "/CropBox", "/BleedBox", "/TrimBox", "/ArtBox"})
_REALS = _BOXES.union(
    {"/BBox", "/Matrix", "/UserUnit", "/Border", "/BC", "/BG", "/C", "/CA", "/ca", "/QuadPoints"},
    {"/OpenAction", "/Dest"},
)
_INTEGERS = frozenset(
    {"/Rotate", "/R", "/F", "/Ff", "/Flags", "/Q", "/MaxLen", "/Count", "/FirstChar", "/LastChar", "/N", "/K"}
    | {"/Width", "/Height", "/BitsPerComponent", "/Length", "/Predictor", "/Columns", "/Rows", "/Colors"}
    | {"/FunctionType", "/ShadingType", "/PatternType", "/PaintType", "/TilingType"}
)
_NOT_TEXT = frozenset({"/DA", "/Registry", "/Ordering"})
SPECIAL_KEYS = _REALS | _INTEGERS | _NOT_TEXT
"""The keys that `is_same_value` treats otherwise than the rest."""


def is_same_value(old: Any, new: Any, key: str) -> bool:
    """Two values that are neither arrays nor dictionaries, found under `key` or in an array there."""
    if isinstance(old, generic.TextStringObject | generic.ByteStringObject):
        if not isinstance(new, generic.TextStringObject | generic.ByteStringObject):
            return False
        # pyHanko writes Unicode text again in the shortest encoding.
        was_unicode = octets(old).startswith((b"\xfe\xff", b"\xff\xfe", b"\xef\xbb\xbf"))
        return octets(old) == octets(new) or (was_unicode and key not in _NOT_TEXT and old == new)
    if isinstance(old, generic.NumberObject) and isinstance(new, generic.FloatObject):
        # Where an integer is due, poppler ignores a real: /Rotate 90.0 turns nothing.
        return key in _REALS and old == new
    if isinstance(old, generic.FloatObject) and isinstance(new, generic.NumberObject):
        return old == new and (key not in _INTEGERS or old == 0)
    if isinstance(old, generic.FloatObject) and isinstance(new, generic.FloatObject) and key in _BOXES:
        # poppler rounds to ten places when it signs, and LibreOffice's A4 has twelve.
        return abs(float(old) - float(new)) <= min(1e-10, abs(float(old)) * 1e-9) or old == new
    if isinstance(old, generic.BooleanObject) and isinstance(new, generic.BooleanObject):
        return bool(old) == bool(new)
    return type(old) is type(new) and bool(old == new)


def is_same_object(old: Any, new: Any) -> bool:
    """Whether `new` may stand for `old` if their contents are equal. Neither is resolved yet.

    Viewers tell layers, pages and fields by their object numbers: the copy of a hidden layer is not hidden.
    """
    if number_of(old) == number_of(new):
        return True
    if number_of(old) is None and isinstance(old, dict):
        return entry(old, "/Type") not in ("/OCG", "/Page", "/Pages")
    return not isinstance(resolve(old), dict) and (number_of(new) is None or resolve(new) is not None)
