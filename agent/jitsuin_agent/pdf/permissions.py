"""What a certification or a lock allows after it (ISO 32000-1, 12.8.2.2 and 12.8.2.4), and so what changes mean."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from jitsuin._language import join, tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.pdf.changes.kinds import Change, Kind
from jitsuin_agent.pdf.fields import Field
from jitsuin_agent.pdf.file.objects import read_text
from jitsuin_agent.pdf.file.revision import Revision
from jitsuin_agent.pdf.options import Certification
from jitsuin_agent.pki.verdicts import Problem, indeterminate, invalid

_UNLIMITED = Certification.ANNOTATIONS + 1
_NEEDS = {
    Kind.SIGNATURE: Certification.FORMS,
    Kind.FILL_IN: Certification.FORMS,
    Kind.DEFAULTS: Certification.FORMS,
    Kind.TAGS: Certification.FORMS,
    Kind.ANNOTATION: Certification.ANNOTATIONS,
    Kind.SCRIPT: Certification.ANNOTATIONS,
    Kind.FORM: _UNLIMITED,
}
_MAX_NAMED = 10


@dataclass(frozen=True)
class _Lock:
    names: frozenset[str]
    locks_the_others: bool

    def holds(self, name: str) -> bool:
        """A name stands for the fields below it too."""
        parts = name.split(".")
        is_named = any(".".join(parts[:length]) in self.names for length in range(1, len(parts) + 1))
        return is_named != self.locks_the_others


@dataclass(frozen=True)
class Permissions:
    """The permissions in force after a signature. Each signature can only narrow those of the one before."""

    level: int = _UNLIMITED
    is_certified: bool = False
    """Only a certification permits anything. A lock's level just forbids."""
    locks: tuple[_Lock, ...] = ()

    def after(self, revision: Revision, field: Field, *, is_first: bool) -> "Permissions":
        get, levels, is_certified = revision.get, [self.level], self.is_certified
        stated = [get(field.reference, "/Lock")]
        for reference in revision.members(field.value, "/Reference"):
            method, parameters = get(reference, "/TransformMethod"), get(reference, "/TransformParams")
            if method == "/DocMDP":
                level = get(parameters, "/P")
                levels.append(level if level in tuple(Certification) else Certification.FORMS)
                is_certified |= is_first and get(revision.root, "/Perms", "/DocMDP") is field.value
            elif method == "/FieldMDP":
                stated.append(parameters)
        levels += [level for found in stated if (level := get(found, "/P")) in tuple(Certification)]
        locks = (lock for found in stated if (lock := _read_lock(revision, found)))
        return Permissions(int(min(levels)), is_certified, tuple(dict.fromkeys((*self.locks, *locks))))

    def locks_field(self, name: str) -> bool:
        return any(lock.holds(name) for lock in self.locks)

    def forbids(self, change: Change) -> bool:
        needed = _NEEDS.get(change.kind, Certification.FORMS if change.fields else 0)
        return self.level < needed or any(map(self.locks_field, change.fields))

    def permits(self, change: Change) -> bool:
        # The form's defaults bear on every field, and so on a locked one.
        kinds = (Kind.FILL_IN, Kind.ANNOTATION, *([] if self.locks else [Kind.DEFAULTS]))
        return self.is_certified and change.kind in kinds and not self.forbids(change)


def _read_lock(revision: Revision, stated: Any) -> _Lock | None:
    action = revision.get(stated, "/Action")
    if action not in ("/All", "/Include", "/Exclude"):
        return None
    names = revision.members(stated, "/Fields") if action != "/All" else []
    return _Lock(frozenset(read_text(revision.get(name)) for name in names), action != "/Include")


def check_changes(changes: Iterable[Change], permissions: Permissions) -> tuple[list[Problem], list[Finding]]:
    """What the changes after a signature mean for it."""
    altered, forbidden, permitted, doubtful = (list[Change]() for _ in range(4))
    for change in changes:
        if change.kind is Kind.CONTENT:
            altered.append(change)
        elif permissions.forbids(change):
            forbidden.append(change)
        elif change.kind is not Kind.SIGNATURE:
            (permitted if permissions.permits(change) else doubtful).append(change)
    problems = []
    if altered:
        problems.append(
            invalid(
                "PDF_CHANGED_AFTER_SIGNING",
                tr("The PDF was changed after signing. {listed}", listed=_listed(altered)),
            )
        )
    elif forbidden:
        message = tr(
            "A certification or a lock forbids what was done after signing. {listed}",
            listed=_listed(forbidden),
        )
        problems.append(invalid("PDF_CHANGES_FORBIDDEN", message))
    elif doubtful:
        message = tr("The PDF may not show what was signed. {listed}", listed=_listed(doubtful))
        problems.append(indeterminate("PDF_MARKED_AFTER_SIGNING", message))
    message = tr("The certification permits what was done after signing. {listed}", listed=_listed(permitted))
    return problems, [Finding("PDF_CHANGED_AS_PERMITTED", message)] if permitted else []


def _listed(changes: list[Change]) -> str:
    named = list(dict.fromkeys(map(str, sorted(changes, key=lambda change: (change.revision, change.what)))))
    more = [tr("Further changes: {count:,}.", count=len(named) - _MAX_NAMED)] if named[_MAX_NAMED:] else []
    return join(" ", named[:_MAX_NAMED] + more)
