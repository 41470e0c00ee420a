"""The practice services in a thread, on a clock that a test may set.

with sandbox(folder) as practice:
    certificate = practice.issue(key)
"""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache

from cryptography.hazmat.primitives.asymmetric import padding

from jitsuin_agent.algorithms import RSA_SHA256, KeyType
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.pki.network import Network
from jitsuin_agent.registry.registrar.channel import Registrar
from jitsuin_agent.registry.registrar.trust import Trust
from jitsuin_agent.sandbox.folder import Folder
from jitsuin_agent.sandbox.registrar import counter, register
from jitsuin_agent.sandbox.registrar.faults import Fault
from jitsuin_agent.sandbox.registrar.history import EventKind
from jitsuin_agent.sandbox.server import Sandbox
from jitsuin_agent.sandbox.software_key import SoftwareKey
from support import shinsei
from support.ports import free_port


class Subscriber:
    """A key in memory that notes what it is asked to do."""

    def __init__(self, name="subscriber"):
        self.key, self.uses = rsa_key(name), []
        self.public_key = self.key.public_key

    async def sign_own_request(self, message, algorithm):
        self.uses.append("sign")
        return self.key.sign(message, algorithm)

    async def decrypt(self, ciphertext):
        self.uses.append("decrypt")
        try:
            return self.key.private.decrypt(ciphertext, padding.PKCS1v15())
        except ValueError:
            return None


@cache
def rsa_key(name):
    return SoftwareKey.generate(KeyType.RSA2048)


def application(key):
    """A SHINSEI for three months, with the secret code `shinsei.CODE`."""
    spki = key.public_key.spki
    return shinsei.file_bytes(spki, key.sign(shinsei.request_bytes(spki), RSA_SHA256))


class Practice:
    def __init__(self, path):
        self.time = None
        self.folder = Folder.open(path, None if (path / "port").exists() else free_port())
        self.server = Sandbox(self.folder, self.now)
        self.url = f"{self.folder.url}/registrar"
        self.trust_file = self.folder.path / "registrar.pem"
        self.settings = self.server.settings

    def now(self):
        return self.time or datetime.now(UTC)

    @property
    def anchors(self):
        return tuple(read_certificates(self.trust_file.read_bytes()))

    def registrar(self, anchors=None, **network):
        return Registrar(self.url, Trust(self.anchors if anchors is None else anchors), Network(**network))

    def opened(self):
        return register.opened(self.folder, self.now())

    def hand_in(self, data, serial=None):
        with self.opened() as opened:
            return counter.hand_in(opened, data, self.now(), serial)

    def issue(self, key=None):
        return self.hand_in(application(key or rsa_key("subscriber")))

    def record(self, certificate, *events):
        with self.opened() as opened:
            for event in events:
                counter.record(opened.entry(certificate.serial), EventKind(event), self.now())

    def rotate(self, **options):
        with self.opened() as opened:
            return counter.rotate_key(opened, self.now(), **options)

    def fail(self, fault):
        with self.opened() as opened:
            opened.fault, opened.fault_times = Fault(fault), 1


@contextmanager
def sandbox(path):
    practice = Practice(path)
    with practice.server:
        threading.Thread(target=practice.server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield practice
        finally:
            practice.server.shutdown()
