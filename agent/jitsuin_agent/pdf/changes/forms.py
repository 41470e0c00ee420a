"""What it amounts to when a field or an annotation is added, removed or changed."""

import re
from collections.abc import Set
from functools import cached_property
from itertools import takewhile
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.pdf.changes.harmless import is_harmless, is_only_a_field
from jitsuin_agent.pdf.changes.kinds import Change, Kind
from jitsuin_agent.pdf.fields import ByteRange, Field, loose_field, read_fields
from jitsuin_agent.pdf.file.objects import read_text
from jitsuin_agent.pdf.file.pages import annotations
from jitsuin_agent.pdf.file.revision import Revision

_LANGUAGE = re.compile("\x1b[^\x1b]*\x1b?")
_OF_A_GROUP = frozenset({"/T", "/Kids", "/Parent", "/FT"})
_SET_BY_SIGNING = frozenset({"/V", "/AP", "/AS", "/F", "/Ff", "/DA", "/DR", "/MK", "/Lock", "/P", "/H", "/M"})
_SET_BY_FILLING = frozenset({"/V", "/AP", "/AS", "/I", "/RV", "/M"})
_DEFINING = frozenset({"/Rect", "/T", "/FT", "/Subtype", "/Parent", "/Kids"})
_LOCKING_FLAGS = {"/Ff": 1, "/F": 64 | 128}
"""Read-only and locked, which a signer sets on the fields that it locks (ISO 32000-1, tables 221 and 165)."""


class FormChanges:
    def __init__(self, old: Revision, new: Revision, signers: Set[ByteRange]) -> None:
        self._old, self._new, self._signers = old, new, signers

    def is_welcome(self, member: Any) -> bool:
        """Whether it is part of a new signature field that does no harm."""
        if id(self._new.get(member)) in self._welcome:
            return True
        # poppler leaves its field out of a form that the catalogue refers to.
        field = loose_field(self._new, member)
        return field is not None and self._does_no_harm(field)

    def is_group(self, node: dict[str, Any]) -> bool:
        fields = self._old_owners.get(id(node), ())
        return is_only_a_field(node) and any(group is node for field in fields for group in field.groups)

    def added(self, member: Any) -> Change:
        kind, fields = _whole(self._new, member, self._new_owners)
        name = _name(self._new, member, fields)
        what = (
            tr("The field {name!r} was added.", name=name)
            if fields
            else tr("An annotation of the type {name!r} was added.", name=name)
        )
        return Change(kind, what, fields)

    def removed(self, member: Any) -> Change:
        kind, fields = _whole(self._old, member, self._old_owners)
        name = _name(self._old, member, fields)
        what = (
            tr("The field {name!r} was removed.", name=name)
            if fields
            else tr("An annotation of the type {name!r} was removed.", name=name)
        )
        return Change(kind, what, fields)

    def changed(self, old: dict[str, Any], new: dict[str, Any], key: str) -> Change | None:
        """The value under `key` differs. None if that does no harm."""
        fields = self._old_owners.get(id(old), [])
        names = tuple(field.name for field in fields)
        name, is_empty = _name(self._old, old, names), all(field.value is None for field in fields)
        if not fields:
            is_widget = self._old.get(old, "/Subtype") == "/Widget"
            kind = Kind.FORM if is_widget else _of_annotation(self._new, new)
            return Change(kind, tr("An annotation of the type {name!r} was changed.", name=name))
        is_being_signed = id(new) in self._welcome and is_empty and all(f.is_signature for f in fields)
        is_set_by_signing = is_being_signed and key in _SET_BY_SIGNING and id(old) not in self._inherited_from
        if is_set_by_signing or self._is_bookkeeping(old, new, key):
            return None
        if key in _SET_BY_FILLING and not any(field.is_signature for field in fields):
            return Change(Kind.FILL_IN, tr("The field {name!r} was filled in.", name=name), names)
        kind = Kind.UNCLEAR if is_empty and key not in _DEFINING else Kind.FORM
        return Change(kind, tr("The field {name!r} was changed.", name=name), names)

    def _is_bookkeeping(self, old: dict[str, Any], new: dict[str, Any], key: str) -> bool:
        if key in _LOCKING_FLAGS:
            # A field's flags are inherited, and an annotation's are not.
            stated = self._old.inherited(old, key) if key == "/Ff" else self._old.get(old, key)
            before, after = stated or 0, self._new.get(new, key)
            return (
                type(before) is type(after) is int
                and before & ~after == 0 == after & ~before & ~_LOCKING_FLAGS[key]
            )
        return key not in old and (key, new[key]) == ("/Type", "/Annot")

    def _does_no_harm(self, field: Field) -> bool:
        """Fields of one name are one field to viewers, and share a value."""
        names = {
            field.name,
            *(_name_by_parents(self._new, part) for part in (field.reference, *field.widgets)),
        }
        is_free = self._taken.isdisjoint(map(_as_matched, names))
        return is_free and is_harmless(self._new, field, self._signers)

    @cached_property
    def _taken(self) -> set[str]:
        names = {f.name for f in read_fields(self._old) if f.value is not None or not f.is_signature}
        names |= {_name_by_parents(self._old, widget) for widget in self._other_widgets} - {""}
        return set(map(_as_matched, names))

    @cached_property
    def _other_widgets(self) -> list[Any]:
        """Those that are not a signature's, whether or not the form lists them."""
        old = self._old
        widgets = (found for found in annotations(old) if old.get(found, "/Subtype") == "/Widget")
        return [widget for widget in widgets if old.inherited(widget, "/FT") != "/Sig"]

    @cached_property
    def _inherited_from(self) -> set[int]:
        return {id(node) for widget in self._other_widgets for node in self._old.lineage(widget)[1:]}

    @cached_property
    def _welcome(self) -> set[int]:
        new = self._new
        fields = [field for field in read_fields(new) if field.is_signature and self._does_no_harm(field)]
        welcome = {id(new.get(part)) for field in fields for part in (field.reference, *field.widgets)}
        # A name with dots makes a group, which is as harmless as its members.
        for group in (group for field in fields for group in field.groups):
            kids = {id(new.get(kid)) for kid in new.members(group, "/Kids")}
            if type(group) is dict and group.keys() <= _OF_A_GROUP and kids <= welcome:
                welcome.add(id(group))
        return welcome

    @cached_property
    def _old_owners(self) -> dict[int, list[Field]]:
        return _owners(self._old)

    @cached_property
    def _new_owners(self) -> dict[int, list[Field]]:
        return _owners(self._new)


