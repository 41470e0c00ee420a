"""A loopback server that answers with exactly the bytes a test gives it."""

import re
import socketserver
import threading
from contextlib import contextmanager, suppress


def http(body=b"", status=200, content_type="application/octet-stream", extra=""):
    head = (
        f"HTTP/1.1 {status} X\r\nContent-Type: {content_type}\r\nContent-Length: {len(body)}\r\n{extra}\r\n"
    )
    return head.encode() + body


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        head = b""
        if self.rfile.peek(1)[:1] == b"\x30":  # LDAP
            body = self.rfile.read1()
        else:
            while (line := self.rfile.readline()).strip():
                head += line
            length = re.search(rb"(?i)content-length: (\d+)", head)
            body = self.rfile.read(int(length[1])) if length else b""
        self.server.requests.append((head.decode(), body))
        answer = (
            self.server.answer(head.decode(), body) if callable(self.server.answer) else self.server.answer
        )
        with suppress(OSError):
            for piece in [answer] if isinstance(answer, bytes) else answer:
                self.wfile.write(piece)


@contextmanager
def canned(answer, tls=None):
    """`answer` is bytes, an iterable of them, or a function of the request's head and body that gives either.

    The server has `url`, `port`, and `requests`: the (head, body) of each request so far.
    """
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler) as server:
        server.daemon_threads, server.answer, server.requests = True, answer, []
        server.port = server.server_address[1]
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.port}"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
