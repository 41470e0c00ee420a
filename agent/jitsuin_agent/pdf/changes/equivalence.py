"""Whether viewers treat a value the same after an update. Two values can mean the same and be shown differently."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any

from jitsuin_agent.pdf.changes import tags
from jitsuin_agent.pdf.changes.resources import NamesInUse
from jitsuin_agent.pdf.changes.usage import Role, Usage, role_in_damaged, role_under
from jitsuin_agent.pdf.file.objects import Damaged, Reference, Repeated, Stream, is_unicode, read_text
from jitsuin_agent.pdf.file.revision import Revision

_POSITIONS = frozenset(
    {"/Rect", "/MediaBox", "/CropBox", "/BleedBox", "/TrimBox", "/ArtBox"}
    | {"/QuadPoints", "/OpenAction", "/Dest"}
)
_REALS = _POSITIONS | {"/BBox", "/Matrix", "/UserUnit", "/Border", "/BC", "/BG", "/C", "/CA", "/ca"}
_INTEGERS = frozenset(
    {"/Rotate", "/R", "/F", "/Ff", "/Flags", "/Q", "/MaxLen", "/Count", "/FirstChar", "/LastChar", "/N", "/K"}
    | {"/Width", "/Height", "/BitsPerComponent", "/Length", "/Predictor", "/Columns", "/Rows", "/Colors"}
    | {"/FunctionType", "/ShadingType", "/PatternType", "/PaintType", "/TilingType"}
)
_NOT_TEXT = frozenset({"/DA", "/Registry", "/Ordering", "/V", "/Opt"})
"""Viewers match a field's value with its options byte by byte."""
_APPEARANCES = frozenset({"/N", "/R", "/D"})
_SPECIAL_KEYS = _REALS | _INTEGERS | _NOT_TEXT
_ABSENT = object()

Pair = tuple[Any, Any, Role, str]
"""An old and a new value, their role, and the key that they are under."""


class Equivalence:
    def __init__(self, old: Revision, new: Revision, usage: Usage, touched: set[int]) -> None:
        self._old, self._new, self._usage, self._touched = old, new, usage, touched
        self.affected = usage.leading_to(touched)
        self._equal: set[tuple[int, int, Role, str]] = set()
        self._kept: list[Any] = []
        """What `_equal` names by `id`, so that no other object gets the same."""

    def difference(self, pair: Pair, holder: int) -> int | None:
        """The number of an object in which the two differ, which is `holder` if they do so themselves."""
        pending, seen = [(pair, holder)], set()
        while pending:
            (old, new, role, key), holder = pending.pop()
            if role is Role.UNSEEN or self.is_unaffected(old, new, role):
                continue
            if old == new and type(old) is Reference and old.number in self._touched:
                holder = old.number
            if not self._may_stand_for(old, new, role, key):
                return holder
            old, new = self._old.get(old), self._new.get(new)
            if not isinstance(old, dict | list | Reference):
                if not _is_same_value(old, new, key):
                    return holder
            elif not self._has_same_shape(old, new):
                return holder
            else:
                mark = id(old), id(new), role, key if key in _SPECIAL_KEYS else ""
                if mark not in self._equal and mark not in seen:
                    seen.add(mark)
                    self._kept += (old, new)
                    pending += [(part, holder) for part in self._parts(old, new, role, key)]
        self._equal |= seen
        return None

    def is_unaffected(self, old: Any, new: Any, role: Role) -> bool:
        return type(old) is Reference and old == new and (old.number, role) not in self.affected

    def are_found_alike(self, old: Any, new: Any) -> bool:
        """Some viewers follow a reference that names the wrong generation, and some do not."""
        return self._old.is_stale(old) == self._new.is_stale(new)

    def _may_stand_for(self, old: Any, new: Any, role: Role, key: str) -> bool:
        """Viewers tell layers, pages and fields by their numbers: the copy of a hidden layer is not hidden."""
        if not self.are_found_alike(old, new):
            return False
        # ISO 32000-1, table 15: an object beyond the trailer's /Size is missing, though many viewers find it.
        size = self._new.trailer.get("/Size")
        if type(new) is Reference and new != old and isinstance(size, int) and new.number >= size:
            return False
        before = self._old.get(old)
        has_moved = (type(old) is Reference) != (type(new) is Reference)
        if has_moved and not _may_move(before, role, key, is_inwards=type(old) is Reference):
            return False
        if (type(old) is type(new) is Reference and old == new) or not isinstance(before, dict):
            return True
        if before.get("/Type") in ("/OCG", "/Page", "/Pages") and Reference in (type(old), type(new)):
            return False
        return type(old) is not Reference or not (role is Role.LAYER or old.number in self._usage.structure)

    def _has_same_shape(self, old: Any, new: Any) -> bool:
        if old is new:
            return True
        if isinstance(old, dict):
            is_same_stream = (
                isinstance(old, Stream) and isinstance(new, Stream) and old.encoded == new.encoded
            )
            return is_same_stream or {type(old), type(new)} <= {dict, Repeated}
        if not (type(old) is type(new) is list and len(old) == len(new)):
            return False
        # A palette is bytes, even where it also reads as text.
        palettes = [self._old.get(old[-1]), self._new.get(new[-1])] if old[:1] == ["/Indexed"] else [None]
        return not isinstance(palettes[0], bytes) or palettes[0] == palettes[1]

    def _parts(self, old: Any, new: Any, role: Role, key: str) -> Iterator[Pair]:
        if isinstance(old, Reference):
            yield old, new, role, key
            return
        if isinstance(old, list):
            role = role_in_damaged(role) if isinstance(old, Damaged) else role
            yield from ((one, other, role, key) for one, other in zip(old, new, strict=True))
            return
        for before, after in readings(old, new):
            if role is Role.TAGS:
                before, after = tags.comparable(self._old, before, self._new, after, self._touched)
            for name in before.keys() | after.keys():
                if name in before or not self._is_unused_resource(role, name, after[name]):
                    yield pair_under(before, after, role, name)

    def _is_unused_resource(self, role: Role, name: str, value: Any) -> bool:
        """poppler adds the font of its seal to resources that a form may share with the pages."""
        if role is Role.RESOURCES and role_under(role, name) is Role.NAMED:
            named = self._new.get(value)
            return type(named) is dict and all(member not in self._names for member in named)
        return role is Role.NAMED and name not in self._names

    @cached_property
    def _names(self) -> NamesInUse:
        return NamesInUse(self._old, self._usage)


