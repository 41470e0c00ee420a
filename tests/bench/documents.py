"""What large documents and slow time-stamps cost other callers."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from bench.measure import Row, alternate, megabytes
from bench.rig import KEY, rig
from support import pdf_judges
from support.agent import wait_until

KEEP_SIGNING = f"""
import jitsuin, pathlib, sys
with jitsuin.connect() as agent:
    while True:
        agent.sign({KEY!r}, pathlib.Path(sys.argv[1]), format="xades")
        print(flush=True)
"""


def ledger(rows=150_000):
    """XML of 60 bytes and three elements to a row."""
    row = '<row no="{0}"><item>品{1}</item><yen>{2}</yen></row>\n'
    body = "".join(row.format(number, number % 997, number * 37 % 99_991) for number in range(rows))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ledger xmlns="urn:example:ledger">\n{body}</ledger>\n'.encode()


def _medians(*works, seconds=3):
    taken, end = [[] for _ in works], time.perf_counter() + seconds
    while time.perf_counter() < end:
        for work, times in zip(works, taken, strict=True):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
            time.sleep(0.02)
    return [statistics.median(times) for times in taken]


def _processor_seconds(home):
    pids = (home.pid, home.template_pid, *home.document_worker_pids)
    return sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in pids) / 1e9


def crowded():
    with rig() as bench:
        path, page = bench.folder / "ledger.xml", pdf_judges.document()
        path.write_bytes(ledger())
        small = (
            lambda: bench.client.sign(KEY, bytes(1024)),
            lambda: bench.client.sign(KEY, page, format="pdf"),
        )
        small[1]()
        idle = _medians(*small)
        command, environment = [sys.executable, "-c", KEEP_SIGNING, path], bench.home.environment
        callers = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(4)]
        try:
            assert all(caller.stdout.readline() for caller in callers)
            busy = _medians(*small, seconds=6)
            assert all(caller.poll() is None for caller in callers)
        finally:
            for caller in callers:
                caller.kill()
                caller.communicate()
        time.sleep(2)
        before = _processor_seconds(bench.home)
        time.sleep(1)
        left, peak = _processor_seconds(bench.home) - before, megabytes(bench.home.pid, "VmHWM")
    for work, goal, ours, alone in zip(
        ("A small CAdES signature", "A one-page PDF"), (3, 5), busy, idle, strict=True
    ):
        detail = f"{ours * 1000:.1f} ms and {alone * 1000:.1f} ms"
        yield Row(
            f"{work}, while 4 callers sign 9 MB of XML", "An idle agent", ours / alone, goal, True, detail
        )
    yield Row("The daemon's peak memory meanwhile", "200 MB", peak / 200, 1, True, f"{peak:.0f} MB")
    work = "Processor time in the third second after those callers are killed"
    yield Row(work, "That second", left, 0.01, True, f"{left * 1000:.1f} ms")


def slow_stamps():
    with rig() as bench:
        route, pages = bench.pki.route(bench.pki.tsa.url), [pdf_judges.document()] * 24
        stamp = bench.pki.routes[route]
        bench.pki.routes[route] = lambda request: time.sleep(1) or stamp(request)
        wait_until(lambda: bench.home.document_worker_pids)

        def sign():
            assert all(
                result.signature for result in bench.client.sign_many(KEY, pages, format="pdf", level="t")
            )

        (seconds,) = alternate(sign, rounds=3)
    yield Row(
        "24 one-page PDFs at level `t`",
        "One stamp, which takes a second",
        seconds,
        4.3,
        True,
        f"{seconds:.2f} s",
    )
