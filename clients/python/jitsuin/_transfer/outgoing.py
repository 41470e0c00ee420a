"""Sending as little of a document as the agent needs: its digests if they will do, and otherwise its bytes."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar, cast, get_args

from jitsuin._disk import reading
from jitsuin._language import tr
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin._transport.connection import MAX_MESSAGE
from jitsuin._transport.enums import HashName
from jitsuin.errors import BadInput, Error, with_unfinished
from jitsuin.v1 import common_pb2, signing_pb2, timestamp_pb2, verification_pb2

M = TypeVar(
    "M",
    signing_pb2.SignStreamRequest,
    verification_pb2.VerifyRequest,
    verification_pb2.ExtendRequest,
    verification_pb2.ExtractRequest,
    verification_pb2.ListContentsRequest,
    timestamp_pb2.TimestampRequest,
)

NETWORK_SECONDS = 120
"""For the agent's own calls to time-stamp authorities and CAs."""
MAX_PIPED = 256 << 20
SLOWEST_BYTES_PER_SECOND = 1 << 20

Documents = Source | Sequence[Path] | Mapping[str, Source]
"""What one signature signs: one document, several files, or documents by name."""
Contents = Documents | None

Need = tuple[HashName, ...]
"""The digests to send. With none, the bytes are sent."""
BYTES: Need = ()


class Outgoing:
    """One document on its way to the agent."""

    def __init__(self, source: Source, need: Need, name: str = "") -> None:
        self.source = source if need else rereadable(source)
        self._hasher = hashlib.sha256()
        self.reference = ""
        """For the audit log, if it is a batch's item with one of its own."""
        self.warnings: list[common_pb2.Finding] = []
        if need:
            self.messages = [documents.as_digest(source, hash_name) for hash_name in need]
        else:
            self.messages = [common_pb2.Document(streamed_size=_readable_size(self.source))]
        for message in self.messages if name else ():
            message.name = os.fsencode(name).decode(errors="replace")

    @property
    def is_streamed(self) -> bool:
        return self.messages[0].HasField("streamed_size")

    @property
    def is_empty(self) -> bool:
        return not (self.streamed_size or self.messages[0].size)

    @property
    def streamed_size(self) -> int:
        return self.messages[0].streamed_size

    def chunks(self) -> Iterator[bytes]:
        """What must follow `messages`."""
        if not self.is_streamed:
            return
        self._hasher = hasher = hashlib.sha256()
        left = self.streamed_size
        for chunk in documents.chunks(self.source, documents.CHUNK_SIZE):
            left -= len(chunk)
            if left < 0:
                break
            hasher.update(chunk)
            yield chunk
        if left:
            raise BadInput(
                "FILE_CHANGED",
                tr("{source} changed while it was being read. Try again.", source=self.source),
            )

    @property
    def digest(self) -> common_pb2.Digest:
        """The digest of what the agent was given, once that has been sent."""
        if self.messages[0].HasField("digest"):
            return self.messages[0].digest
        return common_pb2.Digest(algorithm=common_pb2.HASH_ALGORITHM_SHA256, value=self._hasher.digest())


def seconds_for(size: int) -> float:
    """The time to allow for sending `size` bytes, the work, and getting as much back."""
    return NETWORK_SECONDS + 2 * size / SLOWEST_BYTES_PER_SECOND


def messages(outgoing: Iterable[Outgoing]) -> list[common_pb2.Document]:
    return [message for document in outgoing for message in document.messages]


def stream_of(first: M, outgoing: Iterable[Outgoing]) -> Iterator[M]:
    """`first`, and then the chunks of the documents that it announces, in messages of its type."""
    if first.ByteSize() > MAX_MESSAGE:
        raise BadInput(
            "TOO_LARGE", tr("A request may have {limit:,} bytes apart from its documents.", limit=MAX_MESSAGE)
        )
    yield first
    for document in outgoing:
        yield from (type(first)(chunk=chunk) for chunk in document.chunks())


def unless_unfinished(
    parts: Iterable[tuple[bytes, common_pb2.Error]], contents: Iterable[Outgoing]
) -> Iterator[bytes]:
    """The chunks of a file. If they come with an error, that is raised at their end, and carries them."""
    unfinished, failure = [], None
    for chunk, error in parts:
        if error.reason:
            unfinished.append(chunk)
            failure = error
        else:
            yield chunk
    if failure:
        paths = [found.source for found in contents if isinstance(found.source, Path)]
        raise with_unfinished(failure, b"".join(unfinished), paths)


def rereadable(source: Source) -> Source:
    """`source`, or its bytes if it is a pipe, which has no size and can be read only once."""
    documents.require_source(source)
    if isinstance(source, bytes) or (str(source) != "-" and os.path.isfile(source)):
        return source
    return reading.read_bytes(source, MAX_PIPED, tr("Save it as a file, and name that."))


def _readable_size(source: Source) -> int:
    if isinstance(source, bytes):
        return len(source)
    with reading.naming_failures(source), open(source, "rb") as file:
        return os.fstat(file.fileno()).st_size


def need_from(error: Error) -> Need | None:
    """What the agent asks for with `error`, if that is what it does."""
    if error.reason != "CONTENT_NEEDED":
        return None
    names = tuple(fault.suggestion for fault in error.faults)
    return cast(Need, names) if set(names) <= set(get_args(HashName)) else BYTES


def by_name(contents: Contents) -> Mapping[str, Source]:
    if contents is None:
        return {}
    if isinstance(contents, Mapping):
        return contents
    if isinstance(contents, bytes):
        return {"": contents}
    paths = [contents] if isinstance(contents, Path) else list(contents)
    if not all(isinstance(path, Path) for path in paths):
        raise TypeError("A document is a Path for a file, or bytes for its contents.")
    named = {path.name: path for path in paths}
    if len(named) < len(paths):
        raise BadInput("FIELD_INVALID", tr("Two documents have one name. Give each once."), field="contents")
    return named
