"""A batch: a bounded window of items is worked on at once, and results leave in order, many to a message."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Coroutine, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from jitsuin.v1 import common_pb2, signing_pb2
from jitsuin_agent import panics
from jitsuin_agent.content import Content
from jitsuin_agent.documents.formats.base import CHUNK_SIZE, Written
from jitsuin_agent.documents.messages.common import findings, level_value
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.messages import statuses
from jitsuin_agent.service.serving import uploads
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.signing.bes import Hashed
from jitsuin_agent.service.signing.job import SigningJob, documents_of
from jitsuin_agent.service.signing.window import Window, run_size

Requests = AsyncIterator[signing_pb2.SignStreamRequest]
Outcome = Written | common_pb2.Error


class Batch:
    def __init__(self, call: Call, job: SigningJob) -> None:
        self._call = call
        self._job = job
        self._window = Window(job.key.token.width)
        self._tasks: deque[asyncio.Task[Sequence[Outcome]]] = deque()
        self._started = 0
        self._progress = asyncio.Event()

    async def run(self, requests: Requests) -> AsyncGenerator[signing_pb2.SignStreamResponse, None]:
        feeder = asyncio.create_task(self._feed(requests))
        feeder.add_done_callback(lambda _: self._progress.set())
        answered = 0
        try:
            while self._tasks or not feeder.done():
                await self._progress.wait()
                self._progress.clear()
                finished: list[Outcome] = []
                while self._tasks and self._tasks[0].done():
                    finished += self._tasks.popleft().result()
                for response in _responses(answered, finished):
                    yield response
                answered += len(finished)
                self._window.free(len(finished))
            feeder.result()
        finally:
            for task in (feeder, *self._tasks):
                task.cancel()
            await asyncio.gather(feeder, *self._tasks, return_exceptions=True)

    async def _feed(self, requests: Requests) -> None:
        async for request in requests:
            if request.WhichOneof("part") != "items":
                raise BadInput("STREAM_MALFORMED", "The stream has options or a chunk where items belong.")
            run: list[Hashed] = []
            size = self._run_size()
            for item in request.items.items:
                hashed = self._job.hashed(item)
                if hashed:
                    run.append(hashed)
                if run and (not hashed or len(run) >= size):
                    await self._start_run(run, size)
                    run, size = [], self._run_size()
                if not hashed:
                    await self._start_one(item, requests)
            if run:
                await self._start_run(run, size)

    def _run_size(self) -> int:
        speed = self._job.key.session.speed(self._job.key.stored)
        return run_size(min(speed, self._call.caller.rate_limit or speed))

    async def _wait_for_turn(self, count: int, full_run: int = 1) -> None:
        await self._window.take(count, full_run)
        if rate_limit := self._call.caller.rate_limit:
            # The call itself has paid for the first item.
            for _ in range(count - (not self._started)):
                await self._call.quota.pace(rate_limit)
        self._started += count

    async def _start_run(self, run: list[Hashed], full_run: int) -> None:
        await self._wait_for_turn(len(run), full_run)
        self._add(self._sign_run(run, batched=self._started > 1))

    async def _start_one(self, item: signing_pb2.SignItem, requests: Requests) -> None:
        await self._wait_for_turn(1)
        with ExitStack() as receiving:
            contents = None
            if any(document.HasField("streamed_size") for document in documents_of(item)):
                # A fault among streamed documents leaves the stream in no known place, and so ends it.
                contents = await uploads.receive(self._call, documents_of(item), requests, receiving)
            keep = receiving.pop_all()
        self._add(self._sign_one(item, contents, keep, batched=self._started > 1))
        self._tasks[-1].add_done_callback(lambda _: keep.close())

    def _add(self, work: Coroutine[Any, Any, Sequence[Outcome]]) -> None:
        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(lambda _: self._progress.set())

    async def _sign_run(self, run: list[Hashed], *, batched: bool) -> Sequence[Outcome]:
        try:
            with panics.as_exceptions():
                return await self._job.bes.sign(run, batched=batched)
        except Exception as cause:
            return await asyncio.gather(*(self._fail(cause, str(digest)) for digest, _ in run))

    async def _sign_one(
        self, item: signing_pb2.SignItem, contents: list[Content] | None, keep: ExitStack, *, batched: bool
    ) -> Sequence[Outcome]:
        try:
            with panics.as_exceptions():
                contents = contents or await uploads.receive(self._call, documents_of(item), None, keep)
                return [await self._job.sign(item, contents, batched=batched)]
        except Exception as cause:
            known = [str(digest) for content in contents or () for digest in content.digests]
            return [await self._fail(cause, next(iter(known), ""))]

    async def _fail(self, cause: Exception, digest: str) -> common_pb2.Error:
        return statuses.error_message(await self._call.report(cause, batched=True, digest=digest))


def _responses(first_index: int, outcomes: list[Outcome]) -> Iterator[signing_pb2.SignStreamResponse]:
    parts, size = [], 0
    for index, outcome in enumerate(outcomes, first_index):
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
        warnings=findings(outcome.findings),
    )
