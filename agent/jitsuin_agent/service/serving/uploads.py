"""Documents as they arrive: in the message, as a digest, or in chunks that are hashed and spooled."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Sequence
from math import ceil
from typing import Protocol, Self, TypeVar

from google.protobuf.message import Message

from jitsuin._disk import recognition
from jitsuin._language import tr
from jitsuin.v1 import common_pb2
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, Hash
from jitsuin_agent.content import Content
from jitsuin_agent.documents.limits import MAX_SMALL
from jitsuin_agent.documents.messages import worker_pb2
from jitsuin_agent.documents.messages.common import read_digest
from jitsuin_agent.documents.messages.values import digest_message
from jitsuin_agent.documents.spool import MAX_IN_MEMORY, Spool
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.serving.call import Call

MAX_STREAMED = 1 << 32
MAX_DOCUMENTS = 1000
_HASH_AT_ONCE = 64 << 10


class Chunked(Protocol):
    """A message of a stream that may carry a `chunk`."""

    @property
    def chunk(self) -> bytes: ...


Request = TypeVar("Request", bound=Message)


async def first_of(requests: AsyncIterator[Request]) -> Request:
    """The message that holds a stream's `start`."""
    first = await anext(requests, None)
    if first is None or not first.HasField("start"):
        raise BadInput("STREAM_MALFORMED", tr("The stream must begin with its start message."), field="start")
    return first


class _Streamed(Content):
    """A document whose chunks are yet to come."""


class Upload:
    """The documents of one job. Of a streamed one, `contents` has only the size and at most one digest."""

    def __init__(self, call: Call, *groups: Sequence[common_pb2.Document]) -> None:
        """The limit on the number of documents is for each group."""
        self._call = call
        self._groups = groups
        self._offsets: dict[int, int] = {}
        self._contents: list[Content] | None = None
        self._counts: list[int] = []
        self._spool: Spool | None = None
        self._head = b""

    @classmethod
    def of_files(cls, call: Call, *files: bytes) -> Self:
        upload = cls(call)
        upload._contents = list(map(Content, files))
        return upload

    @property
    def contents(self) -> list[Content]:
        if self._contents is None:
            groups = list(map(_read_group, self._groups))
            self._contents = [content for group in groups for content in group]
            self._counts = list(map(len, groups))
        return self._contents

    @property
    def counts(self) -> list[int]:
        """How many of `contents` each group gave."""
        return self._counts if self.contents else []

    @property
    def is_streamed(self) -> bool:
        return any(document.HasField("streamed_size") for group in self._groups for document in group)

    @property
    def known_digest(self) -> str:
        """One that was sent or has been computed, for the audit record of a failure."""
        return next((str(digest) for content in self._contents or () for digest in content.digests), "")

    @property
    def format(self) -> recognition.FormatName:
        """The signature format of the first document, once it has been received."""
        first = self.contents[0]
        return recognition.format_of(first.data[: recognition.HEAD_SIZE] if first.has_data else self._head)

    @property
    def spool(self) -> Spool:
        self._spool = self._spool or self.new_spool()
        return self._spool

    def new_spool(self) -> Spool:
        """A spool for these documents or their result. What came inside the message needs no room on the disk."""
        inline = sum(len(content.data) for content in self.contents if content.has_data)
        return self._call.spool(2 * inline + MAX_IN_MEMORY)

    def require_room(self) -> None:
        self.spool.require_room(
            sum(found.size or 0 for found in self.contents if isinstance(found, _Streamed))
        )

    async def receive(
        self, rest: AsyncIterator[Chunked] | None, hash_: Hash | None = None, *, keep_bytes: bool = True
    ) -> None:
        """Read the streamed documents from `rest`, and take their digests in `hash_` as they pass."""
        streamed = [
            (index, found) for index, found in enumerate(self.contents) if isinstance(found, _Streamed)
        ]
        if not streamed:
            return
        if rest is None:
            raise BadInput(
                "FIELD_INVALID", tr("Only a streaming call takes streamed_size."), field="streamed_size"
            )
        if keep_bytes:
            self.require_room()
        for index, content in streamed:
            size, state = content.size or 0, hashlib.new(hash_.value) if hash_ else None
            if keep_bytes:
                await self._place(index, size)
            async for chunk in _chunks(size, rest):
                if not index and (missing := recognition.HEAD_SIZE - len(self._head)):
                    self._head += chunk[:missing]
                if state and len(chunk) > _HASH_AT_ONCE:
                    await asyncio.to_thread(state.update, chunk)
                elif state:
                    state.update(chunk)
                if keep_bytes:
                    await self.spool.write(chunk)
            digests = [Digest(hash_, state.digest())] if hash_ and state else []
            self.contents[index] = Content(
                digests=digests, size=size, name=content.name, media_type=content.media_type
            )

    async def digest(self, index: int, hash_: Hash) -> Digest:
        content = self.contents[index]
        if content.has_data and len(content.data) > _HASH_AT_ONCE:
            return await asyncio.to_thread(content.digest, hash_)
        return content.digest(hash_)

    async def digests(self, hash_: Hash) -> list[tuple[Digest, ...]]:
        """All that there are of each document. That in `hash_` comes first, unless only others were sent."""
        for index, content in enumerate(self.contents):
            if content.has_data:
                await self.digest(index, hash_)
        return [
            tuple(sorted(content.digests, key=lambda digest: digest.algorithm is not hash_))
            for content in self.contents
        ]

    async def for_worker(self) -> list[worker_pb2.Document]:
        """Put every document's bytes in `spool`, and say where each lies."""
        for index, content in enumerate(self.contents):
            if content.has_data and index not in self._offsets:
                await self._place(index, len(content.data))
                await self.spool.write(bytes(content.data))
        return [
            worker_pb2.Document(
                name=content.name,
                media_type=content.media_type,
                digests=map(digest_message, content.digests),
                size=content.size,
                offset=self._offsets.get(index),
            )
            for index, content in enumerate(self.contents)
        ]

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    async def _place(self, index: int, size: int) -> None:
        if size > MAX_SMALL:
            await self.spool.align()
        self._offsets[index] = self.spool.size


