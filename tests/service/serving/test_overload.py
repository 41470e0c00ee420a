"""Full queues, callers that leave, and streams that dawdle."""

import queue
from contextlib import ExitStack, suppress

import grpc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin.v1 import common_pb2, signing_pb2
from jitsuin_agent.documents.messages.value_limit import has_too_many_values
from jitsuin_agent.service.serving.rpc import MAX_VALUES
from support.agent import wait_until
from support.faulty_agent import digest_of, documents, item, reason_of, request

QUEUE, CALLS, STREAMS = 40, 60, 3
MAX_MESSAGE = 16 << 20


@pytest.fixture(scope="module")
def running(faulty_module_home):
    limits = f"[agent]\nmax_calls = {CALLS}\nmax_streams = {STREAMS}\nidle_seconds = 120"
    return faulty_module_home(workers=1, token=f"queue = {QUEUE}", settings=limits).start()


@pytest.fixture
def home(running):
    running.settle().device.reset_counts()
    yield running
    running.device.heal()
    assert "Traceback" not in (running.path / "agent.log").read_text()


class Stream:
    """A signing stream that sends only what it is told to, and reads only when asked."""

    def __init__(self, stub, **options):
        self._outbox = queue.Queue()
        self.call = stub.SignStream(iter(self._outbox.get, None))
        self.send(options=signing_pb2.SignOptions(key="company", **options))

    def send(self, **part):
        self._outbox.put(signing_pb2.SignStreamRequest(**part))
        return self

    def sign(self, *contents):
        return self.send(items=signing_pb2.SignItems(items=map(item, contents)))

    def finish(self):
        self._outbox.put(None)
        return [result for response in self.call for result in response.results]

    def close(self):
        self.call.cancel()
        self._outbox.put(None)


@pytest.fixture
def stream(home):
    with ExitStack() as cleanup:

        def open_stream(**options):
            opened = Stream(home.stub, **options)
            cleanup.callback(opened.close)
            return opened

        yield open_stream


def calls_ended(home, outcome):
    return sum(entry.get("outcome") == outcome for entry in home.log())


def occupy_the_worker(home):
    home.device.stall("C_Sign")
    call = home.stub.Sign.future(request(b"first"))
    wait_until(lambda: home.device.count("faults"))
    return call


def batch_gets_through(home):
    try:
        return [bool(result.signature) for result in Stream(home.stub).sign(b"a", b"b").finish()] == [
            True
        ] * 2
    except grpc.RpcError as failure:
        refusal = failure.code(), reason_of(failure)
    assert refusal == (grpc.StatusCode.RESOURCE_EXHAUSTED, "QUEUE_FULL")
    return False


def test_a_full_queue_refuses_at_once_and_serves_what_it_took(home):
    first, before = occupy_the_worker(home), len(home.audit())
    calls = [home.stub.Sign.future(request(document)) for document in documents(200)]
    wait_until(lambda: sum(call.done() for call in calls) == 200 - QUEUE)
    refused = [call for call in calls if call.done()]
    assert {(call.code(), reason_of(call)) for call in refused} == {
        (grpc.StatusCode.RESOURCE_EXHAUSTED, "QUEUE_FULL")
    }
    assert home.serving("")
    assert 0 < len(home.audit()) - before < len(refused)
    home.device.heal()
    assert sum(call.code() is grpc.StatusCode.OK for call in (first, *calls)) == QUEUE + 1
    assert home.device.count("signatures") == QUEUE + 1


def test_one_caller_has_a_limit_on_its_calls(home):
    home.edit_settings(f"max_calls = {CALLS}", "max_calls = 1").reload()
    try:
        first = occupy_the_worker(home)
        second = home.stub.Sign.future(request(b"second"))
        assert second.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
        assert "already has 1 calls" in second.details()
        assert home.serving("")
        home.device.heal()
        assert first.result().signature
    finally:
        home.edit_settings("max_calls = 1\n", f"max_calls = {CALLS}\n").reload()


def test_work_for_callers_that_have_left_never_reaches_the_token(home, stream):
    first, before = occupy_the_worker(home), calls_ended(home, "CANCELLED")
    calls = [home.stub.Sign.future(request(document)) for document in documents(QUEUE + 1, "left")]
    # A refusal shows that the queue is full of the others.
    wait_until(lambda: any(call.done() for call in calls))
    for call in calls:
        call.cancel()
    wait_until(lambda: calls_ended(home, "CANCELLED") == before + QUEUE)
    assert home.stub.Sign.future(request(b"late"), timeout=2).code() is grpc.StatusCode.DEADLINE_EXCEEDED
    wait_until(lambda: calls_ended(home, "CANCELLED") == before + QUEUE + 1)
    home.device.heal()
    assert first.result().signature
    assert home.outcome() == "signed"
    assert home.device.count("signatures") == 2
    assert not set(home.signed_digests()) & set(map(digest_of, documents(QUEUE + 1, "left")))


