"""What changed between a signed revision and a later one.

The two are walked side by side from their catalogues, along the ways that lead to a touched object. So it
does not matter how an update was made: by replacing, freeing or adding an object, or by pointing the trailer
elsewhere.
"""

from collections.abc import Iterator, Set
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.pdf.changes import ambiguity, repair
from jitsuin_agent.pdf.changes.equivalence import Equivalence, pair_under, readings
from jitsuin_agent.pdf.changes.forms import FormChanges
from jitsuin_agent.pdf.changes.harmless import Defaults
from jitsuin_agent.pdf.changes.kinds import Change, Kind
from jitsuin_agent.pdf.changes.resources import declares_srgb
from jitsuin_agent.pdf.changes.usage import STRUCTURE, Role, Usage, role_under
from jitsuin_agent.pdf.fields import ByteRange
from jitsuin_agent.pdf.file.objects import Damaged, Reference, Stream, references
from jitsuin_agent.pdf.file.pages import INHERITABLE, inheritances
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pdf.file.xref import FREE

_CONTENT = Change(Kind.CONTENT, tr("The pages or the structure of the file were changed."))
_TAGS = Change(Kind.TAGS, tr("Accessibility tags were changed."))
_DEFAULTS = Change(Kind.DEFAULTS, tr("The defaults that fields are drawn with were changed."))
_REORDERED = Change(Kind.UNCLEAR, tr("Fields or annotations were put in another order."))
_AMBIGUOUS = Change(Kind.UNCLEAR, tr("Bytes were added that viewers may read in different ways."))

_SHOWN = INHERITABLE.union(
    {"/Type", "/Parent", "/Kids", "/Count", "/Contents", "/Group", "/UserUnit", "/Annots", "/Thumb", "/AA"},
    {
        "/BleedBox",
        "/TrimBox",
        "/ArtBox",
        "/OutputIntents",
        "/Pages",
        "/OCProperties",
        "/OpenAction",
        "/Perms",
    },
    {"/Names", "/Dests", "/Outlines", "/PageLabels", "/AF", "/Collection", "/NeedsRendering", "/URI"},
)
"""The entries of a page or the catalogue that are known to bear on what a reader gets."""
_MAX_ANNOTATIONS = 10_000
"""poppler shows nothing of a page that has more."""


def changes_between(revisions: list[Revision], signers: Set[ByteRange]) -> Iterator[list[Change]]:
    """For each revision but the last: nothing, if the next adds only signatures, validation data and metadata.

    `signers` are the signatures that may show a seal.
    """
    usage = None
    for old, new in pairwise(revisions):
        usage, touched = usage or Usage(old), _touched(old, new)
        comparison = _Comparison(old, new, usage, touched, signers)
        if comparison.missed_structure():
            # What used to be a page or a field may now be something else.
            comparison = _Comparison(old, new, usage := Usage(old), touched, signers)
        comparison.check_reading()
        yield list(comparison.found)


def _touched(old: Revision, new: Revision) -> set[int]:
    before, after = old.sections[:], new.sections[:]
    while before and after and before[-1] is after[-1]:
        del before[-1], after[-1]
    listed = {number for section in before + after for number in section.entries}
    return {number for number in listed if old.entry(number) != new.entry(number)}


