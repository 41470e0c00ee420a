"""Small documents keep moving beside large and costly ones, and a call that waits holds up no other."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from support import cades, pdf_judges
from support.agent import wait_until
from support.pki import running_pki
from support.workers import local, with_stand_in

pki = running_pki("module")
LARGE = 2 << 20
# It holds its place as work does, and leaves the processor to the tests.
BUSY = "channel.socket.recv(1)"


@pytest.fixture(scope="module", params=[1, 2], ids="workers = {}".format)
def home(request, new_module_home, pki):
    home = with_stand_in(new_module_home())
    home.configure(f"[documents]\nworkers = {request.param}\n{pki.settings(home.path)}").start()
    cades.enrol(home, pki, "company")
    return home


@contextmanager
def held_back(pki, url):
    """The requests that wait meanwhile."""
    path, waiting, go_on = pki.route(url), [], threading.Event()
    answer = pki.routes[path]
    pki.routes[path] = lambda request: waiting.append(request) or (go_on.wait() and answer(request))
    try:
        yield waiting
    finally:
        pki.routes[path] = answer
        go_on.set()


def sign_pdf(home, **options):
    return home.client.sign("company", pdf_judges.document(), format="pdf", **options)


@pytest.mark.parametrize("size", [0, LARGE], ids=["costly", "large"])
def test_a_small_document_passes_others_that_never_finish(home, size):
    caller = local(home)
    caller.verify("")
    home.reload()
    calls = [caller.start_verifying(BUSY, size) for _ in range(4)]
    try:
        wait_until(lambda: len(home.document_worker_pids) > (1 if size else 4))
        assert home.client.verify(sign_pdf(home)).verdict == 1
        assert not any(call.done() for call in calls)
        if size:
            # One has the large document, two served this test, and one is spare.
            assert len(home.document_worker_pids) <= 4
    finally:
        for call in calls:
            call.cancel()


def test_calls_that_wait_for_a_stamp_do_not_count_against_workers(home, pki):
    with ThreadPoolExecutor(12) as callers:
        with held_back(pki, pki.tsa.url) as waiting:
            calls = [callers.submit(sign_pdf, home, level="t") for _ in range(12)]
            wait_until(lambda: len(waiting) == 12)
            assert home.client.verify(sign_pdf(home)).verdict == 1
        assert all(home.client.verify(call.result()).signatures[0].timestamps for call in calls)


def test_four_large_documents_wait_for_stamps_at_a_time_and_hold_up_no_other(home, pki):
    large = home.client.sign("company", bytes(LARGE), attached=True)
    with ThreadPoolExecutor(6) as callers:
        with held_back(pki, pki.tsa.url) as waiting:
            calls = [callers.submit(home.client.extend, large, "t") for _ in range(6)]
            wait_until(lambda: len(waiting) >= 4)
            assert home.client.verify(large).verdict == 1
            assert len(waiting) == 4
        assert all(len(call.result()) > len(large) for call in calls)


def test_large_documents_that_wait_for_a_ca_hold_up_no_offline_one(home, pki):
    large = home.client.sign("company", bytes(LARGE), attached=True)
    home.reload()
    with ThreadPoolExecutor(4) as callers:
        with held_back(pki, pki.ca.ocsp_url) as waiting:
            calls = [callers.submit(home.client.verify, large) for _ in range(4)]
            # Four have a document, and one is spare.
            wait_until(lambda: waiting and len(home.document_worker_pids) == 5)
            assert home.client.verify(large, offline=True, waive_revocation=True).verdict == 1
            assert not any(call.done() for call in calls)
        assert [call.result().verdict for call in calls] == [1] * 4


def test_calls_that_wait_for_the_token_hold_up_no_verifying(home):
    signed, frozen = sign_pdf(home), home.worker_pids
    with ThreadPoolExecutor(6) as callers:
        try:
            for pid in frozen:
                os.kill(pid, signal.SIGSTOP)
            calls = [callers.submit(sign_pdf, home) for _ in range(6)]
            assert [home.client.verify(signed).verdict for _ in range(20)] == [1] * 20
            assert not any(call.done() for call in calls)
        finally:
            for pid in frozen:
                os.kill(pid, signal.SIGCONT)
        assert all(call.result() for call in calls)
