"""The JPKI application's commands (ISO 7816-4). The card's other applications are never read.

The application is selected when a connection begins, and never again on it. A card that takes another's place
unnoticed therefore knows none of these files, and fails before it can be sent a PIN.
"""

from collections.abc import Callable
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable, Unsuitable
from jitsuin_agent.tokens.card.facts import Access, CardKind, Certificates, Role, card_changed
from jitsuin_agent.tokens.certificate_fields import Field

MAX_CERTIFICATE_SIZE = 8192

_JPKI = bytes.fromhex("D392F000260100000001")
_CARD_MANAGER = bytes.fromhex("A0000001510000")
_LABEL_FILE = 0x06
_LABELS = {
    b"JPKIAPICCTOKEN": CardKind.CARD,
    b"JPKIAPGPSETOKEN": CardKind.ANDROID,
    b"JPKIAPIOSTOKEN": CardKind.IPHONE,
}
_VERIFY = bytes.fromhex("00200080")
_CHANGE_PIN = bytes.fromhex("00240180")
_SIGN = bytes.fromhex("802A0080")
_GET_RESPONSE = bytes.fromhex("00C00000")
_MAX_PIECES = 300
_TAIL = 32

_OK = 0x9000
_END_OF_FILE = 0x6282
_PIN_NEEDED = 0x6982
_BLOCKED = (0x6983, 0x6984)
# ISO 7816-4, 5.6: only after these is the card's memory sure to be unchanged.
_NOT_CARRIED_OUT = (0x64, *range(0x67, 0x6F))


@dataclass(frozen=True)
class _Files:
    certificate: int
    issuer: int
    key: int
    pin: int


_FILES = {Role.SIGN: _Files(0x01, 0x02, 0x1A, 0x1B), Role.AUTH: _Files(0x0A, 0x0B, 0x17, 0x18)}


class _PinNeeded(Exception):
    pass


