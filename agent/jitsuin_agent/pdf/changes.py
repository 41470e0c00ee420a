"""What changed between a signed revision and a later one.

Each is opened as a file of its own, and everything that can be reached from the two catalogues is compared.
So it does not matter how an update was made: by replacing, freeing or adding an object, or by pointing the
trailer elsewhere. pyHanko's own analysis is not used, as it accepts an unsigned picture over the page.
"""

from collections.abc import Set
from enum import Enum
from functools import cached_property
from typing import Any

from jitsuin_agent.pdf.ambiguity import is_unambiguous
from jitsuin_agent.pdf.equivalence import SPECIAL_KEYS, is_same_object, is_same_value
from jitsuin_agent.pdf.fields import read_fields
from jitsuin_agent.pdf.harmless import is_harmless, is_only_a_field, may_be_redrawn, takes_defaults
from jitsuin_agent.pdf.inheritance import INHERITABLE, inheritances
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
_BY_NAME = frozenset(
    {"/XObject", "/Font", "/ExtGState", "/ColorSpace", "/Pattern", "/Shading", "/Properties", "/CharProcs"}
    | {"/N", "/R", "/D"}
)
"""Under these keys the author chooses a dictionary's keys, so /Metadata or /Annots can name a picture."""
_MAX_ANNOTATIONS = 10_000
"""poppler shows nothing of a page that has more."""


def compare(old: Revision, new: Revision) -> set[Change]:
    """Nothing, if `new` adds only signatures, time-stamps, validation data and metadata."""
    found = _Comparison(old, new).run()
    return found if is_unambiguous(old, new) else found | {Change.CONTENT}