def _read_group(documents: Sequence[common_pb2.Document]) -> list[Content]:
    # A document may come as one digest in each hash.
    _require_few(ceil(len(documents) / len(SIGNING_HASHES)))
    contents: list[Content] = []
    for document in documents:
        _add(contents, _read(document))
        _require_few(len(contents))
    return contents


def _require_few(count: int) -> None:
    if count > MAX_DOCUMENTS:
        raise BadInput(
            "TOO_LARGE",
            tr("One signature may cover {limit:,} documents.", limit=MAX_DOCUMENTS),
            field="documents",
        )


def _add(contents: list[Content], content: Content) -> None:
    """Digests in different hashes that follow each other under one name are of one document."""
    last = contents[-1] if contents else None
    if last and last.digests and content.digests and last.name == content.name:
        digests = (*last.digests, *content.digests)
        if len({digest.algorithm for digest in digests}) == len(digests):
            contents[-1] = Content(
                digests=digests, size=last.size, name=last.name, media_type=last.media_type
            )
            return
    contents.append(content)


def _read(document: common_pb2.Document) -> Content:
    body, name, media_type = document.WhichOneof("body"), document.name, document.media_type
    if body == "data":
        return Content(document.data, name=name, media_type=media_type)
    if body == "streamed_size":
        if document.streamed_size > MAX_STREAMED:
            raise BadInput(
                "TOO_LARGE",
                tr("A streamed document may have {limit:,} bytes.", limit=MAX_STREAMED),
                field="streamed_size",
            )
        return _Streamed(size=document.streamed_size, name=name, media_type=media_type)
    if body != "digest":
        raise BadInput("FIELD_INVALID", tr("A document has neither data nor a digest."), field="documents")
    size = document.size if document.HasField("size") else None
    return Content(digests=[read_digest(document.digest)], size=size, name=name, media_type=media_type)


async def _chunks(size: int, rest: AsyncIterator[Chunked]) -> AsyncIterator[bytes]:
    while size:
        message = await anext(rest, None)
        if message is None or not 0 < len(chunk := message.chunk) <= size:
            raise BadInput(
                "STREAM_MALFORMED",
                tr("A document's chunks do not add up to its streamed_size."),
                field="chunk",
            )
        size -= len(chunk)
        yield chunk
