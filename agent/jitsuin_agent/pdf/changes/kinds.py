"""A change that was made after signing."""

from dataclasses import dataclass
from enum import Enum, auto

from jitsuin._language import tr


class Kind(Enum):
    CONTENT = auto()
    """What a page shows, or how the file is put together."""
    FORM = auto()
    """A field was added, removed, moved or renamed, or a signed one was changed."""
    FILL_IN = auto()
    DEFAULTS = auto()
    """What viewers draw fields with, where a field brings no appearance of its own."""
    ANNOTATION = auto()
    SCRIPT = auto()
    """An annotation that can run one."""
    TAGS = auto()
    SIGNATURE = auto()
    UNCLEAR = auto()
    """It can be shown neither to be harmless nor to do harm."""


@dataclass(frozen=True)
class Change:
    kind: Kind
    what: str
    """A sentence, such as "The field 'Amount' was filled in."."""
    fields: tuple[str, ...] = ()
    """The full names of the fields that it affects."""
    revision: int = 0

    def __str__(self) -> str:
        return tr("Revision {revision}: {what}", revision=self.revision, what=self.what)
