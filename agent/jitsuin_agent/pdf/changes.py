"""What changed between a signed revision and a later one.

Each is opened as a file of its own, and everything that can be reached from the two catalogues is compared.
So it does not matter how an update was made: by replacing, freeing or adding an object, or by pointing the
trailer elsewhere. pyHanko's own analysis is not used, as it accepts an unsigned picture over the page.
"""

from enum import Enum
from typing import Any

from pyhanko.pdf_utils import generic

from jitsuin_agent.pdf.ambiguity import is_unambiguous
from jitsuin_agent.pdf.fields import Field, read_fields
from jitsuin_agent.pdf.revision import Revision, entry, members, number_of, octets, resolve


class Change(Enum):
    """Valued by the words for it."""

    CONTENT = "the pages or the structure of the file"
    FORM = "form fields"
    ANNOTATIONS = "annotations"
    TAGS = "accessibility tags"


_CATALOGUE_FREE = frozenset({"/DSS", "/Extensions", "/Version", "/Metadata"})
_CATALOGUE_PARTS = {"/AcroForm": Change.FORM, "/StructTreeRoot": Change.TAGS, "/MarkInfo": Change.TAGS}
_OF_A_GROUP = frozenset({"/T", "/Kids", "/Parent", "/FT"})
_SET_BY_SIGNING = frozenset({"/V", "/AP", "/AS", "/F", "/Ff", "/DA", "/MK", "/Lock", "/P"})


def compare(old: Revision, new: Revision) -> set[Change]:
    """Nothing, if `new` adds only signatures, time-stamps, validation data and metadata."""
    found = _Comparison(old, new).run()
    return found if is_unambiguous(old, new) else found | {Change.CONTENT}


