"""Agents and baseline processes for the benchmarks."""

import hashlib
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import grpc

from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from support.agent import SOFTHSM, AgentHome, wait_until
from support.faulty_module import FaultyDevice, build
from support.pki import Clock, practice_pki

KEY = "soft/company"


class Rig:
    """An agent with an RSA key on SoftHSM, certified by a two-level CA."""

    def __init__(self, folder, pki, stack, workers, delay_ms, key_type):
        self.folder, self.pki, self._stack = folder, pki, stack
        self.home = home = AgentHome(folder / "home").init()
        home.edit_settings(f"workers = {min(os.cpu_count(), 4)}", f"workers = {workers}")
        self._module, self._environment = SOFTHSM, {"SOFTHSM2_CONF": str(home.path / "soft/softhsm2.conf")}
        if delay_ms:
            self._module = build(folder)
            device = FaultyDevice(folder / "device").attach(home, self._module)
            device.delay("C_Sign", delay_ms)
            self._environment |= device.environment
        stack.callback(home.stop)
        self.client = home.configure(pki.settings(folder)).start().client
        self._public_key = PublicKey(self.client.create_key(KEY, key_type).public_key)
        certificate = pki.ca.issue(Name.parse("CN=Sample Shoji"), self._public_key)
        self.client.import_certificate(KEY, certificate.raw, pki.ca.certificate.raw, pki.root.certificate.raw)
        wait_until(lambda: self.client.status().tokens[0].workers == workers)

    def files(self, count):
        """Documents of 1 KiB."""
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        for number in range(count):
            (folder / str(number)).write_bytes(os.urandom(1024))
        return sorted(folder.iterdir())

    def sign_batch(self, paths):
        assert sum(bool(result.signature) for result in self.client.sign_many(KEY, paths)) == len(paths)

    def baseline(self, kind, processes):
        """A function that has `processes` processes share a number of signatures on this token."""
        command = [sys.executable, "-m", "bench.baseline", kind, self._module, self.home.path / "soft.pin"]
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | self._environment}
        children = []
        for _ in range(processes):
            children.append(self._stack.enter_context(subprocess.Popen(command, bufsize=0, **options)))
            assert children[-1].stdout.readline()

        def sign(count):
            for child in children:
                child.stdin.write(b"%d\n" % (count // processes))
            assert all(child.stdout.readline() for child in children)

        return sign

    def skeleton(self, way):
        """A function that has a file signed by the least server that could do it, from "threads" or a "loop"."""
        arguments = [way, self.folder, self._public_key.spki.hex(), self._module, self.home.path / "soft.pin"]
        command, environment = (
            [sys.executable, "-m", "bench.skeleton", *arguments],
            os.environ | self._environment,
        )
        self._stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, env=environment))
        channel = self._stack.enter_context(grpc.insecure_channel(f"unix:{self.folder}/{way}.sock"))
        method = channel.unary_unary("/Skeleton/Sign")
        # SoftHSM hides its token from one process while another logs in, so the next server must wait.
        method(bytes(32), timeout=60, wait_for_ready=True)
        return lambda path: method(hashlib.sha256(path.read_bytes()).digest(), timeout=60)


@contextmanager
def rig(workers=2, delay_ms=0, key_type="rsa2048"):
    with tempfile.TemporaryDirectory() as folder, practice_pki(Clock.running()) as pki, ExitStack() as stack:
        yield Rig(Path(folder), pki, stack, workers, delay_ms, key_type)
