"""A proxy in front of an agent's socket that loses the agent's reply."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        proxy, client = self.server, self.request
        with socket.socket(socket.AF_UNIX) as agent:
            agent.connect(str(proxy.target))
            proxy.ends += [client, agent]
            threading.Thread(target=self._pump, args=[client, agent], daemon=True).start()
            self._pump(agent, client, replies=True)

    def _pump(self, source, sink, *, replies=False):
        proxy = self.server
        with suppress(OSError):
            while data := source.recv(65536):
                if replies and proxy.drop_when and proxy.drop_when(data):
                    proxy.drop_when = None
                    return proxy.cut()
                sink.sendall(data)
        return None


class _Proxy(socketserver.ThreadingUnixStreamServer):
    daemon_threads = True

    def cut(self):
        self.cuts += 1
        while self.ends:
            with suppress(OSError):
                self.ends.pop().shutdown(socket.SHUT_RDWR)


@contextmanager
def dropping_proxy(path, target):
    """`cut()` ends every connection. So does, once, the first data from the agent for which `drop_when` is true."""
    with _Proxy(str(path), _Handler) as proxy:
        proxy.target, proxy.ends, proxy.cuts, proxy.drop_when = target, [], 0, None
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
