"""The practice services behind one HTTP port, on 127.0.0.1 only."""

import json
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

from jitsuin._language import system_cause, tr
from jitsuin_agent.errors import AgentError, Unavailable
from jitsuin_agent.pki import ocsp, timestamp_client
from jitsuin_agent.pki.clock import Clock, system_clock
from jitsuin_agent.pki.names import Name
from jitsuin_agent.registry.registrar import messages
from jitsuin_agent.sandbox.ca import PracticeCa
from jitsuin_agent.sandbox.folder import HOST, Folder, write_private
from jitsuin_agent.sandbox.registrar import certificates, register
from jitsuin_agent.sandbox.registrar.service import PracticeRegistrar
from jitsuin_agent.sandbox.reply import Reply, Silence
from jitsuin_agent.sandbox.tsa import PracticeTsa

SETTINGS_FILE = "settings.toml"
_TSA_PATH, _CA_OCSP_PATH, _CA_CRL_PATH = "/tsa", "/ca/ocsp", "/ca/ca.crl"
_UNIT = "OU=PRACTICE ONLY - NO LEGAL EFFECT,O=jitsuin sandbox,C=JP"
_NOT_FOUND = Reply.failure(404, "The jitsuin sandbox has no such service.")


class Sandbox(ThreadingHTTPServer):
    """Listening once it is made; `serve_forever` answers."""

    request_queue_size = 128

    def __init__(self, folder: Folder, clock: Clock = system_clock) -> None:
        self.folder, self._clock = folder, clock
        with register.opened(folder, clock()):
            self._registrar = PracticeRegistrar(folder)
        with folder.locked():
            self._ca, self._tsa = _time_stamping(folder, clock)
        try:
            super().__init__((HOST, folder.port), _Handler)
        except OSError as error:
            raise Unavailable(
                "SANDBOX_PORT_UNAVAILABLE",
                tr(
                    "The sandbox cannot listen on {url} ({cause}). "
                    "If it is running already, use that one; otherwise free the port, or give a new --folder.",
                    url=folder.url,
                    cause=system_cause(error),
                ),
            ) from None
        with folder.locked():
            write_private(folder.path / SETTINGS_FILE, self.settings.encode())

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own looks up the host's name, which can hang.

    @property
    def settings(self) -> str:
        """The tables for config.toml that make an agent use and trust this sandbox."""
        url = self.folder.url
        registrar, ca = (
            json.dumps(str(self.folder.path / name), ensure_ascii=False)
            for name in (register.TRUST_FILE, "ca.pem")
        )
        # not for translation
        return (
            "\n# For rehearsals only: these settings trust whoever can read the sandbox's folder.\n"
            f'[registry]\nurl = "{url}{certificates.SERVICE_PATH}"\ntrust = [{registrar}]\n\n'
            f'[timestamp]\nurl = "{url}{_TSA_PATH}"\n\n'
            f"[trust]\nanchors = [{registrar}, {ca}]\n"
        )

    def get(self, path: str) -> Reply | Silence:
        if path in (certificates.CRL_PATH, certificates.ARL_PATH):
            return self._registrar.revocation_list(path, self._clock())
        return Reply("application/pkix-crl", self._ca.crl()) if path == _CA_CRL_PATH else _NOT_FOUND

    def post(self, path: str, content_type: str, body: bytes) -> Reply | Silence:
        if path == certificates.SERVICE_PATH:
            return self._registrar.post(content_type, body, self._clock())
        if path == _TSA_PATH:
            return Reply(timestamp_client.RESPONSE_TYPE, self._tsa.respond(body))
        return Reply(ocsp.RESPONSE_TYPE, self._ca.ocsp(body)) if path == _CA_OCSP_PATH else _NOT_FOUND


def _time_stamping(folder: Folder, clock: Clock) -> tuple[PracticeCa, PracticeTsa]:
    ca, tsa = PracticeCa.load(folder.path, clock), PracticeTsa.load(folder.path, clock)
    if ca is None or tsa is None:
        ca = PracticeCa.create(
            Name.parse(f"CN=Practice CA,{_UNIT}"),
            clock=clock,
            crl_url=folder.url + _CA_CRL_PATH,
            ocsp_url=folder.url + _CA_OCSP_PATH,
        )
        tsa = PracticeTsa.create(ca, Name.parse(f"CN=Practice Time-Stamp Authority,{_UNIT}"))
        ca.save(folder.path)
        tsa.save(folder.path)
    return ca, tsa


class _Handler(BaseHTTPRequestHandler):
    server: Sandbox
    protocol_version = "HTTP/1.1"
    server_version, sys_version = "jitsuin-sandbox", ""
    timeout = 600

    def handle(self) -> None:
        with suppress(OSError):  # The client left.
            self.handle_one_request()

    def log_message(self, format: str, *args: object) -> None:
        """Standard output is for the settings, and nothing else is worth telling."""

    def do_GET(self) -> None:
        self._answer(None)

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (length.isascii() and length.isdigit()):
            self._send(Reply.failure(411, "A request needs a Content-Length."))
        elif len(length) > 9 or int(length) > messages.MAX_SIZE:
            self._send(Reply.failure(413, f"A request may have {messages.MAX_SIZE:,} bytes."))
        else:
            self._answer(self.rfile.read(int(length)))

    def _answer(self, body: bytes | None) -> None:
        try:
            reply = (
                self.server.get(self.path)
                if body is None
                else self.server.post(self.path, self.headers.get_content_type(), body)
            )
        except AgentError as error:
            reply = Reply.failure(500, error.message)
        if isinstance(reply, Reply):
            self._send(reply)
        elif reply is Silence.WAIT:
            self.rfile.read(1)

    def _send(self, reply: Reply) -> None:
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Connection", "close")
        if reply.cookie:
            self.send_header("Set-Cookie", reply.cookie)
        self.end_headers()
        self.wfile.write(reply.body)
