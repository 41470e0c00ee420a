"""Ten times the work should take about ten times as long, and a long run no more memory."""

import time

from bench.measure import Row, alternate, megabytes
from bench.rig import KEY, rig
from bench.verifying import DOCUMENT, require_valid

ROUNDS = 3


def _row(work, small, large, bench):
    memory = megabytes(bench.home.pid, "VmHWM")
    detail = f"{large * 1000:,.0f} ms and {small * 1000:,.0f} ms; agent's peak {memory:.0f} MB"
    return Row(work, "A tenth of that", large / small, 12, True, detail)


def files():
    with rig() as bench:
        paths = bench.files(5000)
        seconds = alternate(
            lambda: bench.sign_batch(paths[:500]), lambda: bench.sign_batch(paths), rounds=ROUNDS
        )
        yield _row("Signing 5,000 files", *seconds, bench)


def keys():
    with rig() as small, rig() as large:
        for bench, count in ((small, 20), (large, 200)):
            for number in range(count - 1):
                bench.client.create_key(f"key-{number}", "p256")

        def list_and_use(bench):
            listed = bench.client.list_keys().keys
            bench.client.sign_challenge(listed[-1].name, bytes(16))

        seconds = alternate(lambda: list_and_use(small), lambda: list_and_use(large))
        yield _row("Listing 200 keys and using one", *seconds, large)


def crl_entries():
    with rig() as bench:
        signature, pki = bench.client.sign(KEY, DOCUMENT), bench.pki
        root_crl, lists = pki.root.crl(), {}
        for count in (10_000, 100_000):
            for serial in range(count):
                pki.ca.revoke((1 << 100) + serial)
            # Each round gets a list of its own, so that none is answered from the agent's cache.
            lists[count] = [(time.sleep(1), pki.ca.crl())[1] for _ in range(ROUNDS + 1)]

        def verify(count):
            evidence = (root_crl, lists[count].pop())
            require_valid(bench.client.verify(signature, DOCUMENT, offline=True, evidence=evidence))

        seconds = alternate(lambda: verify(10_000), lambda: verify(100_000), rounds=ROUNDS)
        yield _row("Verifying with a CRL of 100,000 entries", *seconds, bench)


def generations():
    for level in ("a", "lta"):
        with rig() as bench:
            archived = [bench.client.sign(KEY, DOCUMENT, level=level)]
            while len(archived) < 20:
                archived.append(bench.client.extend(archived[-1], level, DOCUMENT))

            def verify(signature, client=bench.client):
                return lambda: require_valid(client.verify(signature, DOCUMENT, offline=True))

            seconds = alternate(verify(archived[1]), verify(archived[19]), rounds=11)
            yield _row(f"Verifying 20 archive generations, level `{level}`", *seconds, bench)


def long_run():
    with rig() as bench:
        paths = bench.files(1000)

        def memory():
            return sum(map(megabytes, (bench.home.pid, *bench.home.worker_pids)))

        bench.sign_batch(paths)
        first = memory()
        for _ in range(49):
            bench.sign_batch(paths)
        last = memory()
    detail = f"{last:.0f} MB and {first:.0f} MB, agent and workers"
    yield Row("Memory after 50,000 signatures", "After 1,000", last / first, 1.1, True, detail)
