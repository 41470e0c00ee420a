"""Where each object of a document is used, and as what.

One object can serve in several places: a font as the page's and a field's, or, in a crafted file, the
catalogue as a page's resources. A change to it must be harmless in each. The document is walked once, and
after that only what each update touches. Tags, which can be most of a file, are walked only as far as it
takes to find a touched object that has no other use.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from enum import IntEnum, auto
from typing import Any

from jitsuin_agent.pdf.file.objects import Damaged, Reference, Repeated, references
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pdf.file.xref import PACKED, Entry


class Role(IntEnum):
    TRAILER = auto()
    CATALOGUE = auto()
    PAGE = auto()
    """A page, or a node of the page tree."""
    FORM = auto()
    FIELD = auto()
    """A field or an annotation, which are often one object."""
    RESOURCES = auto()
    """Those of a page or of the form."""
    INNER_RESOURCES = auto()
    """Those of something that a page draws, which takes from the page's what it lacks."""
    NAMED = auto()
    """The fonts or the XObjects of some resources, by their names."""
    RESOURCE = auto()
    """One of those."""
    DRAWN = auto()
    """Anything else that goes into drawing."""
    LAYER = auto()
    """Optional content, which viewers tell apart by object number."""
    NAMES = auto()
    """The catalogue's name trees."""
    OTHER = auto()
    TAGS = auto()
    UNSEEN = auto()
    """Metadata, validation data and programs' private notes."""


STRUCTURE = frozenset({Role.CATALOGUE, Role.PAGE, Role.FORM, Role.FIELD})
_POINTING = frozenset({Role.NAMES, Role.OTHER, Role.TAGS, Role.UNSEEN})
"""From these, a reference to a page or a field only points at it. From the rest, it makes use of it."""

_NOTES = dict.fromkeys(("/Metadata", "/PieceInfo", "/LastModified", "/ITXT"), Role.UNSEEN)
_DRAWING = {"/Resources": Role.INNER_RESOURCES, "/OC": Role.LAYER, "/Properties": Role.LAYER}
_OF_RESOURCES = _DRAWING | {"/Font": Role.NAMED, "/XObject": Role.NAMED, "/ProcSet": Role.UNSEEN}
_ANYWHERE = _DRAWING | dict.fromkeys(("/Contents", "/Group", "/AP", "/MK", "/DR", "/BS"), Role.DRAWN)
_ROLES: dict[Role, tuple[dict[str, Role], Role]] = {
    Role.TRAILER: ({"/Root": Role.CATALOGUE}, Role.UNSEEN),
    Role.CATALOGUE: (
        {"/Pages": Role.PAGE, "/AcroForm": Role.FORM, "/Names": Role.NAMES}
        | {"/OCProperties": Role.LAYER, "/OutputIntents": Role.DRAWN}
        | dict.fromkeys(("/StructTreeRoot", "/MarkInfo"), Role.TAGS)
        | dict.fromkeys(("/DSS", "/Extensions", "/Version"), Role.UNSEEN)
        | _NOTES,
        Role.OTHER,
    ),
    Role.PAGE: (
        _ANYWHERE
        | _NOTES
        | {"/Resources": Role.RESOURCES, "/Kids": Role.PAGE, "/Annots": Role.FIELD, "/Tabs": Role.UNSEEN},
        Role.OTHER,
    ),
    Role.FORM: ({"/Fields": Role.FIELD, "/DR": Role.RESOURCES, "/SigFlags": Role.UNSEEN}, Role.OTHER),
    Role.FIELD: (
        _ANYWHERE | {"/Kids": Role.FIELD, "/DR": Role.INNER_RESOURCES, "/StructParent": Role.UNSEEN},
        Role.OTHER,
    ),
    Role.RESOURCES: (_OF_RESOURCES, Role.DRAWN),
    Role.INNER_RESOURCES: (_OF_RESOURCES, Role.DRAWN),
    Role.NAMED: ({}, Role.RESOURCE),
    Role.RESOURCE: (_DRAWING | {"/SMask": Role.RESOURCE, "/Mask": Role.RESOURCE}, Role.DRAWN),
    Role.DRAWN: (_DRAWING, Role.DRAWN),
    Role.LAYER: ({}, Role.LAYER),
    Role.NAMES: ({}, Role.OTHER),
    # A bookmark and a destination may each name a tag.
    Role.OTHER: (_ANYWHERE | {"/SE": Role.TAGS, "/SD": Role.TAGS}, Role.OTHER),
    Role.TAGS: ({}, Role.TAGS),
    Role.UNSEEN: ({}, Role.UNSEEN),
}

Use = tuple[int, Role]
"""An object's number, and what it is used as."""
_TRAILER: Use = 0, Role.TRAILER


def role_under(role: Role, key: str) -> Role:
    """The role of a dictionary's value. An array's members have the array's own."""
    special, usual = _ROLES[role]
    return special.get(key, usual)


