"""The card's side of one vpcd reader. A message is two bytes of length and a body."""

import socket
import threading
from contextlib import suppress

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.sandbox.card.chip import VirtualCard

_OFF, _ON, _RESET, _SEND_ATR = b"\0", b"\1", b"\2", b"\4"
_SECONDS_TO_NOTICE = 20


class CardPulled(Exception):
    """Raised from a card's `transmit`, it takes the card out of the reader before it answers."""


class Slot:
    """Serves `card` in a thread. Setting `card` is a swap so quick that pcscd does not notice."""

    def __init__(self, connection: socket.socket, card: VirtualCard) -> None:
        self.card = card
        self.powered_on = False
        """Whether pcscd has taken this for a new card."""
        self._connection = connection
        self._noticed = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        if not self._noticed.wait(_SECONDS_TO_NOTICE):
            raise Unavailable("VIRTUAL_CARD_FAILED", tr("The private pcscd did not notice the virtual card."))

    @property
    def occupied(self) -> bool:
        return self._thread.is_alive()

    def remove(self) -> None:
        """Return once the reader has found the card gone, which it shows by hanging up."""
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)
        self._thread.join(_SECONDS_TO_NOTICE)

    def _serve(self) -> None:
        asked = 0
        with self._connection, suppress(OSError, EOFError, CardPulled):
            while True:
                message = self._receive(int.from_bytes(self._receive(2)))
                # pcscd asks for the ATR to poll, and before and after powering a new card. By the poll after
                # that, it has told its clients.
                asked += message == _SEND_ATR
                if asked > 2 + self.powered_on:
                    self._noticed.set()
                if (answer := self._answer(message)) is not None:
                    with suppress(BrokenPipeError):
                        self._connection.sendall(len(answer).to_bytes(2) + answer)
        self.card.power_off()

    def _answer(self, message: bytes) -> bytes | None:
        if message == _SEND_ATR:
            return self.card.atr
        if message == _OFF:
            self.card.power_off()
        elif message in (_ON, _RESET):
            self.card.reset()
            self.powered_on = True
        else:
            return self.card.transmit(message)
        return None

    def _receive(self, size: int) -> bytes:
        # vpcd writes length and body apart, so a delayed acknowledgement would cost 40 ms a command.
        self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        data = self._connection.recv(size, socket.MSG_WAITALL)
        if len(data) < size:
            raise EOFError
        return data
