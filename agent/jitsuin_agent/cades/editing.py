"""Adding to received BER. Every byte stays, in its order, and only the lengths around an addition change.

editor = Editor(root)
editor.append(root.children[2], der.null())
changed = editor.write()

Handbook II, 2.2.1: a SET OF is not sorted again unless that is asked for, and an indefinite length stays
indefinite. A SET OF that is in DER order can be kept so, which moves only the members that are new or changed.
"""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from jitsuin_agent import der


@dataclass(frozen=True)
class Gap:
    """Stands for bytes that are too many to copy, or that stayed with the client."""

    size: int

    def __len__(self) -> int:
        return self.size


Piece = bytes | memoryview | Gap


def is_sorted(node: der.Node) -> bool:
    """Whether the members of a SET OF are in DER order (X.690, 11.6)."""
    return all(first <= second for first, second in pairwise(child.raw for child in node.children))


def frame(node: der.Node, size: int) -> tuple[bytes, bytes]:
    """What goes before and after `size` bytes of content, in the form that `node` came in."""
    stored = bytes(node.view[: node.content_start - node.start])
    if node.indefinite:
        return stored, b"\0\0"
    shortest = der.header(node.tag, size)
    padded = stored != der.header(node.tag, node.content_end - node.content_start)
    if not padded or len(shortest) >= len(stored):
        return shortest, b""
    tag_and_width = len(der.header(node.tag, 0))
    return stored[:tag_and_width] + size.to_bytes(len(stored) - tag_and_width), b""


class Editor:
    """Collects changes to the nodes below `root`, and writes them all in one pass."""

    def __init__(self, root: der.Node, sets: Iterable[der.Node | None] = ()) -> None:
        """Each of `sets` that is in DER order stays in that order."""
        self._root = root
        self._sets = {node.start for node in sets if node}
        self._to_sort: set[int] = set()
        # No two nodes of one input start at the same offset.
        self._appended: dict[int, list[bytes]] = {}
        self._preceding: dict[int, list[bytes]] = {}
        self._replaced: dict[int, tuple[Piece, ...]] = {}

    def append(self, node: der.Node, *values: bytes) -> None:
        """Add `values` after the last member of `node`."""
        self._appended.setdefault(node.start, []).extend(values)

    def insert_before(self, node: der.Node, value: bytes) -> None:
        self._preceding.setdefault(node.start, []).append(value)

    def replace(self, node: der.Node, *pieces: Piece) -> None:
        self._replaced[node.start] = pieces

    def sort(self, node: der.Node) -> None:
        self._to_sort.add(node.start)
        self.append(node)

    def pieces(self) -> list[Piece]:
        return self._render(self._root, sorted({*self._appended, *self._preceding, *self._replaced}))

    def write(self) -> bytes:
        return join(self.pieces())

    def _render(self, node: der.Node, changed: list[int]) -> list[Piece]:
        if node.start in self._replaced:
            return list(self._replaced[node.start])
        changed_inside = bisect_left(changed, node.end) > bisect_left(changed, node.start + 1)
        if not changed_inside and node.start not in self._appended:
            return [node.view]
        members: list[list[Piece]] = []
        for child in node.children:
            members += ([value] for value in self._preceding.get(child.start, ()))
            members.append(self._render(child, changed))
        members += ([value] for value in self._appended.get(node.start, ()))
        if node.start in self._to_sort or (node.start in self._sets and is_sorted(node)):
            members.sort(key=join)
        content = [piece for member in members for piece in member]
        before, after = frame(node, sum(map(len, content)))
        return [before, *content, after]


def join(pieces: list[Piece]) -> bytes:
    """The bytes of `pieces`, which hold no gap."""
    return b"".join(piece for piece in pieces if not isinstance(piece, Gap))
