"""Two agents on one token. One is killed under load, and the clients lose nothing."""

import hashlib
import itertools
import os
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import jitsuin
from support.agent import wait_until
from support.ports import free_port
from support.tls import Served, listens, make_key, signed_content
from support.tools import ROOT

BATCH = 300


@pytest.fixture(scope="module")
def _pair(new_module_home):
    first = Served(new_module_home()).add("billing", '"soft/company" = ["sign"]')
    make_key(first.home.start(), "company")
    home = new_module_home().edit_settings('folder = "soft"', f'folder = "{first.home.path}/soft"')
    shutil.copytree(first.home.path / "tls", home.path / "tls")
    return first, Served(home).name("billing", '"soft/company" = ["sign"]')


@pytest.fixture
def replicas(_pair):
    for replica in _pair:
        if not replica.home.pid:
            replica.home.start()
    return _pair


@pytest.fixture
def round_robin(replicas):
    return ",".join(replica.address for replica in replicas)


@pytest.fixture
def haproxy(replicas, tmp_path):
    port, text = free_port(), (ROOT / "deploy/haproxy.cfg").read_text()
    for number, address in enumerate((f"127.0.0.1:{port}", *(replica.address for replica in replicas)), 10):
        text = text.replace(f"192.0.2.{number}:7443", address)
    assert "192.0.2." not in text
    (tmp_path / "haproxy.cfg").write_text(text)
    program = shutil.which("haproxy") or "/usr/sbin/haproxy"
    with subprocess.Popen([program, "-db", "-f", tmp_path / "haproxy.cfg"]) as process:
        try:
            wait_until(lambda: listens(port))
            yield f"127.0.0.1:{port}"
        finally:
            process.terminate()


def digest(document):
    return hashlib.sha256(document).digest()


def recorded(replica):
    return (replica.home.path / "audit.jsonl").read_text()


@pytest.mark.parametrize("balancer", ["round_robin", "haproxy"])
def test_no_request_is_lost_when_a_replica_is_killed(replicas, request, tmp_path, balancer):
    address = request.getfixturevalue(balancer)
    signatures, finished = {}, threading.Event()
    documents = [f"{balancer} batch {index}".encode() for index in range(BATCH)]
    # The client waits for this document, so the batch is surely under way when its agent dies.
    os.mkfifo(gate := tmp_path / "gate")
    sources = [*documents[:200], gate, *documents[201:]]

    def connect():
        return stack.enter_context(jitsuin.connect(address, credentials=replicas[0].clients / "billing"))

    def keep_signing(agent, name):
        for index in itertools.takewhile(lambda _: not finished.is_set(), range(100_000)):
            document = f"{balancer} {name} {index}".encode()
            signatures[document] = agent.sign("company", document)

    def is_busy(replica):
        log = recorded(replica)
        return any(digest(document).hex() in log for document in list(signatures))

    with ExitStack() as stack:
        agents = [connect() for _ in range(4)]
        threads = stack.enter_context(ThreadPoolExecutor(4))
        stack.callback(finished.set)
        holder = stack.enter_context(open(gate, "r+b", buffering=0))
        callers = [threads.submit(keep_signing, agent, name) for name, agent in enumerate(agents)]
        wait_until(lambda: all(map(is_busy, replicas)))

        batch = connect().sign_many("company", sources)
        results = [next(batch)]
        victim, survivor = sorted(replicas, key=lambda one: digest(documents[0]).hex() not in recorded(one))
        victim.home.kill()
        # The client may or may not have opened the pipe yet.
        holder.write(documents[200])
        (tmp_path / "document").write_bytes(documents[200])
        (tmp_path / "document").replace(gate)
        holder.close()
        results += batch
        so_far = len(signatures)
        wait_until(lambda: len(signatures) > so_far + 20 or any(caller.done() for caller in callers))
        finished.set()
        for caller in callers:
            caller.result()

    assert sorted((result.index, result.error) for result in results) == [(at, None) for at in range(BATCH)]
    assert digest(documents[-1]).hex() in recorded(survivor)
    signatures |= {documents[result.index]: result.signature for result in results}
    logs = recorded(victim) + recorded(survivor)
    for document, signature in signatures.items():
        assert digest(document) in signature
        assert digest(document).hex() in logs
    for document in (documents[0], documents[200], documents[-1]):
        gate.write_bytes(document)
        assert signed_content(signatures[document], gate) == document
