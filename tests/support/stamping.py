"""An agent with time-stamp authorities whose answers a test decides."""

from contextlib import contextmanager

from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.pki.timestamp_client import read_response
from support.canned import canned, http
from support.tools import openssl


@contextmanager
def authority(pki):
    """A `canned` server in front of `pki.tsa`, with the `tokens` that it has issued.

    While its `fault` is set, that is the answer, or a function that gives one from the honest answer.
    """

    def answer(_, request):
        if isinstance(server.fault, bytes):
            return server.fault
        reply = pki.tsa.service.respond(request)
        server.tokens.append(read_response(reply))
        return server.fault(http(reply)) if server.fault else http(reply)

    with canned(answer) as server:
        server.fault, server.tokens = None, []
        yield server


def import_signer(home, folder, name, pki, **options):
    """Give the agent a key that `pki` has certified."""
    signer = pki.signer(key_type=KeyType.P256, **options)
    (folder / "key.pem").write_bytes(signer.pem())
    bundle = openssl("pkcs12", "-export", "-in", folder / "key.pem", "-passout", "pass:a", "-iter", "1")
    home.client.import_key(name, bundle, "a")
    return signer


def publish_crl(pki, ca, seconds_ago):
    """Have `ca` serve one CRL of that age, and no newer."""
    pki.clock.advance(seconds=-seconds_ago)
    crl = ca.crl()
    pki.clock.advance(seconds=seconds_ago)
    pki.routes[pki.route(ca.crl_url)] = lambda _: crl


class StampingAgent:
    """One agent for a module. `use` gives it new settings, which also ends every pause."""

    def __init__(self, home, pki, folder, lasting=""):
        self.home, self._pki = home, pki
        anchor = pki.write_anchor(folder)
        self._base = f'{(home.path / "config.toml").read_text()}\n[trust]\nanchors = ["{anchor}"]\n{lasting}'
        home.configure(self._base, replace=True).start()
        import_signer(home, folder, "company", pki)

    def use(self, tsa, more=""):
        """`more` goes on in [timestamp]."""
        return self.home.configure(
            f'{self._base}\n[timestamp]\nurl = "{tsa.url}"\n{more}', replace=True
        ).reload()


def recorded(home, operation, outcome="done"):
    return [found for found in home.audit() if (found["operation"], found["outcome"]) == (operation, outcome)]