def pair_under(old: dict[str, Any], new: dict[str, Any], role: Role, key: str) -> Pair:
    """PDFium tells a null entry from none. So none may be added, though writers may drop most that were there."""
    before = old.get(key, _ABSENT if key in new else None)
    after = new.get(key, _ABSENT if key in old and key in ("/Kids", "/DA") else None)
    return before, after, role_under(role, key), key


def readings(old: dict[str, Any], new: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Of a repeated key, viewers take the last value or the first."""
    yield old, new
    if isinstance(old, Repeated) or isinstance(new, Repeated):
        yield getattr(old, "other_reading", old), getattr(new, "other_reading", new)


def _may_move(value: Any, role: Role, key: str, *, is_inwards: bool) -> bool:
    """Whether viewers find `value` alike in place and in an object of its own."""
    if isinstance(value, dict | list):
        # poppler wants an appearance's states and a rule's layers in place, and a graphics state's font not.
        if role is Role.DRAWN:
            return key not in _APPEARANCES and not (key == "/Font" and "/Subtype" in value)
        return role is not Role.LAYER or key == "/Properties"
    # PDFium often reads a name or a boolean only in place, and so a function's exponent.
    if isinstance(value, str | bool):
        return role is Role.TAGS
    is_drawn = role in (Role.DRAWN, Role.RESOURCE)
    return value is None or not is_drawn or key == "/Length" or (is_inwards and key != "/N")


def _is_same_value(old: Any, new: Any, key: str) -> bool:
    """`old` is neither an array nor a dictionary, and is found under `key` or in an array there."""
    kinds = type(old), type(new)
    if kinds == (bytes, bytes) and is_unicode(old) and key not in _NOT_TEXT:
        # pyHanko writes Unicode text again in the shortest encoding. Not all viewers know the newer ones.
        is_known = new.startswith(b"\xfe\xff") or not is_unicode(new)
        return bool(old == new) or (
            is_known and read_text(old) == read_text(new) and "\ufffd" not in read_text(old)
        )
    if kinds == (int, Decimal):
        # Where an integer is due, poppler ignores a real: /Rotate 90.0 turns nothing.
        return key in _REALS and bool(old == new)
    if kinds == (Decimal, int):
        return old == new and (key not in _INTEGERS or old == 0)
    if kinds == (Decimal, Decimal) and key in _POSITIONS:
        # poppler rounds to ten places when it signs, and LibreOffice's A4 has twelve.
        return abs(float(old) - float(new)) <= min(1e-10, abs(float(old)) * 1e-9) or old == new
    return kinds[0] is kinds[1] and bool(old == new)