class _Comparison:
    def __init__(self, old: Revision, new: Revision) -> None:
        self._old, self._new = old, new
        self._found: set[Change] = set()
        self._pending: list[tuple[Any, Any, Change]] = [(old.root, new.root, Change.CONTENT)]
        self._seen: set[tuple[int, int, Change]] = set()
        old_fields = read_fields(old)
        self._form = entry(old.root, "/AcroForm")
        self._empty = {
            id(resolve(found))
            for field in old_fields
            if field.is_signature and field.value is None
            for found in (field.reference, *field.widgets)
        }
        taken = {field.name for field in old_fields if field.value is not None or not field.is_signature}
        harmless = [
            field
            for field in read_fields(new)
            if field.is_signature and field.name not in taken and _is_harmless(field, len(new.data))
        ]
        self._welcome = {
            id(resolve(found)) for field in harmless for found in (field.reference, *field.widgets)
        }
        self._groups = {id(group) for field in old_fields for group in field.groups}
        # A name with dots makes a group, which is as harmless as its members.
        for group in (group for field in harmless for group in field.groups):
            new.work.check()
            kids = members(entry(group, "/Kids"))
            if group.keys() <= _OF_A_GROUP and all(id(resolve(kid)) in self._welcome for kid in kids):
                self._welcome.add(id(group))

    def run(self) -> set[Change]:
        while self._pending:
            old, new, part = self._pending.pop()
            self._new.work.check()
            old, new = resolve(old), resolve(new)
            if isinstance(old, dict | list) and isinstance(new, dict | list):
                if (id(old), id(new), part) in self._seen:
                    continue
                self._seen.add((id(old), id(new), part))
            if isinstance(old, dict) and isinstance(new, dict):
                self._dictionaries(old, new, part)
            elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
                self._pair(members(old), members(new), part)
                # A palette is bytes, even where it also reads as text.
                if members(old)[:1] == ["/Indexed"] and octets(old[-1]) != octets(new[-1]):
                    self._found.add(part)
            elif isinstance(old, dict | list) or _plain(old) != _plain(new):
                self._found.add(part)
        return self._found

    def _dictionaries(self, old: dict[str, Any], new: dict[str, Any], part: Change) -> None:
        keys = old.keys() | new.keys()
        is_page = entry(old, "/Type") == "/Page"
        part = Change.CONTENT if is_page or old is self._old.root else part
        if getattr(old, "encoded_data", None) != getattr(new, "encoded_data", None):
            self._found.add(part)
        if old is self._old.root:
            keys -= _CATALOGUE_FREE
            if self._form is None and isinstance(form := entry(new, "/AcroForm"), dict):
                keys -= {"/AcroForm"}
                self._forms({}, form)
        elif id(old) in self._empty and id(new) in self._welcome:
            keys -= _SET_BY_SIGNING
        elif old is self._form:
            keys = set()
            self._forms(old, new)
        elif is_page:
            keys -= {"/Annots"}
            self._grown(entry(old, "/Annots"), entry(new, "/Annots"), Change.ANNOTATIONS)
        elif id(old) in self._groups:
            keys -= {"/Kids"}
            self._grown(entry(old, "/Kids"), entry(new, "/Kids"), part)
        for key in keys:
            below = _CATALOGUE_PARTS.get(key, part) if old is self._old.root else part
            self._pending.append((dict.get(old, key), dict.get(new, key), below))

    def _forms(self, old: dict[str, Any], new: dict[str, Any]) -> None:
        free = {"/SigFlags", "/Fields", "/DR"} | ({"/DA"} - old.keys()) | ({"/NeedAppearances"} - new.keys())
        keys = (old.keys() | new.keys()) - free
        self._pair([entry(old, key) for key in keys], [entry(new, key) for key in keys], Change.FORM)
        self._grown(entry(old, "/Fields"), entry(new, "/Fields"), Change.FORM)
        self._resources(entry(old, "/DR"), entry(new, "/DR"))

    def _grown(self, old: Any, new: Any, part: Change) -> None:
        """A list that may gain harmless signature fields."""
        known = {number_of(member) for member in members(old)}
        kept = [m for m in members(new) if number_of(m) in known or id(resolve(m)) not in self._welcome]
        if len(kept) != len(members(old)):
            self._found.add(part)
        else:
            self._pair(members(old), kept, part)

    def _resources(self, old: Any, new: Any) -> None:
        """The form's resources may gain entries, as Acrobat adds a font when it signs."""
        for kind in old if isinstance(old, dict) else ():
            before, after = entry(old, kind), entry(new, kind)
            if isinstance(before, dict):
                self._pair(
                    [entry(before, key) for key in before], [entry(after, key) for key in before], Change.FORM
                )
            else:
                self._pair([before], [after], Change.FORM)

    def _pair(self, old: list[Any], new: list[Any], part: Change) -> None:
        self._pending += [(one, other, part) for one, other in zip(old, new, strict=True)]


def _is_harmless(field: Field, length: int) -> bool:
    """Whether a signature field may appear or be filled in a revision of this length.

    Only a signer may draw on the page: a seal counts if the revision ends with its signature, which is then
    judged like any other. Anyone can get a time-stamp, so that must not be seen.
    """
    parts = [resolve(found) for found in (field.reference, *field.widgets)]
    if any(entry(part, key) is not None for part in parts for key in ("/A", "/AA")):
        return False
    if any(entry(part, "/Subtype") not in ("/Widget", None) for part in parts):
        return False
    if len(members(entry(parts[0], "/Kids"))) > len(field.widgets):
        return False
    if field.value is not None and field.end != length:
        return False
    return (field.value is not None and not field.is_timestamp) or not any(map(_has_area, parts))


def _has_area(widget: Any) -> bool:
    """ISO 32000-1, 12.7.4.5: no height and no width. Viewers put numbers of their own for anything else."""
    corners = [resolve(number) for number in members(entry(widget, "/Rect"))]
    numbers = [n for n in corners if isinstance(n, generic.NumberObject | generic.FloatObject)]
    return bool(corners) and (len(corners) != 4 or numbers != corners or corners[:2] != corners[2:])


def _plain(value: Any) -> object:
    """A simple value in a form that compares by meaning."""
    if isinstance(value, generic.TextStringObject | generic.ByteStringObject):
        return ("text", str(value)) if isinstance(value, str) else ("bytes", octets(value))
    return ("boolean", bool(value)) if isinstance(value, generic.BooleanObject) else value
