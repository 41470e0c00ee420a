import threading
from concurrent.futures import ThreadPoolExecutor

from support.agent import wait_until
from support.cades import enrol
from support.pki import Clock, practice_pki


def test_large_documents_are_worked_on_four_at_a_time_and_hold_up_no_small_one(new_home):
    with practice_pki(Clock.running()) as pki, ThreadPoolExecutor(7) as callers:
        home = new_home()
        client = home.configure(pki.settings(home.path)).start().client
        enrol(home, pki, "k")
        large, small = (client.sign("k", bytes(size), attached=True) for size in (5 << 20, 5))
        path, waiting, go_on = pki.route(pki.tsa.url), [], threading.Event()
        stamp = pki.routes[path]

        def stamp_later(request):
            waiting.append(request)
            go_on.wait()
            return stamp(request)

        pki.routes[path] = stamp_later
        try:
            calls = [callers.submit(client.extend, large, "t") for _ in range(6)]
            wait_until(lambda: len(waiting) >= 4)
            assert client.verify(small, offline=True).signatures[0].intact
            assert len(waiting) == 4
        finally:
            go_on.set()
        assert all(len(call.result()) > len(large) for call in calls)
