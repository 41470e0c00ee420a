"""The JPKI application of a My Number card, as ISO 7816-4 commands see it.

It shares no code with the agent's card driver, so that one mistake cannot hide in both.
"""

import re
from dataclasses import dataclass
from typing import Literal

from cryptography.hazmat.primitives.asymmetric import rsa

from jitsuin_agent.sandbox.card.pki import Credentials, Device

SIGNING_PIN = "PRACTICE1"
AUTHENTICATION_PIN = "1234"

_JPKI = bytes.fromhex("D392F000260100000001")
_CARD_MANAGER = bytes.fromhex("A0000001510000")
_LABELS = {
    Device.CARD: b"JPKIAPICCTOKEN2",
    Device.ANDROID: b"JPKIAPGPSETOKEN",
    Device.IPHONE: b"JPKIAPIOSTOKEN",
}
_FILE_SIZE = 3072

_OK = b"\x90\x00"
_WRONG_LENGTH = b"\x67\x00"
_PIN_NEEDED = b"\x69\x82"
_BLOCKED = b"\x69\x84"
_WRONG_FILE = b"\x69\x86"
_WRONG_DATA = b"\x6a\x80"
_NOT_FOUND = b"\x6a\x82"
_PAST_THE_END = b"\x6b\x00"
_UNKNOWN_COMMAND = b"\x6d\x00"


@dataclass(frozen=True)
class Behaviour:
    """Where cards and readers differ, or where the sources disagree."""

    login_persists: bool = True
    """A verified PIN outlives signing, re-selecting the application and a warm reset. Otherwise none."""
    read_size: int = 256
    """The most bytes that one READ BINARY returns."""
    staged_answers: bool = False
    """Answer as over T=0: 6Cxx for a read of the wrong length, and 61xx before a signature."""
    counter_hidden_after_login: bool = False
    """Answer the counter query with 9000 while the PIN is verified."""
    signing_certificate: Literal["present", "blank", "absent"] = "present"
    """Without one, its file holds only filler, or does not exist."""


@dataclass
class PinFile:
    value: str
    form: str
    max_tries: int
    tries: int
    verified: bool = False


@dataclass(frozen=True)
class _DataFile:
    content: bytes
    guard: PinFile | None = None


@dataclass(frozen=True)
class _KeyFile:
    key: rsa.RSAPrivateKey
    guard: PinFile


