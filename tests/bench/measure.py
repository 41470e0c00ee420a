"""Timing in alternation, memory, and the rows of the result."""

import re
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from support.agent import children

ROUNDS = 5


@dataclass(frozen=True)
class Row:
    work: str
    baseline: str
    ratio: float
    goal: float | None
    at_most: bool
    detail: str

    @property
    def reached(self):
        return self.ratio <= self.goal if self.at_most else self.ratio >= self.goal

    @property
    def _goal_shown(self):
        return f"{'≤' if self.at_most else '≥'} {self.goal:g}{'' if self.reached else ' (missed)'}"

    def __str__(self):
        goal = "" if self.goal is None else self._goal_shown
        return f"| {self.work} | {self.baseline} | {self.ratio:.2f} | {goal} | {self.detail} |"


def alternate(*works, rounds=ROUNDS):
    """The median seconds of each work. All run once to warm up, and then in turn."""
    seconds = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, taken in zip(works, seconds, strict=True):
            started = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started)
    return [statistics.median(taken[1:]) for taken in seconds]


def processor_ticks():
    """All of them so far, and those that a virtual machine's host gave to others."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return sum(ticks), ticks[7]


def megabytes(pid, field="VmRSS"):
    return int(re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def peak_of_workers(home, *works):
    """The most memory that the daemon or one document worker has had, read every 2 ms while `works` run."""
    peak = 0
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(lambda: [work() for work in works])
        pids = home.pid, home.template_pid
        while not running.done():
            for pid in (*pids, *children(pids[1])):
                with suppress(OSError, TypeError):
                    peak = max(peak, megabytes(pid, "VmHWM"))
            time.sleep(0.002)
        running.result()
    return peak
