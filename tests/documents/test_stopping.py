"""A worker ends when its call does or when it passes a cap, and none outlives the agent."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from support import cades, pdf_judges
from support.agent import is_alive, wait_until
from support.pki import running_pki
from support.tls import make_key, reason_of
from support.workers import local, outcome, with_stand_in

pki = running_pki("function")
FOR_EVER = "while True: pass"


@pytest.fixture(scope="module")
def home(new_module_home):
    home = (
        with_stand_in(new_module_home())
        .configure("[documents]\nmemory_mb = 200\nprocessor_seconds = 2")
        .start()
    )
    make_key(home, "company")
    return home


def start_spinning(home, **options):
    """A call whose worker never finishes, and that worker's process ID."""
    caller = local(home)
    # A job is charged for the wait for its worker, and a worker that has been charged much gets no second job.
    wait_until(lambda: home.document_worker_pids)
    pid = caller.verify("answer = os.getpid()")
    before, call = ticks_used(pid), caller.start_verifying(FOR_EVER, **options)
    # On a busy machine, a worker counts as running for a while after its last job.
    wait_until(lambda: ticks_used(pid) > before + 2)
    return call, pid


def ticks_used(pid):
    with open(f"/proc/{pid}/stat") as stat:
        return int(stat.read().rpartition(")")[2].split()[11])


def processor_limit(pid):
    with open(f"/proc/{pid}/limits") as limits:
        return next(int(line.split()[3]) for line in limits if line.startswith("Max cpu time"))


def signs_a_pdf(home):
    return b"/ByteRange" in home.client.sign("company", pdf_judges.document(), format="pdf")


def test_each_cap_is_named(home):
    memory, time = (local(home).verify(text) for text in ("bytearray(300 << 20)", FOR_EVER))
    assert (memory.reason, time.reason) == ("TOO_LARGE", "TOO_LARGE")
    assert "200 MB. Send less at a time, or raise `memory_mb`" in memory.message
    assert "2 seconds. Send less at a time, or raise `processor_seconds`" in time.message
    assert signs_a_pdf(home)


def test_extending_a_small_file_may_take_longer_than_verifying_it(home):
    text = "answer = os.getpid()"
    home.reload()
    pids = local(home).verify(text), local(home).extend(text, "SIGNATURE_LEVEL_T")
    # Each has a tenth more, which lets it serve a further job.
    assert [processor_limit(pid) for pid in pids] == [3, 22]


def test_a_worker_that_ignores_the_cap_on_time_is_killed(home):
    error = local(home).verify(f"signal.signal(signal.SIGXCPU, signal.SIG_IGN)\n{FOR_EVER}")
    assert "`processor_seconds`" in error.message


def test_a_crash_is_one_calls_error(home):
    call, pid = start_spinning(home)
    error = local(home).verify("import ctypes; ctypes.string_at(0)")
    assert (error.reason, "signal 11" in error.message) == ("WORKER_CRASHED", True)
    assert is_alive(pid)
    call.cancel()
    assert signs_a_pdf(home)


def test_an_exceptions_text_reaches_neither_the_caller_nor_the_log(home):
    error = local(home).verify("raise KeyError('the ' + 'amount')")
    assert (error.reason, "KeyError" in error.message) == ("INTERNAL", True)
    assert "the amount" not in error.message + str(home.log())


@pytest.mark.parametrize("how", ["leaves", "deadline"])
def test_a_worker_is_killed_when_its_call_ends(new_home, how):
    home = with_stand_in(new_home()).configure("[documents]\nprocessor_seconds = 3600").start()
    call, pid = start_spinning(home, timeout=2 if how == "deadline" else 120)
    if how == "leaves":
        call.cancel()
    else:
        assert call.exception().code() is grpc.StatusCode.DEADLINE_EXCEEDED
    wait_until(lambda: not is_alive(pid))
    assert local(home).verify("answer = os.getpid()") != pid


def test_the_template_is_replaced_if_it_dies(home):
    call, pid = start_spinning(home)
    os.kill(home.template_pid, signal.SIGKILL)
    assert outcome(call.result).reason == "WORKER_CRASHED"
    # The kernel closes a process's socket just before the process is gone.
    wait_until(lambda: not is_alive(pid))
    assert signs_a_pdf(home)


def test_no_worker_outlives_an_agent_that_is_killed(new_home):
    home = with_stand_in(new_home()).start()
    call, pid = start_spinning(home)
    os.kill(pid, signal.SIGSTOP)
    processes = [home.template_pid, *home.document_worker_pids]
    home.kill()
    wait_until(lambda: not any(map(is_alive, processes)))
    assert call.exception().code() is grpc.StatusCode.UNAVAILABLE


def test_stop_returns_when_the_agent_is_gone_whatever_it_was_doing(new_home, pki):
    home = with_stand_in(new_home())
    home.configure(f"[agent]\nstop_seconds = 1\n{pki.settings(home.path)}").start()
    released = threading.Event()
    pki.routes[pki.route(pki.tsa.url)] = lambda request: released.wait() and b""
    with ThreadPoolExecutor() as callers:
        try:
            callers.submit(reason_of, home.client.extend, cades.sign(pki, attached=True), "t", offline=True)
            wait_until(lambda: pki.requests)
            start_spinning(home)
            processes = [home.pid, home.template_pid, *home.document_worker_pids, *home.worker_pids]
            home.daemon("stop")
            assert not any(map(is_alive, processes))
            assert home.start().cli("status").status == 0
        finally:
            released.set()