class _Comparison:
    def __init__(self, old: Revision, new: Revision) -> None:
        self._old, self._new = old, new
        self._found: set[Change] = set()
        self._pending: list[tuple[Any, Any, Change, str]] = [(old.root, new.root, Change.CONTENT, "")]
        self._seen: set[tuple[int, int, Change, str]] = set()
        self._allowed: list[tuple[Any, Any]] = []
        """Values that may differ, old and new."""
        self._annotations: list[Any] = []
        """The old ones that can show text by way of the form."""
        old_fields = read_fields(old)
        self._form = entry(old.root, "/AcroForm")
        self._empty = {
            id(resolve(found))
            for field in old_fields
            if field.is_signature and field.value is None
            for found in (field.reference, *field.widgets)
        }
        self._seals = {id(resolve(found)) for f in old_fields if f.is_signature for found in f.widgets}
        taken = {field.name for field in old_fields if field.value is not None or not field.is_signature}
        harmless = [
            field
            for field in read_fields(new)
            if field.is_signature and field.name not in taken and is_harmless(field, len(new.data))
        ]
        self._welcome = {
            id(resolve(found)) for field in harmless for found in (field.reference, *field.widgets)
        }
        self._groups = {id(group) for field in old_fields for group in field.groups if is_only_a_field(group)}
        # A name with dots makes a group, which is as harmless as its members.
        for group in (group for field in harmless for group in field.groups):
            kids = members(entry(group, "/Kids"))
            if group.keys() <= _OF_A_GROUP and all(id(resolve(kid)) in self._welcome for kid in kids):
                self._welcome.add(id(group))

    def run(self) -> set[Change]:
        self._allowed.append((_information(self._old), _information(self._new)))
        while self._pending:
            self._values(*self._pending.pop())
        if self._changes_defaults():
            self._found.add(Change.FORM)
        if self._refers_to_nothing():
            self._found.add(Change.CONTENT)
        return self._found

    def _values(self, old: Any, new: Any, part: Change, key: str) -> None:
        if not (is_same_object(old, new) or (resolve(old) is self._form is not None and key == "/AcroForm")):
            self._found.add(part)
        old, new = resolve(old), resolve(new)
        if isinstance(old, dict | list) and isinstance(new, dict | list):
            pair = id(old), id(new), part, key if key in _BY_NAME or key in SPECIAL_KEYS else ""
            if pair in self._seen:
                return
            self._seen.add(pair)
        if isinstance(old, dict) and isinstance(new, dict):
            part = Change.CONTENT if entry(old, "/Type") == "/Page" or old is self._old.root else part
            self._dictionaries(old, new, part, by_name=key in _BY_NAME)
        elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            self._pair(members(old), members(new), part, "" if key in _BY_NAME else key)
            # A palette is bytes, even where it also reads as text.
            if members(old)[:1] == ["/Indexed"] and octets(old[-1]) != octets(new[-1]):
                self._found.add(part)
        elif isinstance(old, dict | list) or not is_same_value(old, new, key):
            self._found.add(part)

    def _dictionaries(self, old: dict[str, Any], new: dict[str, Any], part: Change, *, by_name: bool) -> None:
        if getattr(old, "encoded_data", None) != getattr(new, "encoded_data", None):
            self._found.add(part)
        if entry(old, "/Subtype") in ("/Widget", "/FreeText") and id(old) not in self._seals:
            self._annotations.append(old)
        self._entries(old, new, part, set() if by_name else self._take_additions(old, new, part))

    def _entries(self, old: dict[str, Any], new: dict[str, Any], part: Change, done: set[str]) -> None:
        for key in (old.keys() | new.keys()) - done:
            below = _CATALOGUE_PARTS.get(key, part) if old is self._old.root else part
            if key not in old:
                self._found.add(below)
            else:
                self._pending.append((dict.get(old, key), dict.get(new, key), below, key))

    def _take_additions(self, old: dict[str, Any], new: dict[str, Any], part: Change) -> set[str]:
        """Deal with the entries that signing may change, and return their keys."""
        if old is self._old.root:
            free = self._allow(old, new, _CATALOGUE_FREE)
            if self._form is None and isinstance(form := entry(new, "/AcroForm"), dict):
                self._forms({}, form)
                return free | {"/AcroForm"}
            return free
        if id(old) in self._empty and id(new) in self._welcome:
            return self._allow(old, new, _SET_BY_SIGNING)
        if old is self._form:
            self._forms(old, new)
            return {*old, *new}
        if entry(old, "/Type") == "/Page":
            before, after = (len(members(entry(page, "/Annots"))) for page in (old, new))
            if before <= _MAX_ANNOTATIONS < after:
                self._found.add(part)
            return self._grown(old, new, "/Annots", Change.ANNOTATIONS) | self._handed_down(old, new)
        return self._grown(old, new, "/Kids", part) if id(old) in self._groups else set()

    def _handed_down(self, old: dict[str, Any], new: dict[str, Any]) -> set[str]:
        """The entries that a page has gained, and used to inherit. They are compared with what it inherited."""
        gained = INHERITABLE & (new.keys() - old.keys())
        keys = {key for key in gained if key in self._inherited.get(id(old), ())}
        self._pending += [(self._inherited[id(old)][k], dict.get(new, k), Change.CONTENT, k) for k in keys]
        return keys

    @cached_property
    def _inherited(self) -> dict[int, dict[str, Any]]:
        return inheritances(self._old)

    def _forms(self, old: dict[str, Any], new: dict[str, Any]) -> None:
        free = {"/SigFlags", "/DR"} | ({"/DA"} - old.keys()) | ({"/NeedAppearances"} - new.keys())
        done = self._allow(old, new, free) | self._grown(old, new, "/Fields", Change.FORM)
        self._entries(old, new, Change.FORM, done)
        # The form's resources may gain entries, as Acrobat adds a font when it signs.
        for kind in entry(old, "/DR") if isinstance(entry(old, "/DR"), dict) else ():
            before, after = (entry(entry(form, "/DR"), kind) for form in (old, new))
            if isinstance(before, dict):
                self._pair([entry(before, k) for k in before], [entry(after, k) for k in before], Change.FORM)
            else:
                self._pair([before], [after], Change.FORM)

    def _grown(self, old: dict[str, Any], new: dict[str, Any], key: str, part: Change) -> set[str]:
        """A list that may gain harmless signature fields."""
        if not all(isinstance(entry(holder, key), list | None) for holder in (old, new)):
            return set()
        before, after = members(entry(old, key)), members(entry(new, key))
        known = {number_of(member) for member in before}
        kept = [m for m in after if number_of(m) in known or id(resolve(m)) not in self._welcome]
        self._allowed += [(None, member) for member in after if number_of(member) not in known]
        if len(kept) != len(before):
            self._found.add(part)
        else:
            self._pair(before, kept, part)
        return {key} if isinstance(entry(new, key), list) else self._allow(old, new, {key})

    def _pair(self, old: list[Any], new: list[Any], part: Change, key: str = "") -> None:
        self._pending += [(one, other, part, key) for one, other in zip(old, new, strict=True)]

    def _allow(self, old: dict[str, Any], new: dict[str, Any], keys: Set[str]) -> set[str]:
        self._allowed += [(dict.get(old, key), dict.get(new, key)) for key in keys]
        return set(keys)

    def _changes_defaults(self) -> bool:
        """Whether what `_forms` lets pass changes how viewers draw the fields that were signed."""
        old, new = self._form, entry(self._new.root, "/AcroForm")
        if _defaults(new) - _defaults(old) and any(takes_defaults(found, old) for found in self._annotations):
            return True
        is_dropped = entry(old, "/NeedAppearances") and not entry(new, "/NeedAppearances")
        return bool(is_dropped) and any(map(may_be_redrawn, self._annotations))

    def _refers_to_nothing(self) -> bool:
        """A missing object sets poppler to repair the file, and then an attached PDF's objects can win."""
        seen = {pair[1] for pair in self._seen}
        while self._allowed:
            old, new = self._allowed.pop()
            if _is_missing(new, self._new) and not _is_missing(old, self._old):
                return True
            old, new = resolve(old), resolve(new)
            if isinstance(new, dict | list) and id(new) not in seen:
                seen.add(id(new))
                before = _parts(old)
                self._allowed += [(before.get(place), part) for place, part in _parts(new).items()]
        return False


def _is_missing(value: Any, revision: Revision) -> bool:
    return number_of(value) is not None and revision.xrefs[value.reference] is None


def _parts(value: Any) -> dict[Any, Any]:
    return dict(dict.items(value) if isinstance(value, dict) else enumerate(members(value)))


def _information(revision: Revision) -> Any:
    return revision.trailer.raw_get("/Info") if "/Info" in revision.trailer else None


def _defaults(form: Any) -> set[tuple[str, str]]:
    """The kind and name of each thing that a form offers to its fields."""
    found = {("/DA", "")} if entry(form, "/DA") is not None else set()
    resources = entry(form, "/DR")
    for kind in resources if isinstance(resources, dict) else ():
        if isinstance(named := entry(resources, kind), dict):
            found |= {(kind, name) for name in named if entry(named, name) is not None}
    return found