class Application:
    def __init__(self, transmit: Callable[[bytes], bytes]) -> None:
        self._transmit = transmit
        self._verdicts: dict[Role, int | None] = {}
        """The last result of `verify`."""

    def select(self) -> bool:
        """Whether this is a JPKI card. ATRs vary too much to tell."""
        return self._send(b"\x00\xa4\x04\x0c", _JPKI)[1] == _OK

    def log_out(self) -> bool:
        """A verified PIN can outlive a warm reset, but not the selection of another application."""
        return self._send(b"\x00\xa4\x04\x0c", _CARD_MANAGER)[1] == _OK

    def kind(self) -> CardKind | None:
        label = b""
        if self._select_file(_LABEL_FILE):
            try:
                label = self._read(0, max(map(len, _LABELS)))
            except _PinNeeded:
                label = b""
        return next((kind for start, kind in _LABELS.items() if label.startswith(start)), None)

    def confirm(self, authentication_certificate: bytes) -> None:
        """Fail unless the card is still the one with that certificate, whose end is its signature."""
        files = _FILES[Role.AUTH]
        if not self._select_file(files.certificate if authentication_certificate else files.pin):
            raise card_changed()
        tail = authentication_certificate[-_TAIL:]
        try:
            same = self._read(len(authentication_certificate) - len(tail), len(tail)) == tail
        except _PinNeeded:
            same = False
        if not same:
            raise card_changed()

    def certificates(self, role: Role) -> Certificates:
        try:
            issuer = self._read_certificate(_FILES[role].issuer)
        except _PinNeeded:
            issuer = b""
        try:
            own = self._read_certificate(_FILES[role].certificate)
        except _PinNeeded:
            return Certificates(Access.NEEDS_PIN, issuer=issuer)
        if not own:
            return Certificates(Access.ABSENT)
        if spki := Field.SPKI.of(own):
            return Certificates(Access.READ, own, issuer, spki)
        raise _not_a_certificate()

    def tries(self, role: Role) -> int | None:
        """The tries left, if the card says. Asking costs none."""
        if not self._select_file(_FILES[role].pin):
            return None
        status = self._send(_VERIFY)[1]
        if status != _OK:
            return _tries_in(status)
        # A login fills the counter and may hide it. A wrong PIN since then need not have ended that login.
        left = self._verdicts.get(role)
        return role.max_tries if left is None else left

    def verify(self, role: Role, pin: str) -> int | None:
        """Send `pin` once. None when it is right, and otherwise the tries left."""
        self._require(_FILES[role].pin)
        status = self._send(_VERIFY, pin.encode())[1]
        tries = _tries_in(status)
        if status != _OK and tries is None:
            raise _unexpected("VERIFY", status)
        self._verdicts[role] = tries
        return tries

    def change_pin(self, role: Role, new: str) -> None:
        self._require(_FILES[role].pin)
        status = self._send(_CHANGE_PIN, new.encode())[1]
        if status >> 8 in _NOT_CARRIED_OUT:
            raise Unsuitable(
                "PIN_CHANGE_REFUSED",
                tr(
                    "The card refused the new {pin_name} with status {status:04X}. The old one stands.",
                    pin_name=role.pin_name,
                    status=status,
                ),
                field="new_pin",
            )
        if status != _OK:
            raise _unexpected(tr("the change of PIN"), status)

    def sign(self, role: Role, digest_info: bytes) -> bytes | None:
        """None when the card wants the PIN first."""
        self._require(_FILES[role].key)
        signature, status = self._send(_SIGN, digest_info, wanted=256)
        if status == _PIN_NEEDED:
            return None
        if status != _OK or not signature:
            raise _unexpected(tr("the signing command"), status)
        return signature

    def _select_file(self, identifier: int) -> bool:
        return self._send(b"\x00\xa4\x02\x0c", identifier.to_bytes(2))[1] == _OK

    def _require(self, identifier: int) -> None:
        if not self._select_file(identifier):
            raise card_changed()

    def _read_certificate(self, identifier: int) -> bytes:
        """Nothing for a file that is absent or blank. The DER header gives the length, as files have filler."""
        header = self._read(0, 4) if self._select_file(identifier) else b""
        if not header.strip(b"\0\xff"):
            return b""
        length = int.from_bytes(header[2:])
        if header[:2] != b"\x30\x82" or length > MAX_CERTIFICATE_SIZE:
            raise _not_a_certificate()
        return header + self._read(4, length)

    def _read(self, offset: int, size: int) -> bytes:
        content = b""
        while len(content) < size:
            header = b"\x00\xb0" + (offset + len(content)).to_bytes(2)
            piece, status = self._send(header, wanted=min(size - len(content), 256))
            if status == _PIN_NEEDED:
                raise _PinNeeded
            if status not in (_OK, _END_OF_FILE) or not piece:
                raise _unexpected("READ BINARY", status)
            content += piece
        return content[:size]

    def _send(self, header: bytes, data: bytes = b"", *, wanted: int = 0) -> tuple[bytes, int]:
        command = header + (bytes((len(data),)) + data if data else b"")
        answer = self._transmit(command + (bytes((wanted % 256,)) if wanted else b""))
        # 6Cxx asks for the command again with another length. One that carries a PIN wants no data back.
        if wanted and answer[-2] == 0x6C:
            answer = self._transmit(command + answer[-1:])
        for _ in range(_MAX_PIECES):
            if answer[-2] != 0x61:
                break
            answer = answer[:-2] + self._transmit(_GET_RESPONSE + answer[-1:])
        return answer[:-2], int.from_bytes(answer[-2:])


def _tries_in(status: int) -> int | None:
    if status in _BLOCKED:
        return 0
    return status & 0xF if status & 0xFFF0 == 0x63C0 else None


def _not_a_certificate() -> Unavailable:
    return Unavailable("CARD_FAULT", tr("A certificate on the card cannot be read. Try another reader."))


def _unexpected(command: str, status: int) -> Unavailable:
    return Unavailable(
        "CARD_FAULT",
        tr(
            "The card answered {command} with status {status:04X}. Take it out and put it back.",
            command=command,
            status=status,
        ),
    )
