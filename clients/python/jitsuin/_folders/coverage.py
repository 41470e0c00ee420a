"""Which files a signature or time-stamp covers. That is known only once every file has been verified."""

from collections.abc import Hashable, Iterator

from jitsuin._folders.kinds import Kind
from jitsuin._folders.results import VerifiedFile
from jitsuin._folders.verifying import Checked


class Coverage:
    """The files that are covered so far. It keeps their names only."""

    def __init__(self) -> None:
        self.covered: set[Hashable] = set()
        self._others: list[tuple[str, tuple[Hashable, ...]]] = []

    def add(self, checked: Checked) -> None:
        self.covered.update(file.identity for file in checked.documents.values())
        found = checked.found
        if checked.result.is_unsigned and found.kind is not Kind.ZIP:
            self._others.append((found.file.path, (found.file.identity, *found.zips)))

    def unsigned(self) -> Iterator[VerifiedFile]:
        """What signs a zip signs the files in it."""
        return (VerifiedFile(path) for path, within in self._others if self.covered.isdisjoint(within))
