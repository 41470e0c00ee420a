"""The latest changes to a token, by which a worker tells whether its module has noticed them.

Some modules show each process the objects that it found when it initialised them.
"""

from collections import deque

_KEPT = 64


class Changes:
    def __init__(self) -> None:
        self.count = 0
        self._latest: deque[tuple[str, object]] = deque(maxlen=_KEPT)

    def add(self, label: str, view: object) -> None:
        """`view` is what the worker that made the change then saw under `label`, or None if it was lost."""
        self.count += 1
        self._latest.append((label, view))

    def since(self, count: int) -> dict[str, object] | None:
        """What a worker must see now under each label that has changed, or None if that is not known."""
        missed = self.count - count
        if missed > len(self._latest):
            return None
        views = dict(list(self._latest)[len(self._latest) - missed :])
        return None if None in views.values() else views
