"""The bytes that a ByteRange names. Each signature covers those before it, so they are hashed only once."""

import hashlib
from typing import Any

from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.content import Content
from jitsuin_agent.pdf.fields import ByteRange


class SignedBytes:
    def __init__(self, data: bytes | bytearray) -> None:
        self.view = memoryview(data)
        self._states: dict[Hash, tuple[Any, int]] = {}
        """For each algorithm, the hash of the file up to the last gap that was asked about."""

    def of(self, byte_range: ByteRange) -> Content:
        return _Range(self, byte_range)

    def digest(self, byte_range: ByteRange, algorithm: Hash) -> Digest:
        state, done = self._states.get(algorithm, (hashlib.new(algorithm.value), 0))
        if done > byte_range.gap_start:
            state, done = hashlib.new(algorithm.value), 0
        state.update(self.view[done : byte_range.gap_start])
        self._states[algorithm] = state.copy(), byte_range.gap_start
        state.update(self.view[byte_range.gap_end : byte_range.end])
        return Digest(algorithm, state.digest())


class _Range(Content):
    def __init__(self, file: SignedBytes, byte_range: ByteRange) -> None:
        super().__init__(size=byte_range.gap_start + byte_range.rest)
        self._file, self._range = file, byte_range

    @property
    def has_data(self) -> bool:
        return True

    @property
    def data(self) -> bytes:
        view, (_, gap_start, gap_end, _) = self._file.view, self._range
        return b"".join((view[:gap_start], view[gap_end : self._range.end]))

    def digest(self, algorithm: Hash) -> Digest:
        return self._file.digest(self._range, algorithm)
