"""Documents as they arrive: in the message, as a digest, or in chunks that are spooled to a nameless file."""

import asyncio
import mmap
import tempfile
from collections.abc import AsyncIterator, Iterable
from contextlib import ExitStack
from math import ceil
from typing import Protocol

from jitsuin.v1 import common_pb2
from jitsuin_agent.algorithms import SIGNING_HASHES
from jitsuin_agent.content import Content
from jitsuin_agent.documents.messages.common import read_digest
from jitsuin_agent.errors import BadInput, Overloaded, Unavailable
from jitsuin_agent.service.serving.call import Call

MAX_STREAMED = 1 << 32
MAX_SPOOLED = 2 * MAX_STREAMED
"""For all calls together."""
MAX_DOCUMENTS = 1000
_MAX_IN_MEMORY = 1 << 20
_LARGE = 4 << 20

_spooled = 0


class Chunked(Protocol):
    """A message of a stream that may carry a `chunk`."""

    @property
    def chunk(self) -> bytes: ...


async def receive(
    call: Call, documents: Iterable[common_pb2.Document], rest: AsyncIterator[Chunked] | None, keep: ExitStack
) -> list[Content]:
    """The contents of `documents`, with streamed ones read from `rest`. They last until `keep` is closed."""
    documents = list(documents)
    # A document may come as one digest in each hash.
    _require_few(ceil(len(documents) / len(SIGNING_HASHES)))
    contents: list[Content] = []
    for document in documents:
        _require_few(len(contents))
        if document.WhichOneof("body") != "streamed_size":
            _add(contents, read_inline(document))
            continue
        if rest is None:
            raise BadInput(
                "FIELD_INVALID", "Only a streaming call takes streamed_size.", field="streamed_size"
            )
        data = await _spool(call, document.streamed_size, rest, keep)
        contents.append(Content(data, name=document.name, media_type=document.media_type))
    _require_few(len(contents))
    call.has_large_document |= sum(len(content.data) for content in contents if content.has_data) > _LARGE
    return contents


def _require_few(count: int) -> None:
    if count > MAX_DOCUMENTS:
        raise BadInput(
            "TOO_LARGE", f"One signature may cover {MAX_DOCUMENTS:,} documents.", field="documents"
        )


def _add(contents: list[Content], content: Content) -> None:
    """Digests in different hashes that follow each other under one name are of one document."""
    last = contents[-1] if contents else None
    if last and not last.has_data and not content.has_data and last.name == content.name:
        digests = (*last.digests, *content.digests)
        if len({digest.algorithm for digest in digests}) == len(digests):
            contents[-1] = Content(
                digests=digests, size=last.size, name=last.name, media_type=last.media_type
            )
            return
    contents.append(content)


def read_inline(document: common_pb2.Document) -> Content:
    body, name, media_type = document.WhichOneof("body"), document.name, document.media_type
    if body == "data":
        return Content(document.data, name=name, media_type=media_type)
    if body != "digest":
        raise BadInput("FIELD_INVALID", "A document has neither data nor a digest.", field="documents")
    size = document.size if document.HasField("size") else None
    return Content(digests=[read_digest(document.digest)], size=size, name=name, media_type=media_type)


async def _chunks(size: int, rest: AsyncIterator[Chunked]) -> AsyncIterator[bytes]:
    while size:
        message = await anext(rest, None)
        if message is None or not 0 < len(chunk := message.chunk) <= size:
            raise BadInput(
                "STREAM_MALFORMED", "A document's chunks do not add up to its streamed_size.", field="chunk"
            )
        size -= len(chunk)
        yield chunk


async def _spool(call: Call, size: int, rest: AsyncIterator[Chunked], keep: ExitStack) -> bytes | mmap.mmap:
    if size > MAX_STREAMED:
        raise BadInput(
            "TOO_LARGE", f"A streamed document may have {MAX_STREAMED:,} bytes.", field="streamed_size"
        )
    if size <= _MAX_IN_MEMORY:
        return b"".join([chunk async for chunk in _chunks(size, rest)])
    try:
        with tempfile.TemporaryFile(dir=call.agent.home.path) as file:
            async for chunk in _chunks(size, rest):
                # Space is counted as it is used, so that a large claim alone takes none from others.
                _reserve(len(chunk), keep)
                await asyncio.get_running_loop().run_in_executor(call.agent.threads, file.write, chunk)
            file.flush()
            # The map keeps the file alive, and both go with the last reference to it.
            return mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ)
    except OSError as error:
        raise Unavailable(
            "SPOOL_UNWRITABLE", f"The agent cannot hold the document: {error.strerror}."
        ) from None


def _reserve(size: int, keep: ExitStack) -> None:
    def count(change: int) -> None:
        global _spooled
        _spooled += change

    if _spooled + size > MAX_SPOOLED:
        raise Overloaded("QUEUE_FULL", "The agent holds too many large documents at the moment. Try again.")
    count(size)
    keep.callback(count, -size)
