"""Virtual My Number cards behind a private pcscd, and an agent that uses them.

@pytest.fixture(scope="module")
def desk(new_module_home):
    with card_desk(new_module_home()) as desk:
        yield desk

def test_something(desk):
    card = desk.present()
    signature = desk.client.sign("card/sign", b"text", pin=SIGNING_PIN)
"""

import re
import tempfile
from contextlib import closing, contextmanager
from functools import cache
from http.client import HTTPConnection
from pathlib import Path

from jitsuin.v1 import agent_pb2
from jitsuin_agent.pki import pem
from jitsuin_agent.sandbox.card import Behaviour, Device, Holder, PracticePki, PrivatePcscd, VirtualCard, vpcd
from jitsuin_agent.sandbox.card.chip import AUTHENTICATION_PIN, SIGNING_PIN
from support.agent import wait_until
from support.ports import free_port
from support.tools import ROOT, openssl

__all__ = ["AUTHENTICATION_PIN", "SIGNING_PIN"]

HOLDERS = (Holder(), Holder("試験　太郎", "419900401", "1"))
VERIFY, SIGN, CHANGE_PIN = map(bytes.fromhex, ("00200080", "802A0080", "00240180"))


@cache
def pki():
    return PracticePki()


@cache
def credentials(holder=0, device=Device.CARD):
    return pki().issue(device, HOLDERS[holder])


def new_card(holder=0, device=Device.CARD, **behaviour):
    """A card with full counters and the practice PINs. Cards of one holder and device have the same keys."""
    return VirtualCard(credentials(holder, device), Behaviour(**behaviour))


def intervene(card, header, action, *, at=1):
    """Run `action` when `card` has obeyed its `at`-th command with `header` and data, before it answers."""
    obey, seen = card.transmit, []

    def transmit(command):
        answer = obey(command)
        if command.startswith(header) and len(command) > 5:
            seen.append(command)
            if len(seen) == at:
                return action() or answer
        return answer

    card.transmit = transmit


def driver():
    return vpcd.obtain(ROOT / ".tools")


@contextmanager
def private_pcscd():
    # pytest's own folders can be too long for a socket's path.
    with tempfile.TemporaryDirectory(prefix="card") as folder, PrivatePcscd(Path(folder), driver()) as pcscd:
        yield pcscd


class Desk:
    """A running agent whose token `card` reads the virtual readers."""

    def __init__(self, home, pcscd, metrics_port):
        self.home, self.pcscd, self.client = home, pcscd, home.client
        self._metrics_port = metrics_port
        self.ca_file = home.path / "card-cas.pem"
        """The two practice CAs."""
        authorities = (pki().signing_ca, pki().authentication_ca)
        self.ca_file.write_text("".join(pem.wrap(ca.certificate, "CERTIFICATE") for ca in authorities))

    def present(self, *arguments, **options):
        """Lock the token, and leave a `new_card` in the first reader."""
        self.client.lock("card")
        card = new_card(*arguments, **options)
        self.pcscd.swap(card)
        return card

    def token(self, name="card"):
        return next(token for token in self.client.status().tokens if token.name == name)

    def wait_for(self, state):
        """The token as it was when it had that state."""
        wanted = agent_pb2.TokenState.Value(f"TOKEN_STATE_{state}")
        return wait_until(lambda: (token := self.token()).state == wanted and token)

    def metrics(self):
        with closing(HTTPConnection("127.0.0.1", self._metrics_port)) as metrics:
            metrics.request("GET", "/metrics")
            return metrics.getresponse().read().decode()

    def queued(self, token="card"):
        """How many calls wait for the token."""
        return int(re.search(rf'jitsuin_token_queued{{token="{token}"}} (\d+)', self.metrics())[1])

    def signer_of(self, signature, content):
        """The certificate under which OpenSSL accepts a detached signature."""
        document, signer = self.home.path / "document", self.home.path / "signer.pem"
        document.write_bytes(content)
        check = ("cms", "-verify", "-binary", "-inform", "der", "-purpose", "any", "-CAfile", self.ca_file)
        openssl(*check, "-content", document, "-signer", signer, stdin=signature)
        return openssl("x509", "-in", signer, "-outform", "der")


@contextmanager
def card_desk(home, settings=""):
    """Start `home` with a card token. `settings` is TOML that continues [tokens.card]."""
    with private_pcscd() as pcscd:
        port = free_port()
        home.configure(f'[metrics]\nlisten = "127.0.0.1:{port}"')
        home.environment |= pcscd.environment
        home.configure(f'[tokens.card]\nkind = "mynumber"\n{settings}').start()
        try:
            yield Desk(home, pcscd, port)
        finally:
            home.stop()
