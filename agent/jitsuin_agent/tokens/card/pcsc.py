"""Readers and exclusive connections, through pyscard's thin PC/SC binding.

Its connection objects are not used: they share the card by default, and can turn unpowering into a warm reset.
"""

from typing import Any

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable

_SHARING_VIOLATION = 0x8010000B
_NO_SERVICE = (0x8010001D, 0x8010001E)
_NO_READERS = 0x8010002E
_TIMEOUT = 0x8010000A
_RESET = 0x80100068
_GONE = (0x80100069, 0x8010000C, 0x80100016, 0x80100017, 0x80100009, 0x80100066)
_DENIED = 0x8010006A


def _failure(code: int, reader: str = "") -> Unavailable:
    code &= 0xFFFFFFFF
    if code in _NO_SERVICE:
        return Unavailable(
            "PCSCD_UNAVAILABLE",
            tr(
                "The smart card service does not answer. "
                "Install and start it: `apt install pcscd`, then `systemctl start pcscd.socket`."
            ),
        )
    if code == _DENIED:
        return Unavailable(
            "PCSCD_UNAVAILABLE",
            tr(
                "pcscd refuses the agent's user. "
                "Give that user org.debian.pcsc-lite.access_pcsc and org.debian.pcsc-lite.access_card in a "
                "polkit rule."
            ),
        )
    if code == _SHARING_VIOLATION:
        return Unavailable(
            "CARD_BUSY",
            tr(
                "Another program holds the card in {reader!r}. Close that program. "
                "If there is none, the reader is stuck: take the card out and put it back.",
                reader=reader,
            ),
        )
    if code in _GONE or code == _RESET:
        return Unavailable(
            "CARD_REMOVED",
            tr(
                "The card in {reader!r} was removed or stopped answering. Put it back, and repeat.",
                reader=reader,
            ),
        )
    return Unavailable(
        "CARD_FAULT", tr("PC/SC failed with error {code:08X}. Check the reader and the card.", code=code)
    )


class Context:
    """One conversation with pcscd. It dies when pcscd restarts, so none is kept longer than a connection."""

    def __init__(self) -> None:
        try:
            from smartcard import scard
        except ImportError:
            raise Unavailable(
                "PYSCARD_MISSING",
                tr(
                    "Cards need pyscard. Run `apt install pcscd libpcsclite-dev swig gcc python3-dev`, then "
                    "`pip install pyscard` in the agent's environment."
                ),
            ) from None
        self._scard: Any = scard
        code, self._handle = scard.SCardEstablishContext(scard.SCARD_SCOPE_USER)
        if code:
            raise _failure(code)

    def close(self) -> None:
        self._scard.SCardReleaseContext(self._handle)

    def readers(self) -> dict[str, bool]:
        """Whether each reader has a card. No card is touched."""
        scard = self._scard
        code, names = scard.SCardListReaders(self._handle, [])
        if code & 0xFFFFFFFF == _NO_READERS or (not code and not names):
            return {}
        if code:
            raise _failure(code)
        unaware = [(name, scard.SCARD_STATE_UNAWARE) for name in names]
        code, states = scard.SCardGetStatusChange(self._handle, 0, unaware)
        if code and code & 0xFFFFFFFF != _TIMEOUT:
            raise _failure(code)
        return {name: bool(state & scard.SCARD_STATE_PRESENT) for name, state, _ in states}

    def connect(self, reader: str) -> "Link":
        """Exclusively, because a second handle could use our login."""
        scard = self._scard
        protocols = scard.SCARD_PROTOCOL_T0 | scard.SCARD_PROTOCOL_T1
        code, card, protocol = scard.SCardConnect(
            self._handle, reader, scard.SCARD_SHARE_EXCLUSIVE, protocols
        )
        if code:
            raise _failure(code, reader)
        return Link(scard, card, protocol, reader)


class Link:
    def __init__(self, scard: Any, handle: int, protocol: int, reader: str) -> None:
        self._scard, self._handle, self._protocol = scard, handle, protocol
        self.reader = reader

    def transmit(self, command: bytes) -> bytes:
        """The answer, status word included."""
        code, answer = self._scard.SCardTransmit(self._handle, self._protocol, list(command))
        if code or len(answer) < 2:
            raise _failure(code or _GONE[0], self.reader)
        return bytes(answer)

    def leave(self) -> None:
        self._scard.SCardDisconnect(self._handle, self._scard.SCARD_LEAVE_CARD)

    def unpower(self) -> bool:
        """Disconnect, and say whether the power went off."""
        return not self._scard.SCardDisconnect(self._handle, self._scard.SCARD_UNPOWER_CARD)