def role_in_damaged(role: Role) -> Role:
    return Role.OTHER if role in STRUCTURE else role if role in _POINTING else Role.LAYER


class Usage:
    """The uses of each object. A use that an update has ended stays listed, which only costs a needless comparison."""

    def __init__(self, revision: Revision) -> None:
        self.users: dict[Use, set[Use]] = {_TRAILER: set()}
        self.structure: set[int] = set()
        """The catalogue, the form, the pages, the fields and the annotations."""
        self.packed_by: dict[int, dict[int, Entry]] = {}
        """For an object stream, and whatever its dictionary refers to, the objects that were read from it."""
        self.broken: set[tuple[int, str, Reference]] = set()
        """The references that a viewer cannot follow, each with the object and the key that it is under."""
        self.damaged: set[Use] = set()
        """The uses of objects whose syntax is broken, but for tags and what is never seen."""
        self.reach = 0
        """Where the last object in use ends."""
        self._tags: deque[Use] = deque()
        """The tags that are still to be walked, nearest the root first."""
        self._walk(revision, [_TRAILER])

    def follow(self, revision: Revision, touched: Iterable[int]) -> None:
        """Take in an update."""
        self._walk(revision, [_TRAILER, *self.uses(touched)])

    def look_among_tags(self, revision: Revision, numbers: Iterable[int]) -> bool:
        """Whether each of these objects is in use, if need be as a tag."""
        are_all_used = True
        for number in numbers:
            is_used = bool(self.uses([number]))
            while self._tags and not is_used:
                self._expand(revision, self._tags.popleft())
                is_used = (number, Role.TAGS) in self.users
            if (number, Role.TAGS) in self.users:
                self._expand(revision, (number, Role.TAGS))
            are_all_used &= is_used
        return are_all_used

    def uses(self, numbers: Iterable[int]) -> list[Use]:
        found = [(number, role) for number in numbers for role in Role if (number, role) in self.users]
        return [use for use in found if not self.only_points(*use)]

    def only_points(self, number: int, role: Role) -> bool:
        return role in _POINTING and number in self.structure

    def leading_to(self, numbers: Iterable[int]) -> set[Use]:
        """The uses of these objects, and every use on a way from the trailer to them."""
        found = set(pending := self.uses(numbers))
        while pending:
            more = self.users[pending.pop()] - found
            found |= more
            pending += more
        return found

    def _walk(self, revision: Revision, first: list[Use]) -> None:
        # The structure comes first, so that it is known by the time that something points at it.
        later: list[Use] = []
        while first or later:
            for used in self._expand(revision, (first or later).pop()):
                (first if used[1] in STRUCTURE else later).append(used)

    def _expand(self, revision: Revision, use: Use) -> list[Use]:
        """Record what one object uses. Return the uses that are new, but for tags, which can wait."""
        found: list[Use] = []
        if not self.only_points(*use):
            for reference, role, key in _references(self._read(revision, use), use[1]):
                used = reference.number, role
                if used not in self.users:
                    self.users[used] = set()
                    (self._tags if role is Role.TAGS else found).append(used)
                self.users[used].add(use)
                if not revision.exists(reference):
                    self.broken.add((use[0], key, reference))
        return found

    def _read(self, revision: Revision, use: Use) -> Any:
        number, role = use
        if use == _TRAILER:
            return revision.trailer
        value, (kind, holder, _) = revision.object(number), revision.entry(number)
        if role in STRUCTURE and isinstance(value, dict):
            self.structure.add(number)
        if kind == PACKED:
            for needed in (holder, *(found.number for found in references(revision.object(holder)))):
                self.packed_by.setdefault(needed, {})[number] = revision.entry(number)
        if number in revision.misplaced:
            self.broken.add((number, "", Reference(number)))
        if role not in (Role.UNSEEN, Role.TAGS):
            self.damaged.update([use] if isinstance(value, Damaged) else ())
            self.reach = max(self.reach, revision.ends.get(holder if kind == PACKED else number, 0))
        return value


def _references(value: Any, role: Role) -> Iterator[tuple[Reference, Role, str]]:
    """Each with its role, and the outermost key that it is under."""
    pending = [(value, role, "")]
    while pending:
        value, role, key = pending.pop()
        if type(value) is Reference:
            yield value, role, key
        elif isinstance(value, dict):
            special, usual = _ROLES[role]
            entries = [*value.items(), *value.first.items()] if type(value) is Repeated else value.items()
            pending += [(v, special.get(k, usual), key or k) for k, v in entries if isinstance(v, _HOLDERS)]
        elif isinstance(value, list):
            role = role_in_damaged(role) if type(value) is Damaged else role
            pending += [(member, role, key) for member in value if isinstance(member, _HOLDERS)]


_HOLDERS = (Reference, dict, list)
