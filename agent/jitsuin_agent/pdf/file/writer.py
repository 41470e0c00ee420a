"""Appending to a PDF (ISO 32000-1, 7.5.6)."""

import copy
import secrets
from functools import partial
from itertools import groupby
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.pdf.file.objects import Malformed, Reference, Repeated, Stream, write
from jitsuin_agent.pdf.file.revision import Revision

_OF_ONE_SECTION = frozenset(
    {"/Prev", "/XRefStm", "/AuthCode", "/Type", "/W", "/Index", "/Length", "/Filter", "/DecodeParms", "/DL"}
)


class Writer:
    """The objects of one update of `base`."""

    def __init__(self, base: Revision) -> None:
        self.base, self._size = base, base.size
        self._objects: dict[Reference, Any] = {}
        self.trailer = {key: value for key, value in base.trailer.items() if key not in _OF_ONE_SECTION}

    def add(self, value: Any) -> Reference:
        # A damaged file may refer to an object that it lacks, and ours must not become that one.
        while b"%d 0 R" % self._size in self.base.data:
            self._size += 1
        self._objects[reference := Reference(self._size)] = value
        self._size += 1
        return reference

    def edit(self, reference: Any) -> dict[str, Any]:
        """The dictionary that will be written in place of an object."""
        if not isinstance(reference, Reference):
            raise Malformed(tr("A page or a field is not an object of its own."))
        if reference not in self._objects:
            value = self.base.get(reference)
            if type(value) not in (dict, Repeated) or not self.base.exists(reference):
                raise Malformed(
                    tr("Object {number}, which signing must change, cannot be read.", number=reference.number)
                )
            self._objects[reference] = copy.copy(value)
        edited: dict[str, Any] = self._objects[reference]
        return edited

    def get(self, value: Any, *keys: str) -> Any:
        """As `Revision.get`, with this update's objects."""
        for key in (None, *keys):
            if key:
                value = value.get(key) if isinstance(value, dict) else None
            if isinstance(value, Reference):
                value = self._objects[value] if value in self._objects else self.base.get(value)
        return value

    def write(self) -> bytearray:
        """The whole file. Its cross-references take the form that the last ones have."""
        base = self.base
        # Without a line end, the first new object would be part of the %%EOF comment.
        output = bytearray(base.data) + (b"" if base.data.endswith((b"\n", b"\r")) else b"\n")
        offsets = {}
        for reference, value in self._objects.items():
            offsets[reference] = len(output) - base.base
            output += self._object(reference, value)
        start = len(output) - base.base
        first_id = next(map(base.get, base.members(base.trailer, "/ID")), None)
        trailer = self.trailer | {"/Size": self._size, "/Prev": base.sections[0].start - base.base}
        # An encrypted file's key depends on the first part of its ID, even where it has none.
        if isinstance(first_id, bytes) or base.encryption is None:
            trailer["/ID"] = [
                first_id if isinstance(first_id, bytes) else secrets.token_bytes(16),
                secrets.token_bytes(16),
            ]
        if isinstance(base.sections[0].trailer, Stream):
            offsets[own := Reference(self._size)] = start
            runs = _runs(offsets)
            rows = b"".join(
                b"\1" + offsets[r].to_bytes(4) + r.generation.to_bytes(2) for run in runs for r in run
            )
            index = [number for run in runs for number in (run[0].number, len(run))]
            listing = {"/Type": "/XRef", "/W": [1, 4, 2], "/Index": index, "/Size": self._size + 1}
            output += _indirect(own, write(trailer | listing | {"/Length": len(rows)}), rows)
        else:
            output += b"xref\n0 1\n0000000000 65535 f \n"
            for run in _runs(offsets):
                output += b"%d %d\n" % (run[0].number, len(run))
                output += b"".join(b"%010d %05d n \n" % (offsets[r], r.generation) for r in run)
            output += b"trailer\n%b\n" % write(trailer)
        output += b"startxref\n%d\n%%%%EOF\n" % start
        return output

    def _object(self, reference: Reference, value: Any) -> bytes:
        encryption = self.base.encryption
        encrypt = partial(encryption.encrypt, reference) if encryption else bytes
        if not isinstance(value, Stream):
            return _indirect(reference, write(value, encrypt))
        content = value.encoded
        if encryption:
            content = encryption.encrypt(reference, content, encryption.stream_method(value, []))
        return _indirect(reference, write(value | {"/Length": len(content)}, encrypt), content)


def _indirect(reference: Reference, value: bytes, content: bytes | None = None) -> bytes:
    stream = b"" if content is None else b"\nstream\n%b\nendstream" % content
    return b"%d %d obj\n%b%b\nendobj\n" % (*reference, value, stream)


def _runs(offsets: dict[Reference, int]) -> list[list[Reference]]:
    """The objects in order, split where a number is skipped."""
    grouped = groupby(enumerate(sorted(offsets)), lambda found: found[1].number - found[0])
    return [[reference for _, reference in run] for _, run in grouped]
