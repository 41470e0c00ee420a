"""The latest changes to a token, by which a worker tells whether its module has noticed them.

Some modules show each process the objects that it found when it initialised them.
"""

from collections import deque
from dataclasses import dataclass

from jitsuin_agent.tokens.base import TokenKey
from jitsuin_agent.tokens.certificate_fields import Field

_KEPT = 64


@dataclass(frozen=True)
class View:
    """What one process sees under a label."""

    keys: frozenset[tuple[bytes, bytes, frozenset[bytes]]]
    """Each key's CKA_ID, public half and own certificates."""
    issuers: frozenset[bytes]
    """A change to another key can alter these."""

    @classmethod
    def of(cls, found: list[TokenKey]) -> "View":
        keys, issuers = set(), set()
        for key in found:
            own = frozenset(item for item in key.certificates if Field.SPKI.of(item) == key.spki)
            keys.add((key.id, key.spki, own))
            # A search for a self-signed certificate's issuer finds those of other keys with the same name.
            names = set(map(Field.SUBJECT.of, own))
            issuers |= {item for item in key.certificates if Field.SUBJECT.of(item) not in names}
        return cls(frozenset(keys), frozenset(issuers))


class Changes:
    def __init__(self) -> None:
        self.count = 0
        self._latest: deque[tuple[str, View | None]] = deque(maxlen=_KEPT)

    def add(self, label: str, view: View | None) -> None:
        """`view` is what the worker that made the change then saw under `label`, or None if it was lost."""
        self.count += 1
        self._latest.append((label, view))

    def since(self, count: int) -> dict[str, View] | None:
        """What a worker must see now under each label that has changed, or None if that is not known."""
        missed = self.count - count
        if missed > len(self._latest):
            return None
        latest = dict(list(self._latest)[len(self._latest) - missed :])
        known = {label: view for label, view in latest.items() if view}
        return known if len(known) == len(latest) else None
