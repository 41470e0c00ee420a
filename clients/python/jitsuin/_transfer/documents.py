"""The client's side of a document: it is hashed here, and never has to fit in memory."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from jitsuin._disk import reading
from jitsuin._language import tr
from jitsuin._transport import deadline
from jitsuin._transport.enums import HashName, hash_value
from jitsuin.errors import BadInput
from jitsuin.v1 import common_pb2

CHUNK_SIZE = 1 << 20

Source = bytes | Path


def require_source(source: object) -> None:
    if not isinstance(source, bytes | Path):
        raise TypeError("A document is a Path for a file, or bytes for its contents.")


def size_of(source: Source) -> int:
    """0 for a file that cannot be examined, as reading it will say why."""
    try:
        return len(source) if isinstance(source, bytes) else os.stat(source).st_size
    except OSError:
        return 0


def chunks(source: Source, size: int = CHUNK_SIZE // 16) -> Iterator[bytes]:
    if isinstance(source, bytes):
        yield from (source[at : at + CHUNK_SIZE] for at in range(0, len(source), CHUNK_SIZE))
        return
    is_input = reading.is_input(source)
    # A file object would cost a batch time, and take a non-blocking pipe that is empty for now to have ended.
    with reading.naming_failures(source):
        descriptor = os.dup(0) if is_input else os.open(source, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        try:
            while chunk := os.read(descriptor, size):
                yield chunk
        finally:
            os.close(descriptor)


def as_digest(source: Source, hash_name: HashName) -> common_pb2.Document:
    algorithm, hasher, size = hash_value(hash_name), hashlib.new(hash_name), 0
    for chunk in chunks(source):
        deadline.limit()
        hasher.update(chunk)
        size += len(chunk)
    document = common_pb2.Document(size=size)
    document.digest.algorithm, document.digest.value = algorithm, hasher.digest()
    return document


def splice(signature: bytes, offset: int, source: Source, sent: common_pb2.Digest) -> Iterator[bytes]:
    """An attached signature with its document put in, which must still be what was signed."""
    hasher = hashlib.new(common_pb2.HashAlgorithm.Name(sent.algorithm).rpartition("_")[2].lower())
    yield signature[:offset]
    for chunk in chunks(source):
        hasher.update(chunk)
        yield chunk
    if hasher.digest() != sent.value:
        raise BadInput(
            "FILE_CHANGED", tr("{source} changed while it was being signed. Sign it again.", source=source)
        )
    yield signature[offset:]
