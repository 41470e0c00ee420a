"""A server that logs people in by a signed challenge. docs/guides/log-people-in.md explains it.

    python server.py --trust auth-ca.pem --crl auth.crl

It listens on loopback only. A real one speaks HTTPS, and has its public origin as its audience.
"""

import argparse
import json
import secrets
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import jitsuin

MAX_NONCES = 10_000
MAX_BODY = 64 << 10


class Nonces:
    """Each expires, and works once."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadlines: dict[str, float] = {}
        self._lock = threading.Lock()

    def issue(self) -> str:
        nonce = secrets.token_hex(32)
        with self._lock:
            if len(self._deadlines) >= MAX_NONCES:
                del self._deadlines[next(iter(self._deadlines))]
            self._deadlines[nonce] = time.monotonic() + self._seconds
        return nonce

    def take(self, nonce: str) -> bool:
        with self._lock:
            deadline = self._deadlines.pop(nonce, None)
        return deadline is not None and time.monotonic() < deadline


class LoginServer(ThreadingHTTPServer):
    def __init__(self, agent: jitsuin.Agent, options: argparse.Namespace) -> None:
        super().__init__(("127.0.0.1", options.port), Handler)
        # This comes from the server's own configuration, and never from a request's Host header.
        self.origin = f"http://127.0.0.1:{self.server_port}"
        self.nonces = Nonces(options.seconds)
        self._agent, self._trust, self._crl = agent, options.trust, options.crl

    def log_in(self, nonce: str, answer: dict[str, object]) -> tuple[HTTPStatus, dict[str, str]]:
        # The nonce is gone before the answer is looked at, so two requests at once cannot both use it.
        if not self.nonces.take(nonce):
            return HTTPStatus.FORBIDDEN, {"refused": "NONCE_UNKNOWN"}
        report = self._agent.verify_challenge(
            answer,
            bytes.fromhex(nonce),
            audience=self.origin,
            trust=[self._trust],
            evidence=[self._crl],
            offline=True,
        )
        (signature,) = report.signatures
        # An indeterminate answer is refused too.
        if report.verdict != jitsuin.Verdict.VALID:
            return HTTPStatus.FORBIDDEN, {"refused": signature.problems[0].reason}
        # Here an application would look up the account for this certificate, and start its session.
        return HTTPStatus.OK, {"issuer": signature.signer.issuer, "serial": signature.signer.serial_number}


class Handler(BaseHTTPRequestHandler):
    server: LoginServer
    timeout = 30

    def do_POST(self) -> None:
        try:
            status, reply = self._route()
        except (ValueError, LookupError, TypeError, RecursionError, jitsuin.BadInput):
            status, reply = HTTPStatus.BAD_REQUEST, {"refused": "REQUEST_MALFORMED"}
        except jitsuin.Error as error:
            status, reply = HTTPStatus.SERVICE_UNAVAILABLE, {"refused": error.reason}
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def _route(self) -> tuple[HTTPStatus, dict[str, str]]:
        if not 0 <= (length := int(self.headers.get("Content-Length", 0))) <= MAX_BODY:
            raise ValueError
        body = json.loads(self.rfile.read(length) or b"{}")
        if self.path == "/nonce":
            return HTTPStatus.OK, {"nonce": self.server.nonces.issue()}
        if self.path == "/login":
            return self.server.log_in(body["nonce"], dict(body["answer"]))
        return HTTPStatus.NOT_FOUND, {"refused": "NOT_FOUND"}


def main() -> None:
    parser = argparse.ArgumentParser(description="Log people in by a signed challenge.")
    parser.add_argument("--trust", type=Path, required=True, help="the CA whose certificates may log in")
    parser.add_argument("--crl", type=Path, required=True, help="its CRL, which is read at each login")
    parser.add_argument("--port", type=int, default=0, help="a free one by default")
    parser.add_argument("--seconds", type=float, default=120, help="how long a nonce lasts")
    options = parser.parse_args()
    with jitsuin.connect() as agent, LoginServer(agent, options) as server:
        print(server.origin, flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