class VirtualCard:
    """Tests may read and set its PINs and counters, and override `transmit` to stage a fault."""

    atr = bytes.fromhex("3BE000FF8131FE4514")

    def __init__(self, credentials: Credentials, behaviour: Behaviour | None = None) -> None:
        self.credentials = credentials
        self.behaviour = behaviour or Behaviour()
        self.signing_pin = PinFile(SIGNING_PIN, "[A-Z0-9]{6,16}", 5, 5)
        self.authentication_pin = PinFile(AUTHENTICATION_PIN, "[0-9]{4}", 3, 3)
        self.pins_received = 0
        """VERIFY commands that carried a PIN, right or wrong."""
        self.signatures_made = 0
        self._in_application = False
        self._selected: _DataFile | _KeyFile | PinFile | None = None
        self._pending = b""

        signing, authentication = credentials.signing, credentials.authentication
        guard = self.authentication_pin if credentials.device is Device.ANDROID else None
        self._files: dict[int, _DataFile | _KeyFile | PinFile] = {
            0x06: _DataFile(_LABELS[credentials.device].ljust(32).ljust(160, b"\0")),
            0x0A: _padded(authentication.certificate, guard),
            0x0B: _padded(authentication.ca_certificate),
            0x17: _KeyFile(authentication.key, self.authentication_pin),
            0x18: self.authentication_pin,
            0x1B: self.signing_pin,
        }
        if self.behaviour.signing_certificate == "present":
            self._files[0x01] = _padded(signing.certificate, self.signing_pin)
            self._files[0x02] = _padded(signing.ca_certificate)
            self._files[0x1A] = _KeyFile(signing.key, self.signing_pin)
        elif self.behaviour.signing_certificate == "blank":
            self._files |= {0x01: _padded(b"", self.signing_pin), 0x02: _padded(b"")}

    @property
    def logged_in(self) -> bool:
        return self.signing_pin.verified or self.authentication_pin.verified

    def power_off(self) -> None:
        self.reset()
        self._log_out()

    def reset(self) -> None:
        """A warm reset."""
        self._in_application, self._selected, self._pending = False, None, b""
        self._end_short_login()

    def transmit(self, command: bytes) -> bytes:
        """Answer one short APDU with its data and status word."""
        header, body = command[:4].hex(), command[4:]
        data = body[1 : 1 + body[0]] if len(body) > 1 else b""
        if len(command) < 4 or (len(body) > 1 and (not data or len(body) - body[0] not in (1, 2))):
            return _WRONG_LENGTH
        wanted = (body[0] or 256) if len(body) == 1 else 0
        pending, self._pending = self._pending, b""
        match header:
            case "00a4040c":
                return self._select_application(data)
            case "00a4020c":
                return self._select_file(data)
            case "00200080":
                return self._verify(data)
            case "00240180":
                return self._change_pin(data)
            case "802a0080":
                return self._sign(data)
            case "00c00000" if pending:
                size = min(wanted, self.behaviour.read_size)
                return pending[:size] + self._offer(pending[size:])
            case _ if header.startswith("00b0"):
                return self._read(int.from_bytes(command[2:4]), wanted)
        return _UNKNOWN_COMMAND

    def _select_application(self, name: bytes) -> bytes:
        if name not in (_JPKI, _CARD_MANAGER):
            return _NOT_FOUND
        self.reset()
        self._in_application = name == _JPKI
        if not self._in_application:
            self._log_out()
        return _OK

    def _select_file(self, identifier: bytes) -> bytes:
        found = self._files.get(int.from_bytes(identifier)) if len(identifier) == 2 else None
        if found is None or not self._in_application:
            return _NOT_FOUND
        self._selected = found
        return _OK

    def _read(self, offset: int, wanted: int) -> bytes:
        file = self._selected
        if not isinstance(file, _DataFile):
            return _WRONG_FILE
        if file.guard and not file.guard.verified:
            return _PIN_NEEDED
        if offset >= len(file.content):
            return _PAST_THE_END
        data = file.content[offset : offset + min(wanted, self.behaviour.read_size)]
        if self.behaviour.staged_answers and len(data) != wanted:
            return bytes((0x6C, len(data)))
        return data + _OK

    def _verify(self, offered: bytes) -> bytes:
        self.pins_received += bool(offered)
        pin = self._selected
        if not isinstance(pin, PinFile):
            return _WRONG_FILE
        if offered:
            if not pin.tries:
                return _BLOCKED
            pin.verified = offered == pin.value.encode()
            pin.tries = pin.max_tries if pin.verified else pin.tries - 1
        if pin.verified and (offered or self.behaviour.counter_hidden_after_login):
            return _OK
        return bytes((0x63, 0xC0 | pin.tries))

    def _change_pin(self, new: bytes) -> bytes:
        pin = self._selected
        if not isinstance(pin, PinFile):
            return _WRONG_FILE
        if not pin.verified:
            return _PIN_NEEDED
        if not re.fullmatch(pin.form.encode(), new):
            return _WRONG_DATA
        pin.value = new.decode()
        return _OK

    def _sign(self, digest_info: bytes) -> bytes:
        file = self._selected
        if not isinstance(file, _KeyFile):
            return _WRONG_FILE
        if not file.guard.verified:
            return _PIN_NEEDED
        if not 0 < len(digest_info) <= 256 - 11:
            return _WRONG_LENGTH
        # The card pads whatever it is given (RFC 8017, 9.2), which the library has no call for.
        block = int.from_bytes(b"\0\1" + (b"\0" + digest_info).rjust(254, b"\xff"))
        key = file.key.private_numbers()
        by_p, by_q = pow(block, key.dmp1, key.p), pow(block, key.dmq1, key.q)
        signature = (by_q + key.q * ((by_p - by_q) * key.iqmp % key.p)).to_bytes(256)
        self.signatures_made += 1
        self._end_short_login()
        return self._offer(signature) if self.behaviour.staged_answers else signature + _OK

    def _offer(self, rest: bytes) -> bytes:
        self._pending = rest
        return bytes((0x61, len(rest) % 256)) if rest else _OK

    def _end_short_login(self) -> None:
        if not self.behaviour.login_persists:
            self._log_out()

    def _log_out(self) -> None:
        self.signing_pin.verified = self.authentication_pin.verified = False


def _padded(certificate: bytes, guard: PinFile | None = None) -> _DataFile:
    return _DataFile(certificate.ljust(_FILE_SIZE, b"\xff"), guard)
