"""Messages on a socket, each after four bytes of length, and sometimes with a descriptor."""

import asyncio
import socket
from collections.abc import Sequence
from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from jitsuin._language import tr
from jitsuin_agent.documents.messages.value_limit import has_too_many_values

M = TypeVar("M", bound=Message)

MAX_SIZE = 16 << 20
"""The largest message to the daemon. A file that a job makes is sent in chunks."""
MAX_VALUES = 1_000_000
CHUNK_SIZE = 1 << 20
_READ_SIZE = 1 << 16


class Malformed(Exception):
    """What came is too large, or is not the message that was due."""


def _frame(message: Message) -> bytes:
    body = message.SerializeToString()
    return len(body).to_bytes(4) + body


class BlockingChannel:
    """The end that the template or a worker holds. It believes the daemon."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection

    def send(self, message: Message) -> None:
        self.socket.sendall(_frame(message))

    def receive(self, kind: type[M]) -> tuple[M, list[int]]:
        """A message and its descriptors. It raises EOFError once the daemon has hung up."""
        start, descriptors, _, _ = socket.recv_fds(self.socket, 1, 1)
        return kind.FromString(self._read(int.from_bytes(start + self._read(3)))), descriptors

    def _read(self, size: int) -> bytes:
        parts = []
        while size:
            parts.append(self.socket.recv(size, socket.MSG_WAITALL))
            if not parts[-1]:
                raise EOFError
            size -= len(parts[-1])
        return b"".join(parts)


class Channel:
    """The daemon's end. It takes no descriptor, and bounds a message before it parses it.

    Its methods raise EOFError or OSError once the other end is gone.
    """

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._socket = connection
        self._received = bytearray()

    async def send(self, message: Message, descriptors: Sequence[int] = ()) -> None:
        data = memoryview(_frame(message))
        # This does not block: descriptors are sent only once the other end has read all earlier messages.
        sent = socket.send_fds(self._socket, [data], descriptors) if descriptors else 0
        if sent < len(data):
            await asyncio.get_running_loop().sock_sendall(self._socket, data[sent:])

    async def receive(self, kind: type[M]) -> M:
        size = int.from_bytes(await self._read(4))
        if size > MAX_SIZE:
            raise Malformed(tr("a message of more than {limit:,} bytes", limit=MAX_SIZE))
        data = await self._read(size)
        if size > MAX_VALUES and await asyncio.to_thread(
            has_too_many_values, data, kind.DESCRIPTOR, MAX_VALUES
        ):
            raise Malformed(tr("a message of more than {limit:,} values", limit=MAX_VALUES))
        try:
            return kind.FromString(data)
        except DecodeError:
            raise Malformed(tr("bytes that are no message")) from None

    @property
    def is_quiet(self) -> bool:
        """Whether the other end is still there, and has sent nothing unasked."""
        try:
            self._socket.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return not self._received
        except OSError:
            pass
        return False

    def close(self) -> None:
        self._socket.close()

    async def _read(self, size: int) -> bytes:
        while (lacking := size - len(self._received)) > 0:
            more = await asyncio.get_running_loop().sock_recv(self._socket, max(lacking, _READ_SIZE))
            if not more:
                raise EOFError
            self._received += more
        data = bytes(self._received[:size])
        del self._received[:size]
        return data