def _owners(revision: Revision) -> dict[int, list[Field]]:
    """The fields that each dictionary of the form belongs to or stands above, by its `id`."""
    found: dict[int, list[Field]] = {}
    for field in read_fields(revision):
        for part in {id(revision.get(part)) for part in (field.reference, *field.widgets, *field.groups)}:
            found.setdefault(part, []).append(field)
    return found


def _name_by_parents(revision: Revision, part: Any) -> str:
    """Viewers find a full name by going up, which in a crafted file gives another than coming down."""
    names = (read_text(revision.get(node, "/T")) for node in reversed(revision.lineage(part)))
    return ".".join(filter(None, names))


def _as_matched(name: str) -> str:
    """PDFium leaves out a mark of language (ISO 32000-1, 7.9.2.2), and all from the first empty part on."""
    return ".".join(takewhile(bool, _LANGUAGE.sub("", name).split("."))) or name


def _whole(revision: Revision, member: Any, owners: dict[int, list[Field]]) -> tuple[Kind, tuple[str, ...]]:
    """The kind of change that it is to add or remove `member`, and the fields that this affects."""
    if not (fields := owners.get(id(revision.get(member)), [])):
        return _of_annotation(revision, member), ()
    # No certification speaks of a signature field that nobody has signed.
    is_prepared = all(field.is_signature and field.value is None for field in fields)
    return Kind.UNCLEAR if is_prepared else Kind.FORM, tuple(field.name for field in fields)


def _of_annotation(revision: Revision, annotation: Any) -> Kind:
    """A script can change anything, so an annotation that runs one is more than a note."""
    if revision.get(annotation, "/Subtype") == "/Widget":
        return Kind.FORM
    action = revision.get(annotation, "/A")
    is_link = revision.get(action, "/S") in ("/URI", "/GoTo") and revision.get(action, "/Next") is None
    is_active = revision.get(annotation, "/AA") is not None or (action is not None and not is_link)
    return Kind.SCRIPT if is_active else Kind.ANNOTATION


def _name(revision: Revision, member: Any, fields: tuple[str, ...]) -> str:
    """The name of its first field, or else of its type of annotation."""
    kind = revision.get(member, "/Subtype")
    return (fields[0] if fields else kind[1:] if isinstance(kind, str) else "")[:100]
