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

        def write():
            assert not any(result.error for result in bench.client.sign_files(KEY, paths, force=True))

        ours, token, theirs = alternate(
            lambda: bench.sign_batch(paths), lambda: bare(count), lambda: pyhanko(few), rounds=9
        )
        # These come last, as the disk is still busy after them.
        written, token_again = alternate(write, lambda: bare(count))
    detail = f"{count / ours:.0f} and {count / token:.0f} a second"
    yield Row("CAdES-BES batch of 5,000, 2 workers", BARE, token / ours, 0.8, False, detail)
    ratio, detail = (count / ours) / (few / theirs), f"pyHanko: {few / theirs:.0f} a second"
    yield Row("The same", "pyHanko, 2 processes", ratio, 8, False, detail)
    ratio, detail = token_again / written, f"{count / written:.0f} a second"
    yield Row("The same, with each output file written and synced", BARE, ratio, None, False, detail)


def single_calls():
    ratio, detail, ceiling = _single_calls("rsa2048", 600)
    yield Row("One call for each, 4 callers", BARE, ratio, 0.45, False, detail)
    yield ceiling
    ratio, detail, _ = _single_calls("rsa4096", 400)
    yield Row("One call for each with RSA-4096, 4 callers", BARE, ratio, None, False, detail)


def _single_calls(key_type, count):
    latencies = []
    with rig(key_type=key_type) as bench, ThreadPoolExecutor(4) as callers:
        paths, bare, skeleton = bench.files(count), bench.baseline("bare", 2), bench.skeleton()

        def call(path):
            started = time.perf_counter()
            bench.client.sign(KEY, path)
            return (time.perf_counter() - started) * 1000

        ours, token, least = alternate(
            lambda: latencies.extend(callers.map(call, paths)),
            lambda: bare(count),
            lambda: list(callers.map(skeleton, paths)),
        )
    percentiles = statistics.quantiles(latencies[count:], n=100)
    latency = f"p50 {percentiles[49]:.1f} ms, p99 {percentiles[98]:.1f} ms"
    ceiling = Row(
        "The same on a skeleton server",
        "The same",
        token / least,
        None,
        False,
        f"{count / least:.0f} a second",
    )
    return token / ours, f"{count / ours:.0f} and {count / token:.0f} a second; {latency}", ceiling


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
