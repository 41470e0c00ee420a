"""A batch: a bounded window of items is worked on at once, and results leave in order, many to a message."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from contextlib import ExitStack

from jitsuin.v1 import common_pb2, signing_pb2
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service import documents, statuses, translate
from jitsuin_agent.service.call import Call
from jitsuin_agent.service.formats.base import CHUNK_SIZE, Written
from jitsuin_agent.service.signing.job import SigningJob, documents_of
from jitsuin_agent.service.signing.options import level_value

_WINDOW_PER_WORKER = 16

Requests = AsyncIterator[signing_pb2.SignStreamRequest]
Outcome = Written | common_pb2.Error


class Batch:
    def __init__(self, call: Call, job: SigningJob) -> None:
        self._call = call
        self._job = job
        self._room = asyncio.Semaphore(_WINDOW_PER_WORKER * job.key.token.width)
        self._window: deque[asyncio.Task[tuple[int, Outcome]]] = deque()
        self._progress = asyncio.Event()

    async def run(self, requests: Requests) -> AsyncGenerator[signing_pb2.SignStreamResponse, None]:
        feeder = asyncio.create_task(self._feed(requests))
        feeder.add_done_callback(lambda _: self._progress.set())
        try:
            while self._window or not feeder.done():
                await self._progress.wait()
                self._progress.clear()
                finished = []
                while self._window and self._window[0].done():
                    finished.append(self._window.popleft().result())
                for response in _responses(finished):
                    yield response
                for _ in finished:
                    self._room.release()
            feeder.result()
        finally:
            for task in (feeder, *self._window):
                task.cancel()
            await asyncio.gather(feeder, *self._window, return_exceptions=True)

    async def _feed(self, requests: Requests) -> None:
        index = 0
        async for request in requests:
            if request.WhichOneof("part") != "items":
                raise BadInput("STREAM_MALFORMED", "The stream has options or a chunk where items belong.")
            for item in request.items.items:
                await self._room.acquire()
                if index:
                    await self._call.allowance.pace(self._call.caller.rate_limit)
                with ExitStack() as keep:
                    streamed = any(document.HasField("streamed_size") for document in documents_of(item))
                    # A fault among streamed documents leaves the stream in no known place, and so ends it.
                    contents = (
                        await documents.receive(self._call, documents_of(item), requests, keep)
                        if streamed
                        else None
                    )
                    self._start(index, item, contents, keep.pop_all())
                index += 1

    def _start(
        self, index: int, item: signing_pb2.SignItem, contents: list[Content] | None, keep: ExitStack
    ) -> None:
        def finish(_: object) -> None:
            keep.close()
            self._progress.set()

        self._window.append(asyncio.create_task(self._sign(index, item, contents, keep)))
        self._window[-1].add_done_callback(finish)

    async def _sign(
        self, index: int, item: signing_pb2.SignItem, contents: list[Content] | None, keep: ExitStack
    ) -> tuple[int, Outcome]:
        try:
            contents = contents or await documents.receive(self._call, documents_of(item), None, keep)
            signed = await self._job.sign(item, contents, patient=index > 0)
        except Exception as cause:
            known = [str(digest) for content in contents or () for digest in content.digests]
            error = await self._call.report(cause, patient=True, digest=next(iter(known), ""))
            return index, statuses.error_message(error)
        return index, signed


def _responses(results: list[tuple[int, Outcome]]) -> Iterator[signing_pb2.SignStreamResponse]:
    parts, size = [], 0
    for index, outcome in results:
        for part in _parts(index, outcome):
            parts.append(part)
            size += part.ByteSize()
            if size >= CHUNK_SIZE:
                yield signing_pb2.SignStreamResponse(results=parts)
                parts, size = [], 0
    if parts:
        yield signing_pb2.SignStreamResponse(results=parts)


def _parts(index: int, outcome: Outcome) -> Iterator[signing_pb2.SignResult]:
    if not isinstance(outcome, Written):
        yield signing_pb2.SignResult(index=index, error=outcome)
        return
    part = b""
    for chunk in outcome.chunks():
        if len(part) + len(chunk) > CHUNK_SIZE:
            yield signing_pb2.SignResult(index=index, signature=part, continues=True)
            part = b""
        part += chunk
    yield signing_pb2.SignResult(
        index=index,
        signature=part,
        content_offset=outcome.content_offset,
        level=level_value(outcome.level),
        warnings=translate.findings(outcome.findings),
    )
