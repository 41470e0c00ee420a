"""An agent that serves TCP with mutual TLS, and its named clients."""

import socket
from datetime import UTC, datetime
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

import jitsuin
from jitsuin._transport.channel import Endpoint
from jitsuin_agent.cli.tls_ca import Authority, host_names
from support.ports import free_port
from support.tools import openssl

EVERY_RIGHT = '["inspect", "sign", "sign_digest", "enrol", "manage", "timestamp"]'


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Served:
    """Gives a home that is not yet started a CA, a TCP port and metrics."""

    def __init__(self, home):
        self.home = home
        self.port, self.metrics_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.clients = home.path.parent / "clients"
        self.authority = Authority(home.path / "tls", datetime.now(UTC))
        if not self.authority.agent_certificate.exists():
            self.authority.issue_agent(host_names([]), 30, renew=False)
        home.configure(
            f'[tcp]\nlisten = "{self.address}"\nclient_ca = "tls/ca.crt"\n'
            'certificate = "tls/agent.crt"\nprivate_key = "tls/agent.key"\n'
            f'[metrics]\nlisten = "127.0.0.1:{self.metrics_port}"'
        )

    def issue(self, name):
        self.authority.issue_client(name, self.clients / name, 10, renew=False)
        return self

    def name(self, name, rights="", more=""):
        self.home.configure(
            f'[clients.{name}]\ncertificate = "tls/clients/{name}.crt"\nrights = {{ {rights} }}\n{more}'
        )
        return self

    def add(self, name, rights="", more=""):
        return self.issue(name).name(name, rights, more)

    def connect(self, name, retries=0):
        return jitsuin.connect(self.address, credentials=self.clients / name, retries=retries)

    def channel(self, name):
        return Endpoint.choose(self.address, self.clients / name).open()

    def metric(self, name, **labels):
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{self.metrics_port}/metrics") as page:
            families = text_string_to_metric_families(page.read().decode())
        samples = (sample for family in families for sample in family.samples)
        return next((found.value for found in samples if (found.name, found.labels) == (name, labels)), None)


def make_key(home, name, key_type="p256"):
    home.client.create_key(name, key_type)
    home.client.self_sign(name, f"CN={name}", days=90)


def reason_of(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except jitsuin.Error as error:
        return error.reason
    return "OK"


def signed_content(signature, document=None):
    """What OpenSSL finds that `signature` covers, leaving trust aside. `document` is a detached one's path."""
    content = ("-content", document) if document else ()
    return openssl("cms", "-verify", "-binary", "-inform", "DER", "-noverify", *content, stdin=signature)
