"""A PDF's signatures and document time-stamps, each with the revision that it signs and what came after."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.changes.ambiguity import is_read_from_elsewhere
from jitsuin_agent.pdf.changes.comparison import changes_between
from jitsuin_agent.pdf.changes.kinds import Change, Kind
from jitsuin_agent.pdf.fields import MAX_SIGNATURES, ByteRange, Field, Signature, loose_field, read_fields
from jitsuin_agent.pdf.file.objects import Malformed
from jitsuin_agent.pdf.file.pages import annotations
from jitsuin_agent.pdf.file.revision import Revision, header_offset
from jitsuin_agent.pdf.permissions import Permissions
from jitsuin_agent.pki import cms

_BYTE_RANGE = re.compile(rb"/ByteRange\s*+\[" + rb"\s*+([0-9]{1,20}+)" * 4)
_NOT_BLANK = re.compile(rb"[^\0\t\n\f\r ]")


@dataclass(frozen=True, eq=False)
class Entry:
    field: Field
    """As it was when it was signed."""
    signature: Signature
    revision: Revision | None
    """The one that it signs. None if its ByteRange is not a whole revision."""
    permissions: Permissions
    is_removed: bool

    def precedes(self, other: "Entry") -> bool:
        return bool(
            self.revision and other.revision and self.revision.end <= other.signature.byte_range.gap_start
        )


class History:
    """Use it inside `reading()`."""

    def __init__(self, data: bytes, password: str = "") -> None:
        start, ranges = header_offset(data), _whole_ranges(data)
        self.preamble = b"" if ranges else data[:start]
        """Bytes before the header that no signature covers. They are left out of `data`."""
        self.data = data = data[len(self.preamble) :]
        ranges = ranges or _whole_ranges(data)
        self.is_readable = True
        """Whether all of the file can be read. If it cannot, `latest` is the last signed revision."""
        try:
            self.latest = Revision.open(data, password)
        except (Malformed, BadInput):
            if not ranges:
                raise
            self.latest, self.is_readable = Revision.open(data, password, max(r.end for r in ranges)), False
        self.entries = list(self._entries(ranges))
        """Oldest first."""

    @property
    def permissions(self) -> Permissions:
        return self.entries[-1].permissions if self.entries else Permissions()

    def is_followed(self, revision: Revision) -> bool:
        return _NOT_BLANK.search(self.data, revision.end) is not None

    def changes_after(self, entry: Entry) -> list[Change]:
        """Later signatures are among them only where they may be forbidden."""
        if (revision := entry.revision) is None:
            return []
        changes = [change for end, step in self._steps if end >= revision.end for change in step]
        if not self.is_readable or is_read_from_elsewhere(revision, len(self.data)):
            what = tr("Bytes were added that keep the file from being read as it was signed.")
            changes.append(
                Change(Kind.CONTENT, what, revision=self.latest.written_in(0) + (not self.is_readable))
            )
        if entry.permissions != Permissions():
            # A lock holds the fields that were there, and not a later signer's own new one.
            names = {field.name for field in read_fields(revision)}
            for later in self.entries:
                if later.revision and entry.precedes(later) and not later.signature.is_timestamp:
                    name = later.field.name
                    what, written = (
                        tr("The field {name!r} was signed.", name=name[:100]),
                        later.revision.written_in(0),
                    )
                    changes.append(Change(Kind.SIGNATURE, what, (name,) if name in names else (), written))
        return changes

    @cached_property
    def _steps(self) -> list[tuple[int, list[Change]]]:
        """The end of each signed revision, with the changes from there to the next."""
        revisions = list(dict.fromkeys(entry.revision for entry in self.entries if entry.revision))
        last = revisions[-1]
        # A little white space after the last signed revision does not count as an update.
        if last is not self.latest and (self.is_followed(last) or self.latest.end - last.end > 512):
            revisions.append(self.latest)
        signers = {
            e.signature.byte_range for e in self.entries if e.revision and not e.signature.is_timestamp
        }
        steps = zip(revisions, changes_between(revisions, signers), strict=False)
        return [(revision.end, changes) for revision, changes in steps if changes]

    def _entries(self, written: set[ByteRange]) -> Iterator[Entry]:
        """An update can take a signature out of the form, but not its ByteRange out of the bytes."""
        present = list(_signed(self.latest, read_fields(self.latest)))
        in_form = {signature.byte_range for _, signature in present}
        if written - in_form:
            listed = {id(field.value) for field, _ in present}
            present += [
                found
                for found in _signed(self.latest, _loose(self.latest))
                if id(found[0].value) not in listed
            ]
        cms.require_at_most(len(present), MAX_SIGNATURES, tr("signatures and document time-stamps"))
        whole = {
            signature.byte_range: (field, signature)
            for field, signature in present
            if signature.is_whole(self.data)
        }
        permissions, is_first, revisions = Permissions(), True, {self.latest.end: self.latest}
        for byte_range in sorted(written | whole.keys(), key=lambda found: (found.end, found)):
            try:
                revision = revisions.get(byte_range.end) or self.latest.until(byte_range.end)
            except Malformed:
                if byte_range in whole:
                    raise
                continue
            revisions[revision.end] = revision
            # Usage rights are signed too, and are no field's value.
            if found := self._own_field(revision, byte_range) or whole.get(byte_range):
                permissions = permissions.after(revision, found[0], is_first=is_first)
                is_first = is_first and found[1].is_timestamp
                has_left_form = byte_range not in in_form and found[0] in read_fields(revision)
                yield Entry(
                    *found, revision, permissions, is_removed=has_left_form or byte_range not in whole
                )
        for field, signature in present:
            if signature.byte_range not in whole or not signature.is_whole(self.data):
                yield Entry(field, signature, None, permissions, is_removed=False)

    def _own_field(self, revision: Revision, byte_range: ByteRange) -> tuple[Field, Signature] | None:
        for field, signature in _signed(revision, chain(read_fields(revision)[::-1], _loose(revision))):
            if signature.byte_range == byte_range and signature.is_whole(self.data):
                return field, signature
        return None


def _whole_ranges(data: bytes) -> set[ByteRange]:
    stated = {ByteRange(*map(int, found)) for found in _BYTE_RANGE.findall(data)}
    whole = {found for found in stated if found.gap(data)}
    cms.require_at_most(len(whole), MAX_SIGNATURES + 1, tr("signatures and document time-stamps"))
    return whole


def _signed(revision: Revision, fields: Iterable[Field]) -> Iterator[tuple[Field, Signature]]:
    return ((field, signature) for field in fields if (signature := field.signature(revision)))


def _loose(revision: Revision) -> Iterator[Field]:
    for annotation in annotations(revision):
        if field := loose_field(revision, annotation):
            yield field
