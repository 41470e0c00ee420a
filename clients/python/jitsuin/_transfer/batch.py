"""Many signatures in one streamed call. Items that meet a passing failure are sent again in another."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from jitsuin import errors
from jitsuin._language import tr
from jitsuin._transfer.outgoing import Outgoing, stream_of
from jitsuin._transport.connection import Connection
from jitsuin.v1 import signing_pb2 as pb

_ITEMS_PER_MESSAGE = 64
_GATHER_SECONDS = 0.02


@dataclass(frozen=True)
class Answer:
    index: int
    outcome: pb.SignResponse | errors.Error
    document: Outgoing | None = None
    """As it was sent."""


def run(
    connection: Connection,
    options: pb.SignOptions,
    indexes: Sequence[int],
    prepare: Callable[[int], Outgoing],
    extra_seconds: float,
) -> Iterator[Answer]:
    """One answer for each index. A failure of the whole call is raised once it is not worth repeating."""
    pending, failures = dict.fromkeys(indexes), 0
    prepared: dict[int, Outgoing] = {}
    reading = threading.Lock()

    def prepare_once(index: int) -> Outgoing:
        # A pipe would be empty the second time, and a huge file may take longer to hash than a stream may idle.
        with reading:
            document = prepared[index] = prepared.get(index) or prepare(index)
        return document

    while pending:
        failures += 1
        # A request that brings a PIN may spend only one try.
        may_repeat = not options.HasField("pin")
        try:
            for answer in _one_call(connection, options, list(pending), prepare_once, extra_seconds):
                if not isinstance(answer.outcome, errors.Error):
                    failures = 1
                elif may_repeat and connection.worth_repeating(answer.outcome, failures):
                    continue
                del pending[answer.index]
                prepared.pop(answer.index, None)
                yield answer
        except errors.Error as error:
            if pending and not (may_repeat and connection.worth_repeating(error, failures)):
                raise
        if pending:
            connection.pause(failures)


def run_one(
    connection: Connection,
    options: pb.SignOptions,
    item: pb.SignItem,
    sent: Sequence[Outgoing],
    extra_seconds: float,
) -> Iterator[pb.SignResult]:
    """The result of one item, part by part, for when it may be too large to hold."""
    rest = stream_of(pb.SignStreamRequest(items=pb.SignItems(items=[item])), sent)
    requests, complete = chain([pb.SignStreamRequest(options=options)], rest), False
    for response in connection.stream(
        pb.SignStreamRequest, requests, pb.SignStreamResponse, extra_seconds=extra_seconds
    ):
        for result in response.results:
            if result.HasField("error") and not result.signature:
                raise errors.from_message(result.error)
            complete = not result.continues
            yield result
    if not complete:
        raise errors.Unavailable(
            "AGENT_LOST", tr("The agent ended the stream before the signature was complete.")
        )


def _one_call(
    connection: Connection,
    options: pb.SignOptions,
    indexes: list[int],
    prepare: Callable[[int], Outgoing],
    extra_seconds: float,
) -> Iterator[Answer]:
    # gRPC's sending thread appends to these, and this one takes from them.
    sent: deque[tuple[int, Outgoing]] = deque()
    unsent: deque[Answer] = deque()

    def requests() -> Iterator[pb.SignStreamRequest]:
        yield pb.SignStreamRequest(options=options)
        request, since = pb.SignStreamRequest(items=pb.SignItems()), time.monotonic()
        for index in indexes:
            try:
                document = prepare(index)
            except errors.Error as error:
                unsent.append(Answer(index, error))
                continue
            items = request.items.items
            items.add(reference=document.reference, number=index).documents.extend(document.messages)
            sent.append((index, document))
            waited = time.monotonic() - since
            if document.streamed_size or len(items) >= _ITEMS_PER_MESSAGE or waited > _GATHER_SECONDS:
                yield request
                yield from (pb.SignStreamRequest(chunk=chunk) for chunk in document.chunks())
                request, since = pb.SignStreamRequest(items=pb.SignItems()), time.monotonic()
        yield request

    parts: list[bytes] = []
    stream = connection.stream(
        pb.SignStreamRequest, requests(), pb.SignStreamResponse, extra_seconds=extra_seconds
    )
    for response in stream:
        for result in response.results:
            parts.append(result.signature)
            if not result.continues:
                index, document = sent.popleft()
                yield Answer(index, _outcome(result, b"".join(parts)), document)
                parts = []
        while unsent:
            yield unsent.popleft()
    yield from unsent
    if sent:
        raise errors.Unavailable(
            "AGENT_LOST", tr("The agent ended the stream before it had answered every item.")
        )


def _outcome(result: pb.SignResult, signature: bytes) -> pb.SignResponse | errors.Error:
    error = result.error if result.HasField("error") else None
    if error and not signature:
        return errors.from_message(result.error)
    offset = result.content_offset if result.HasField("content_offset") else None
    return pb.SignResponse(
        signature=signature, content_offset=offset, level=result.level, warnings=result.warnings, error=error
    )
