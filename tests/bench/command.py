"""The whole `jitsuin sign` process."""

import os
import subprocess
import sys

from bench.measure import Row, alternate, megabytes
from bench.rig import KEY, rig
from support.agent import BIN

# A child's peak memory starts from its parent's, so a small process stands between.
PEAK = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"


def _run(bench, *command):
    return subprocess.run(command, env=bench.home.environment, check=True, stdout=subprocess.PIPE).stdout


def _sign(path):
    return BIN / "jitsuin", "sign", "--key", KEY, "--force", path


def large_file():
    with rig() as bench:
        path, block = bench.folder / "large", os.urandom(1 << 20)
        with path.open("wb") as file:
            file.writelines([block] * 1024)
            os.fsync(file.fileno())
        ours, theirs = alternate(
            lambda: _run(bench, *_sign(path)), lambda: _run(bench, "openssl", "dgst", "-sha256", path)
        )
        client = int(_run(bench, sys.executable, "-c", PEAK, *_sign(path)).split()[-1]) * 1024 / 1e6
        agent = megabytes(bench.home.pid, "VmHWM")
    work = "`jitsuin sign`, 1 GiB, detached"
    yield Row(work, "`openssl dgst -sha256`", ours / theirs, 1.2, True, f"{ours:.2f} s and {theirs:.2f} s")
    yield Row(
        "Its peak memory",
        "100 MB",
        max(client, agent) / 100,
        1,
        True,
        f"Client {client:.0f} MB, agent {agent:.0f} MB",
    )


def small_file():
    with rig() as bench:
        (path,) = bench.files(1)
        ours, theirs = alternate(
            lambda: _run(bench, *_sign(path)),
            lambda: _run(bench, sys.executable, "-c", "import grpc"),
            rounds=21,
        )
    detail = f"{ours * 1000:.0f} ms and {theirs * 1000:.0f} ms"
    yield Row(
        "`jitsuin sign`, 1 KiB, whole process", '`python -c "import grpc"`', ours / theirs, 2, True, detail
    )
