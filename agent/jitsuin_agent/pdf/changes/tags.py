"""Tags (ISO 32000-1, 14.7) are not drawn, but are read aloud. A tagged file may gain those of new annotations."""

from typing import Any

from jitsuin_agent.pdf.file.objects import Reference
from jitsuin_agent.pdf.file.revision import Revision

_TREES = {"/ParentTree": "/Nums", "/IDTree": "/Names"}
_BOOKKEEPING = frozenset({"/ParentTreeNextKey", "/Type"})
_OF_A_NEW_ELEMENT = frozenset({"/Type", "/S", "/P", "/Pg", "/K", "/T", "/Alt", "/ID", "/A", "/Lang", "/NS"})


def comparable(
    old: Revision, before: dict[str, Any], new: Revision, after: dict[str, Any], touched: set[int]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Two versions of a dictionary among the tags, less what tagging an annotation adds to it."""
    before, after = (
        {k: v for k, v in entries.items() if k not in _BOOKKEEPING} for entries in (before, after)
    )
    if "/K" in after:
        before["/K"], after["/K"] = _children(old, before), _children(new, after)
        known = {child for child in before["/K"] if isinstance(child, Reference)}
        after["/K"] = [
            child
            for child in after["/K"]
            if (isinstance(child, Reference) and child in known)
            or child in before["/K"]
            or not _is_of_new_annotations(new, child, touched)
        ]
    for tree, leaves in _TREES.items():
        if tree in after:
            # Writers lay a tree out anew. Its new entries lead to tags that are judged where they hang.
            was, now = _flattened(old, before.get(tree), leaves), _flattened(new, after[tree], leaves)
            before[tree], after[tree] = list(was.values()), [now.get(key) for key in was]
    for key in after.keys() - before.keys():
        if key == "/Pg" or new.get(after[key]) == {}:
            del after[key]
    return before, after


def _children(revision: Revision, element: Any) -> list[Any]:
    children = revision.get(element, "/K")
    return children if type(children) is list else [] if children is None else [revision.get(element)["/K"]]


def _is_of_new_annotations(revision: Revision, child: Any, touched: set[int], depth: int = 4) -> bool:
    element = revision.get(child)
    if type(element) is not dict:
        return False
    if isinstance(target := element.get("/Obj"), Reference) and element.keys() <= {"/Type", "/Obj", "/Pg"}:
        return target.number in touched and revision.get(target, "/Rect") is not None
    children = _children(revision, element) if depth and element.keys() <= _OF_A_NEW_ELEMENT else []
    return bool(children) and all(_is_of_new_annotations(revision, c, touched, depth - 1) for c in children)


def _flattened(revision: Revision, tree: Any, leaves: str) -> dict[str, Any]:
    """A number tree or a name tree (7.9.6 and 7.9.7)."""
    found: dict[str, Any] = {}
    pending, seen = [tree], set()
    while pending:
        if id(node := revision.get(pending.pop())) not in seen:
            seen.add(id(node))
            pending += revision.members(node, "/Kids")
            entries = revision.members(node, leaves)
            found |= dict(zip(map(repr, entries[::2]), entries[1::2], strict=False))
    return found
