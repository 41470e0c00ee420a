"""A whole PKI on loopback, with a clock that the test controls.

with practice_pki() as pki:
    signer = pki.signer()                           # a Signer, certified by pki.ca under pki.root
    extender = pki.extender()                       # stamps with pki.tsa
    pki.clock.advance(days=400)
    report = pki.validator(offline=True, data=pki.current_crls()).validate(signatures)

For a real agent, use `practice_pki(Clock.running())` and put `pki.settings(folder)` in its config.toml.
"""

import itertools
import ssl
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash, KeyType
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.revocation import Reason
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.sandbox.ca import YEAR, PracticeCa, Profile
from jitsuin_agent.sandbox.software_key import SoftwareKey
from jitsuin_agent.sandbox.tsa import PracticeTsa
from support.blocking import Blocking


class Clock:
    """Starts at the present and stands still until advanced. Call it for the time."""

    def __init__(self, start=None):
        self._base = (lambda: start) if start else cache(lambda: datetime.now(UTC).replace(microsecond=0))
        self._offset = timedelta()

    @classmethod
    def running(cls):
        """The system's clock, plus whatever it is advanced by."""
        clock = cls()
        clock._base = lambda: datetime.now(UTC)
        return clock

    def __call__(self):
        return self._base() + self._offset

    def advance(self, **duration):
        self._offset += timedelta(**duration)
        return self()


@dataclass(frozen=True)
class Tsa:
    service: PracticeTsa
    url: str

    @property
    def certificate(self):
        return self.service.key.certificate


@cache
def shared_key(kind):
    """One key of each type for all signers, as RSA keys are slow to make."""
    return SoftwareKey.generate(kind)


class Pki:
    """`root` certifies `ca` and the TSAs, and `ca` the signers. Each CA has a CRL and an OCSP responder.

    `routes` maps each path to a function from request to answer, and `requests` lists the paths
    asked for. Delete a route to take that service down.
    """

    def __init__(self, url, clock):
        self.url, self.clock = url, clock
        self.routes, self.requests, self.cas = {}, [], []
        self._numbers = itertools.count(1)
        self.source = RevocationSource()
        self.root = self.new_ca("Sample Root CA")
        self.ca = self.new_ca("Sample Issuing CA", parent=self.root, lifetime=25 * YEAR)
        self.tsa = self.new_tsa()

    @property
    def anchors(self):
        return (self.root.certificate,)

    def new_ca(self, name, *, ocsp=True, crl=True, key_type=KeyType.P256, **options):
        path = f"/ca{next(self._numbers)}"
        ca = PracticeCa.create(
            _name(name),
            clock=self.clock,
            key_type=key_type,
            crl_url=f"{self.url}{path}.crl" if crl else None,
            ocsp_url=f"{self.url}{path}/ocsp" if ocsp else None,
            **options,
        )
        self.routes[f"{path}.crl"] = lambda _: ca.crl()
        self.routes[f"{path}/ocsp"] = ca.ocsp
        self.cas.append(ca)
        return ca

    def new_tsa(self, *, lifetime=5 * YEAR, ca=None, key_type=KeyType.P256):
        """Another TSA, certified now. Assign it to `pki.tsa` to make it the usual one."""
        number = next(self._numbers)
        name = _name(f"Sample TSA {number}")
        service = PracticeTsa.create(ca or self.root, name, lifetime=lifetime, key_type=key_type)
        self.routes[f"/tsa{number}"] = service.respond
        return Tsa(service, f"{self.url}/tsa{number}")

    def signer(self, name="Sample Signer", *, key_type=KeyType.RSA2048, lifetime=YEAR, ca=None, **options):
        """A `Signer` with `certificate`, `chain` and `pem()`."""
        return (ca or self.ca).certify(_name(name), shared_key(key_type), lifetime=lifetime, **options)

    def delegate(self, ca, **options):
        """Have `ca`'s OCSP answers signed by a responder with a certificate of its own."""
        ca.responder = ca.certify(_name("Sample Responder"), SoftwareKey.generate(), Profile.OCSP, **options)
        return ca.responder

    def revoke(self, certificate, reason=Reason.KEY_COMPROMISE, **options):
        ca = next(ca for ca in self.cas if certificate.serial in ca.issued)
        ca.revoke(certificate.serial, reason, **options)

    def route(self, url):
        """The key in `routes` for a URL."""
        return url.removeprefix(self.url)

    def current_crls(self):
        """What a user would download today, to verify offline."""
        return ValidationData(crls=tuple(ca.crl() for ca in self.cas))

    def validator(self, *, offline=False, **policy):
        """Takes the fields of `Policy`. The root is the anchor unless others are given."""
        policy = Policy(**{"anchors": self.anchors, **policy})
        return Validator(policy, None if offline else Blocking(self.source), self.clock)

    def extender(self, *, tsa=None, hash=Hash.SHA256, **policy):
        client = Blocking(TimestampClient((tsa or self.tsa).url))
        return Extender(
            self.validator(**policy), client, hash, lambda seconds: self.clock.advance(seconds=seconds)
        )

    def write_anchor(self, folder):
        path = folder / "root.pem"
        path.write_text(pem.wrap(self.root.certificate.raw, "CERTIFICATE"))
        return path

    def tls(self, folder):
        """A server's context for 127.0.0.1, certified under the root."""
        address = Extension("2.5.29.17", der.sequence(der.tlv(0x87, bytes((127, 0, 0, 1)))))
        (folder / "server.pem").write_bytes(self.signer(extensions=[address]).pem())
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(folder / "server.pem")
        return context

    def settings(self, folder):
        """The [timestamp] and [trust] tables for an agent, with the anchor written into `folder`."""
        return f'[timestamp]\nurl = "{self.tsa.url}"\n\n[trust]\nanchors = ["{self.write_anchor(folder)}"]\n'


def _name(common_name):
    return Name.parse(f"CN={common_name},O=Sample,C=JP")


_TYPES = {
    "application/ocsp-request": "application/ocsp-response",
    "application/timestamp-query": "application/timestamp-reply",
}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        pki = self.server.pki
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        pki.requests.append(self.path)
        route = pki.routes.get(self.path)
        answer = route(body) if route else b""
        self.send_response(200 if route else 404)
        self.send_header("Content-Type", _TYPES.get(self.headers["Content-Type"], "application/pkix-crl"))
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def practice_pki(clock=None):
    """It takes a few milliseconds to start, so each test can have its own."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.pki = Pki(f"http://127.0.0.1:{server.server_address[1]}", clock or Clock())
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        try:
            yield server.pki
        finally:
            server.shutdown()


def running_pki(scope):
    """A fixture on the real clock, which an agent or OpenSSL shares: `pki = running_pki("module")`."""

    @pytest.fixture(scope=scope, name="pki")
    def fixture():
        with practice_pki(Clock.running()) as practice:
            yield practice

    return fixture
