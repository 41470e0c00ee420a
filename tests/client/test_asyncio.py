import asyncio
import hashlib
import inspect
import os
import signal
import threading
from contextlib import aclosing

import pytest

import jitsuin
import jitsuin.aio
from support.agent import wait_until
from support.ports import free_port
from support.tls import signed_content


def connect(served, address=None, **options):
    return jitsuin.aio.connect(address or served.address, credentials=served.clients / "billing", **options)


def cancelled_calls(served, method):
    return served.metric("jitsuin_calls_total", method=method, outcome="CANCELLED") or 0


@pytest.mark.parametrize("name", [name for name in dir(jitsuin.Agent) if not name.startswith("_")])
def test_every_method_has_its_twin(name):
    blocking, twin = getattr(jitsuin.Agent, name), getattr(jitsuin.aio.Agent, name, None)
    iterates = "Iterator" in str(inspect.signature(blocking).return_annotation)
    line = f"{name} = {'_iterated' if iterates else '_awaited'}(Blocking.{name})"
    is_right_kind = inspect.isasyncgenfunction if iterates else inspect.iscoroutinefunction
    assert is_right_kind(twin), f"Add to jitsuin/aio.py: {line}"
    assert name == "close" or twin.__wrapped__ is blocking


def test_calls_batches_streams_and_errors(served, tmp_path):
    documents = [f"invoice {index}".encode() for index in range(20)]
    (path := tmp_path / "contract").write_bytes(b"contract")

    async def main():
        async with connect(served) as agent:
            singly = await asyncio.gather(*(agent.sign("company", one, attached=True) for one in documents))
            batch = {
                one.index: one.signature async for one in agent.sign_many("company", documents, attached=True)
            }
            (written,) = [one async for one in agent.sign_files("company", [path])]
            report = await agent.verify(singly[0])
            with pytest.raises(jitsuin.NotFound):
                await agent.get_key("secret")
            with pytest.raises(jitsuin.NotFound):
                await anext(agent.sign_many("secret", documents))
        return singly, batch, written, report

    singly, batch, written, report = asyncio.run(main())
    assert signed_content(singly[7]) == signed_content(batch[7]) == documents[7]
    assert len(batch) == len(documents)
    assert signed_content(written.output.read_bytes(), path) == b"contract"
    assert report.signatures[0].intact


def test_the_loop_runs_while_a_document_is_read(served, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")

    async def main():
        async with connect(served) as agent:
            signing = asyncio.create_task(agent.sign("company", pipe))
            await agent.status()
            await asyncio.to_thread(pipe.write_bytes, b"late")
            return await signing

    assert hashlib.sha256(b"late").digest() in asyncio.run(main())


@pytest.mark.parametrize("method", ["Sign", "SignStream"])
def test_cancelling_the_task_cancels_the_call(served, method):
    document, before = f"withdrawn from {method}".encode(), cancelled_calls(served, method)

    async def main():
        async with connect(served) as agent:
            # More calls than workers, so that one shows in the queue.
            tasks = [
                asyncio.ensure_future(
                    agent.sign("company", document)
                    if method == "Sign"
                    else anext(agent.sign_many("company", [document] * 2))
                )
                for _ in range(len(workers) + 1)
            ]
            await asyncio.to_thread(wait_until, lambda: served.metric("jitsuin_token_queued", token="soft"))
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            assert all(task.cancelled() for task in tasks)
            # The connection is still open, so only the cancellation can have ended the calls.
            await asyncio.to_thread(wait_until, lambda: cancelled_calls(served, method) > before)

    for pid in (workers := served.home.wait_for_workers().worker_pids):
        os.kill(pid, signal.SIGSTOP)
    try:
        asyncio.run(main())
    finally:
        for pid in workers:
            os.kill(pid, signal.SIGCONT)
    served.home.client.sign("company", b"afterwards")
    signed = [record.get("digest") for record in served.home.audit() if record["outcome"] == "done"]
    assert signed[-1] == f"sha256:{hashlib.sha256(b'afterwards').hexdigest()}"
    assert f"sha256:{hashlib.sha256(document).hexdigest()}" not in signed


def test_leaving_a_batch_early_cancels_it(served):
    before = cancelled_calls(served, "SignStream")

    async def main():
        async with connect(served) as agent:
            async with aclosing(agent.sign_many("company", [b"one of many"] * 50_000)) as results:
                assert (await anext(results)).signature
            await asyncio.to_thread(wait_until, lambda: cancelled_calls(served, "SignStream") > before)

    asyncio.run(main())


def test_cancelling_ends_the_retries(served):
    async def main():
        async with connect(served, f"127.0.0.1:{free_port()}", retries=1000) as agent:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(agent.status(), 0.3)
            # An idle thread ends now, and one that is still retrying does not.
            agent._threads.shutdown(wait=False)
            await asyncio.to_thread(wait_until, lambda: not any(map(is_ours, threading.enumerate())))

    def is_ours(thread):
        return thread.name.startswith("jitsuin")

    asyncio.run(main())
