"""Signatures a second, against the token alone and against pyHanko."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from bench.measure import Row, alternate
from bench.rig import KEY, rig

BARE = "Bare PKCS#11, 2 processes"


def batch():
    count, few = 5000, 200
    with rig() as bench:
        paths, bare, pyhanko = bench.files(count), bench.baseline("bare", 2), bench.baseline("pyhanko", 2)

        ours, token, theirs = alternate(
            lambda: bench.sign_batch(paths), lambda: bare(count), lambda: pyhanko(few), rounds=9
        )
    detail = f"{count / ours:.0f} and {count / token:.0f} a second"
    yield Row("CAdES-BES batch of 5,000, 2 workers", BARE, token / ours, 0.8, False, detail)
    ratio, detail = (count / ours) / (few / theirs), f"pyHanko: {few / theirs:.0f} a second"
    yield Row("The same", "pyHanko, 2 processes", ratio, 8, False, detail)


def written_files():
    count, rounds = 3000, 5
    with rig() as bench:
        paths, bare = bench.files(count), bench.baseline("bare", 2)
        folders = (f"{bench.folder}/out-{number}/" for number in range(rounds + 1))
        ours, token = alternate(
            lambda: bench.home.cli("sign", "--key", KEY, "-o", next(folders), *paths),
            lambda: bare(count),
            rounds=rounds,
        )
    work, detail = "`jitsuin sign` of 3,000 files, each synced to disk", f"{ours:.2f} s and {token:.2f} s"
    yield Row(work, BARE, token / ours, 0.7, False, detail)


def single_calls():
    ours, token, least, on_loop, latency = _single_calls("rsa2048", 600)
    detail = f"{ours:.0f} and {least:.0f} a second, and the token alone {token:.0f}; {latency}"
    yield Row(
        "One call for each signature, 4 callers", "The skeleton server", ours / least, 0.8, False, detail
    )
    yield Row(
        "The skeleton server on an asyncio loop",
        "The same",
        on_loop / least,
        None,
        False,
        f"{on_loop:.0f} a second",
    )
    ours, token, least, _, latency = _single_calls("rsa4096", 400)
    yield Row(
        "One call for each signature, with RSA-4096",
        "The same",
        ours / least,
        None,
        False,
        f"{ours:.0f} and {least:.0f} a second; {latency}",
    )


def _single_calls(key_type, count):
    latencies = []
    with rig(key_type=key_type) as bench, ThreadPoolExecutor(4) as callers:
        paths, bare = bench.files(count), bench.baseline("bare", 2)
        skeleton, skeleton_on_loop = bench.skeleton("threads"), bench.skeleton("loop")

        def call(path):
            started = time.perf_counter()
            bench.client.sign(KEY, path)
            return (time.perf_counter() - started) * 1000

        ours, token, least, on_loop = alternate(
            lambda: latencies.extend(callers.map(call, paths)),
            lambda: bare(count),
            lambda: list(callers.map(skeleton, paths)),
            lambda: list(callers.map(skeleton_on_loop, paths)),
        )
    percentiles = statistics.quantiles(latencies[count:], n=100)
    latency = f"p50 {percentiles[49]:.1f} ms, p99 {percentiles[98]:.1f} ms"
    return count / ours, count / token, count / least, count / on_loop, latency


def slow_token():
    count = 800
    with rig(workers=8, delay_ms=25) as bench:
        paths, bare = bench.files(count), bench.baseline("bare", 8)
        ours, token = alternate(lambda: bench.sign_batch(paths), lambda: bare(count))
    detail = f"{count / ours:.0f} and {count / token:.0f} a second"
    yield Row(
        "Batch, 25 ms added to a signature, 8 workers",
        "Bare PKCS#11, 8 processes",
        token / ours,
        0.9,
        False,
        detail,
    )