def test_the_rest_of_a_cancelled_batch_never_reaches_the_token(home, stream):
    before = calls_ended(home, "CANCELLED")
    home.device.stall("C_Sign")
    batch = stream().sign(*documents(100))
    wait_until(lambda: home.device.count("faults"))
    batch.close()
    wait_until(lambda: calls_ended(home, "CANCELLED") > before)
    home.device.heal()
    assert home.outcome() == "signed"
    assert home.device.count("signatures") == 2


def test_idle_streams_give_way_and_starve_nobody(home, stream):
    idlers = [stream() for _ in range(STREAMS)]
    for idler in idlers:
        next(idler.sign(b"once").call)
    assert (home.serving(""), home.outcome()) == (True, "signed")
    wait_until(lambda: batch_gets_through(home))
    assert (idlers[0].call.code(), reason_of(idlers[0].call)) == (grpc.StatusCode.UNAVAILABLE, "STREAM_IDLE")
    assert len(idlers[1].sign(b"again").finish()) == 1


def test_streams_that_trickle_give_way_too(home, stream):
    endless = signing_pb2.SignItem(documents=[common_pb2.Document(streamed_size=1 << 20)])
    tricklers = [stream() for _ in range(STREAMS)]
    for trickler in tricklers:
        next(trickler.sign(b"once").call)
        trickler.send(items=signing_pb2.SignItems(items=[endless]))

    def trickle_and_try():
        for trickler in tricklers:
            trickler.send(chunk=b".")
        return batch_gets_through(home)

    wait_until(trickle_and_try)


def test_clients_that_do_not_read_hold_up_nobody_and_are_not_buffered_for(home, stream):
    before, large = calls_ended(home, "STREAM_IDLE"), bytes(1 << 20)
    readers = [stream(attached=True) for _ in range(STREAMS)]
    for reader in readers:
        next(reader.sign(b"once").call)
        for _ in range(60):
            reader.sign(large)
    assert (home.serving(""), home.outcome()) == (True, "signed")
    wait_until(lambda: batch_gets_through(home), 60)
    wait_until(lambda: calls_ended(home, "STREAM_IDLE") > before)
    assert home.device.count("signatures") < STREAMS * 60

    def ending(reader):
        with suppress(grpc.RpcError):
            reader.finish()
        return reason_of(reader.call)

    assert "STREAM_IDLE" in map(ending, readers)


def test_an_idle_stream_is_closed_after_idle_seconds(home, stream):
    home.edit_settings("idle_seconds = 120\n", "idle_seconds = 0.2\n").reload()
    try:
        assert reason_of(stream().call) == "STREAM_IDLE"
    finally:
        home.edit_settings("idle_seconds = 0.2\n", "idle_seconds = 120\n").reload()


def test_messages_past_the_limits_are_refused_before_the_token_sees_them(home, stream):
    assert home.stub.Sign.future(request(bytes(MAX_MESSAGE))).code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    squeezed = home.stub.Sign.future(request(bytes(4 * MAX_MESSAGE)), compression=grpc.Compression.Gzip)
    assert squeezed.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    assert stream().sign(bytes(MAX_MESSAGE)).call.code() is grpc.StatusCode.RESOURCE_EXHAUSTED

    # No chunk follows, so only the claim can have been judged.
    huge = signing_pb2.SignItem(documents=[common_pb2.Document(streamed_size=1 << 40)])
    assert reason_of(stream().send(items=signing_pb2.SignItems(items=[huge])).call) == "TOO_LARGE"
    many = request(b"")
    many.item.documents.extend([common_pb2.Document(data=b"")] * 2000)
    assert reason_of(home.stub.Sign.future(many)) == "TOO_LARGE"
    crowd = signing_pb2.SignItems.FromString(b"\x0a\x00" * 300_000)
    assert "250,000 values" in stream().send(items=crowd).call.details()
    garbage = home.channel.unary_unary("/jitsuin.v1.SigningService/Sign").future(b"\xff" * 100)
    assert reason_of(garbage) == "REQUEST_MALFORMED"
    assert home.device.count("signatures") == 0
    assert home.stub.Sign(request(bytes(MAX_MESSAGE - 100))).signature


def test_values_are_counted_at_every_depth_and_a_documents_bytes_are_one():
    def too_many(empty_documents):
        message = request(b"\x0a\x00" * MAX_VALUES)
        message.item.MergeFromString(b"\x0a\x00" * empty_documents)
        return has_too_many_values(message.SerializeToString(), message.DESCRIPTOR, MAX_VALUES)

    # The others are options, key, item, the first document and its data.
    assert not too_many(MAX_VALUES - 5)
    assert too_many(MAX_VALUES - 4)


@settings(max_examples=200)
@given(st.binary(max_size=40))
def test_counting_values_survives_any_bytes(start):
    data = start + b"\x7a\xff\xff\xff\x7f" * 60_000
    assert not has_too_many_values(data, signing_pb2.SignRequest.DESCRIPTOR, MAX_VALUES)
