"""A batch: a bounded window of items is worked on at once, and results leave in order, many to a message."""

import asyncio
import itertools
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterable, Sequence

from jitsuin._language import tr
from jitsuin.v1 import common_pb2, signing_pb2
from jitsuin_agent import panics
from jitsuin_agent.documents.frames import CHUNK_SIZE
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.documents.spool import Spool
from jitsuin_agent.errors import AgentError, BadInput, Overloaded
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import Upload
from jitsuin_agent.service.signing.bes import Hashed
from jitsuin_agent.service.signing.job import SigningJob, documents_of, number_of
from jitsuin_agent.service.signing.signed import Signed
from jitsuin_agent.service.signing.window import Window, run_size

Requests = AsyncIterator[signing_pb2.SignStreamRequest]
Outcome = Signed | common_pb2.Error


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
                async for response in _responses(answered, finished):
                    yield response
                answered += len(finished)
                self._window.free(len(finished))
            feeder.result()
        finally:
            for task in (feeder, *self._tasks):
                task.cancel()
            await asyncio.gather(feeder, *self._tasks, return_exceptions=True)

    async def _feed(self, requests: Requests) -> None:
        places = itertools.count()
        async for request in requests:
            if request.WhichOneof("part") != "items":
                raise BadInput(
                    "STREAM_MALFORMED", tr("The stream has options or a chunk where items belong.")
                )
            run: list[tuple[int, Hashed]] = []
            size = self._run_size()
            for item in request.items.items:
                number, hashed = number_of(item, next(places)), self._job.hashed(item)
                if hashed:
                    run.append((number, hashed))
                if run and (not hashed or len(run) >= size):
                    await self._start_run(run, size)
                    run, size = [], self._run_size()
                if not hashed:
                    await self._start_one(item, number, requests)
            if run:
                await self._start_run(run, size)

    def _run_size(self) -> int:
        speed = self._job.key.session.speed(self._job.key.stored)
        return run_size(min(speed, self._call.caller.rate_limit or speed))

    async def _wait_for_turn(self, count: int, full_run: int = 1) -> None:
        await self._window.take(count, full_run)
        if rate_limit := self._call.caller.rate_limit:
            # The call has already been counted against the rate limit, which covers its first item.
            for _ in range(count - (not self._started)):
                await self._call.quota.pace(rate_limit)
        self._started += count

    async def _start_run(self, run: list[tuple[int, Hashed]], full_run: int) -> None:
        await self._wait_for_turn(len(run), full_run)
        batched = self._started > 1
        self._add(
            lambda: self._job.sign_run(run, batched=batched),
            lambda: ((str(digest), reference) for _, (digest, _, reference) in run),
        )

    async def _start_one(self, item: signing_pb2.SignItem, number: int, requests: Requests) -> None:
        await self._wait_for_turn(1)
        upload, batched = Upload(self._call, documents_of(item)), self._started > 1
        if upload.is_streamed:
            # A fault among streamed documents leaves the stream in no known place, and so ends it.
            await self._wait_for_room(item, upload)
            await self._job.receive(item, upload, requests)

        async def sign() -> list[Signed]:
            try:
                signed = await self._job.sign(item, upload, number, batched=batched)
            finally:
                upload.close()
            if signed.error and not self._job.keep_unfinished:
                raise signed.error
            if signed.error:
                facts = {"digest": upload.known_digest, "reference": self._job.reference_of(item)}
                await self._call.report(signed.error, batched=True, **facts)
            return [signed]

        self._add(sign, lambda: [(upload.known_digest, self._job.reference_of(item))])

    async def _wait_for_room(self, item: signing_pb2.SignItem, upload: Upload) -> None:
        """Earlier items may be what fills the caller's share of the disk."""
        try:
            if self._job.needs_worker(item):
                upload.require_room()
        except Overloaded:
            await self._window.wait_for_earlier_items()

    def _add(
        self, sign: Callable[[], Awaitable[Sequence[Signed]]], items: Callable[[], Iterable[tuple[str, str]]]
    ) -> None:
        """If `sign` fails, each of its items gets that error, and an audit record with its digest and reference."""

        async def outcomes() -> Sequence[Outcome]:
            try:
                with panics.as_exceptions():
                    return await sign()
            except Exception as cause:
                reports = (
                    self._call.report(cause, batched=True, digest=digest, reference=reference)
                    for digest, reference in items()
                )
                return list(map(error_message, await asyncio.gather(*reports)))

        self._tasks.append(asyncio.create_task(outcomes()))
        self._tasks[-1].add_done_callback(lambda _: self._progress.set())


async def refuse_each(
    requests: Requests, error: AgentError
) -> AsyncGenerator[signing_pb2.SignStreamResponse, None]:
    """Give every item that error, untried. Their documents are not kept."""
    answered, outcome = 0, error_message(error)
    async for request in requests:
        async for response in _responses(answered, [outcome] * len(request.items.items)):
            yield response
        answered += len(request.items.items)


async def _responses(
    first_index: int, outcomes: list[Outcome]
) -> AsyncIterator[signing_pb2.SignStreamResponse]:
    results: list[signing_pb2.SignResult] = []
    size = 0
    for index, outcome in enumerate(outcomes, first_index):
        if not isinstance(outcome, Signed):
            result = signing_pb2.SignResult(index=index, error=outcome)
        else:
            last, error = outcome.data, error_message(outcome.error) if outcome.error else None
            if isinstance(last, Spool) or len(last) > CHUNK_SIZE:
                chunks = outcome.chunks()
                last = await anext(chunks)
                async for chunk in chunks:
                    results.append(
                        signing_pb2.SignResult(index=index, signature=last, continues=True, error=error)
                    )
                    yield signing_pb2.SignStreamResponse(results=results)
                    results, size, last = [], 0, chunk
            result = signing_pb2.SignResult(
                index=index,
                signature=last,
                content_offset=outcome.content_offset,
                level=outcome.level,
                warnings=outcome.warnings,
                error=error,
            )
        results.append(result)
        if (size := size + result.ByteSize()) >= CHUNK_SIZE:
            yield signing_pb2.SignStreamResponse(results=results)
            results, size = [], 0
    if results:
        yield signing_pb2.SignStreamResponse(results=results)