class _Comparison:
    def __init__(
        self, old: Revision, new: Revision, usage: Usage, touched: set[int], signers: Set[ByteRange]
    ) -> None:
        self._old, self._new, self._usage, self._touched = old, new, usage, touched
        self.found: dict[Change, None] = {}
        existing = [number for number in touched if old.entry(number).kind != FREE]
        self._are_all_in_use = usage.look_among_tags(old, existing)
        self._equivalence, self._forms = Equivalence(old, new, usage, touched), FormChanges(old, new, signers)
        self._visited: set[int] = set()
        self._walk()

    def missed_structure(self) -> bool:
        affected = {number for number, role in self._equivalence.affected if role in STRUCTURE}
        return not affected & self._usage.structure <= self._visited

    def check_reading(self) -> None:
        """Whether viewers read the update as we did. It brings the usage up to the new revision."""
        old, new, usage, touched = self._old, self._new, self._usage, self._touched
        packed = (found for number in touched for found in usage.packed_by.get(number, {}).items())
        repacked = any(new.entry(number) == entry for number, entry in packed)
        is_rebuilt = repacked or usage.reach > old.end or old.encryption is not new.encryption
        if is_rebuilt or not ambiguity.has_plain_structure(old, new):
            self._note(_CONTENT)
        # A damaged object may refer to more than we could make out.
        is_unclear = (usage.damaged and not self._are_all_in_use) or self._was_shown_otherwise()
        known, damaged = len(usage.broken), len(usage.damaged)
        usage.follow(new, touched)
        # Viewers may make something of a damaged object that the update brings into use.
        is_unclear = is_unclear or len(usage.damaged) > damaged
        if is_unclear or not self._survives_repair(known) or not ambiguity.has_plain_objects(old, new):
            self._note(_AMBIGUOUS)

    def _was_shown_otherwise(self) -> bool:
        """Whether viewers find other objects than we do in what was signed. An update can bring them round."""
        old, usage = self._old, self._usage
        if any(section.contradicts_itself for section in old.sections):
            return True
        is_repaired = usage.broken and not isinstance(old.sections[0].trailer, Stream)
        seen = (number for number, role in usage.users if role not in (Role.UNSEEN, Role.TAGS))
        return bool(is_repaired) and not repair.finds_alike(old, seen)

    def _survives_repair(self, known: int) -> bool:
        """A missing object sets poppler to repair a file that ends in a table. So many were `known` before."""
        old, new, broken = self._old, self._new, len(self._usage.broken)
        had_table, has_table = (not isinstance(side.sections[0].trailer, Stream) for side in (old, new))
        is_exposed = broken and has_table
        if (
            broken > known
            or (is_exposed and not had_table)
            or ambiguity.is_padded(new)
            or self._breaks_a_use()
        ):
            return repair.keeps_all(new)
        return not is_exposed or repair.keeps_update(new, old.end)

    def _breaks_a_use(self) -> bool:
        """Whether an object that is still referred to was freed, or given another generation."""
        old, new = self._old, self._new
        renumbered = [n for n in self._touched if old.entry(n).generation or not new.exists(Reference(n))]
        return any(
            reference.number == use[0] and not new.exists(reference)
            for use in self._usage.uses(renumbered)
            for user, _ in self._usage.users[use]
            for reference in references(new.object(user) if user else new.trailer)
        )

    def _note(self, change: Change | None, number: int = 0) -> None:
        if change:
            written = self._new.written_in(number if number in self._touched else 0)
            self.found[replace(change, revision=written)] = None

    def _walk(self) -> None:
        self._pending: list[tuple[Any, Any, Role, int]] = []
        self._descend(self._old.trailer["/Root"], self._new.trailer["/Root"], Role.CATALOGUE, 0)
        comparers = {Role.CATALOGUE: self._catalogue, Role.PAGE: self._page, Role.FORM: self._form}
        seen = set()
        while self._pending:
            old, new, role, holder = self._pending.pop()
            if (id(old), id(new), role) not in seen:
                seen.add((id(old), id(new), role))
                for before, after in readings(old, new):
                    for key in sorted(before.keys() | after.keys()):
                        is_alike = self._equivalence.are_found_alike(before.get(key), after.get(key))
                        if not is_alike and role_under(role, key) is not Role.UNSEEN:
                            self._note(_CONTENT, holder)
                        comparers.get(role, self._field)(before, after, key, holder)

    def _descend(self, old: Any, new: Any, role: Role, holder: int) -> None:
        """Go on to two versions of one part of the structure."""
        if self._equivalence.is_unaffected(old, new, role):
            return
        self._visited.add(_number(old))
        holder, before, after = _number(new) or holder, self._old.get(old), self._new.get(new)
        is_found_alike = self._equivalence.are_found_alike(old, new)
        if role is Role.FORM and before is None:
            before = _NO_FORM
        if isinstance(before, dict) and isinstance(after, dict) and is_found_alike:
            self._pending.append((before, after, role, holder))
            if isinstance(before, Stream) or isinstance(after, Stream):
                self._note(_AMBIGUOUS if before is not after else None, holder)
        elif isinstance(before, Damaged) and before is not after:
            self._note(Change(Kind.UNCLEAR, tr("A damaged object was written again.")), holder)
        elif (where := self._equivalence.difference((old, new, role, ""), holder)) is not None:
            self._note(self._forms.removed(old) if role is Role.FIELD else _CONTENT, where)

    def _compare(self, old: Any, new: Any, role: Role, key: str, holder: int, change: Change) -> None:
        """The values under `key` of two dictionaries that have `role`."""
        pair = pair_under(old, new, role, key)
        if (where := self._equivalence.difference(pair, holder)) is not None:
            self._note(change, where)

    def _catalogue(self, old: dict[str, Any], new: dict[str, Any], key: str, holder: int) -> None:
        role = role_under(Role.CATALOGUE, key)
        if role is Role.FORM or (role is Role.PAGE and old.get(key) == new.get(key)):
            if self._old.get(old, key) is not None or self._new.get(new, key) is not None:
                self._descend(old.get(key), new.get(key), role, holder)
        elif key == "/OutputIntents" and not self._old.get(old, key):
            if not declares_srgb(self._new, self._new.members(new, key)):
                self._note(Change(Kind.UNCLEAR, tr("A colour profile other than sRGB was added.")), holder)
        elif role is Role.NAMES:
            before, after = (
                trees if type(trees) is dict else {"": trees} if trees else {}
                for trees in (self._old.get(old, key), self._new.get(new, key))
            )
            # Acrobat keeps a seal's appearance by name. Only a script can put that on a page.
            for name in (before.keys() | after.keys()) - ({"/AP"} if "/JavaScript" not in before else set()):
                change = _unknown("/Names") if name == "/AP" else _CONTENT
                self._compare(before, after, role, name, _number(new.get(key)) or holder, change)
        else:
            change = _TAGS if role is Role.TAGS else _CONTENT if key in _SHOWN else _unknown(key)
            self._compare(old, new, Role.CATALOGUE, key, holder, change)

    def _page(self, old: dict[str, Any], new: dict[str, Any], key: str, holder: int) -> None:
        before, after = self._old.members(old, key), self._new.members(new, key)
        if key == "/Annots" and self._are_arrays(old, new, key):
            if len(before) <= _MAX_ANNOTATIONS < len(after):
                self._note(_CONTENT, holder)
            self._members(before, after, _number(new.get(key)) or holder)
        elif key == "/Kids" and before and before == after:
            for one, other in zip(before, after, strict=True):
                self._descend(one, other, Role.PAGE, holder)
        elif key in INHERITABLE and key not in old:
            # iText writes into a page what it used to inherit.
            inherited = self._inherited.get(id(old), {})
            if key in inherited:
                self._compare(inherited, new, Role.PAGE, key, holder, _CONTENT)
            elif not (id(old) in self._inherited and key == "/Rotate" and repr(new[key]) == "0"):
                self._note(_CONTENT, holder)
        elif key != "/StructParents" or key in old:
            self._compare(old, new, Role.PAGE, key, holder, _CONTENT if key in _SHOWN else _unknown(key))

    def _form(self, old: dict[str, Any], new: dict[str, Any], key: str, holder: int) -> None:
        before, after = self._old.get(old, key), self._new.get(new, key)
        if key == "/Fields" and self._are_arrays(old, new, key):
            self._members(before or [], after or [], _number(new.get(key)) or holder)
        elif key == "/DR" and {type(before), type(after)} <= {dict, type(None)}:
            if not self._equivalence.is_unaffected(old.get(key), new.get(key), Role.RESOURCES):
                self._default_resources(before or {}, after or {}, _number(new.get(key)) or holder)
        elif key == "/NeedAppearances" and {type(before), type(after)} <= {bool, type(None)}:
            if bool(before) != bool(after):
                # poppler draws no seal while it is set.
                matters = self._defaults.depends_on_need_appearances() or (
                    after and self._defaults.has_seals()
                )
                self._note(_DEFAULTS if matters else None, holder)
        elif key == "/DA":
            if before != after and (
                self._defaults.takes_appearance() or (before and self._defaults.has_texts())
            ):
                self._compare(old, new, Role.FORM, key, holder, _DEFAULTS)
        else:
            self._compare(old, new, Role.FORM, key, holder, _unknown(key))

    def _default_resources(self, old: dict[str, Any], new: dict[str, Any], holder: int) -> None:
        """Acrobat adds a font when it signs, and DSS points /FRM at each new seal."""
        for kind in old.keys() | new.keys():
            role = role_under(Role.RESOURCES, kind)
            before, after = self._old.get(old, kind) or {}, self._new.get(new, kind) or {}
            is_alike = self._equivalence.are_found_alike(old.get(kind), new.get(kind))
            if type(before) is not dict or type(after) is not dict or not is_alike:
                self._compare(old, new, Role.RESOURCES, kind, holder, _DEFAULTS)
                continue
            for name in before.keys() | after.keys():
                pair = before.get(name), after.get(name), role_under(role, name), name
                if (where := self._equivalence.difference(pair, holder)) is not None:
                    # Whoever fills a field in later gets the font that is there then.
                    is_kept_for_later = kind == "/Font" and name in before and self._defaults.has_texts()
                    if is_kept_for_later or self._defaults.takes_resource(kind, name):
                        self._note(_DEFAULTS, where)

    def _field(self, old: dict[str, Any], new: dict[str, Any], key: str, holder: int) -> None:
        # Even an empty array of children keeps a field from being its own widget.
        if key == "/Kids" and type(self._old.get(old, key)) is type(self._new.get(new, key)) is list:
            before, after = self._old.members(old, key), self._new.members(new, key)
            self._members(before, after, holder, may_grow=self._forms.is_group(old))
            return
        pair = pair_under(old, new, Role.FIELD, key)
        if (where := self._equivalence.difference(pair, holder)) is not None:
            self._note(self._forms.changed(old, new, key), where)

    def _members(self, before: list[Any], after: list[Any], holder: int, *, may_grow: bool = True) -> None:
        """An array of fields or annotations, which may gain harmless signature fields."""
        known = set(map(_identity, before))
        kept = [m for m in after if _identity(m) in known or not (may_grow and self._forms.is_welcome(m))]
        # One that was written in place may have become an object of its own.
        if len(kept) != len(before) or (
            kept != before and any(_number(a) and a != b for a, b in zip(before, kept, strict=True))
        ):
            staying = known.intersection(map(_identity, kept))
            for member in before:
                self._note(None if _identity(member) in staying else self._forms.removed(member), holder)
            for member in kept:
                self._note(
                    None if _identity(member) in staying else self._forms.added(member), _number(member)
                )
            before, kept = ([m for m in side if _identity(m) in staying] for side in (before, kept))
            if list(map(_identity, before)) != list(map(_identity, kept)):
                self._note(_REORDERED, holder)
                kept = before
        for one, other in zip(before, kept, strict=True):
            if (
                _number(other)
                and isinstance(one, dict)
                and self._old.get(one, "/Subtype") in ("/Widget", None)
            ):
                # poppler knows a field only by its number.
                self._note(self._forms.added(other), _number(other))
            self._descend(one, other, Role.FIELD, holder)

    def _are_arrays(self, old: dict[str, Any], new: dict[str, Any], key: str) -> bool:
        return {type(self._old.get(old, key)), type(self._new.get(new, key))} <= {list, type(None)}

    @cached_property
    def _inherited(self) -> dict[int, dict[str, Any]]:
        return inheritances(self._old)

    @cached_property
    def _defaults(self) -> Defaults:
        return Defaults(self._old)


_NO_FORM: dict[str, Any] = {}


def _number(value: Any) -> int:
    return value.number if type(value) is Reference else 0


def _identity(member: Any) -> object:
    return member if type(member) is Reference else repr(member)


def _unknown(key: str) -> Change:
    return Change(Kind.UNCLEAR, tr("The entry {key!r} was changed.", key=key[:40]))
