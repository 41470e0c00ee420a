"""The standard security handler (ISO 32000-2, 7.6.3 and 7.6.4): RC4, AES-128 and AES-256 under a password."""

import hashlib
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

from cryptography.hazmat.decrepit.ciphers.algorithms import ARC4
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from jitsuin._language import spelled, tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pdf.file.objects import Malformed, Reference

MODIFY, ANNOTATE, FILL_IN = 1 << 3, 1 << 5, 1 << 8
"""Bits of the permissions (table 22)."""

_PADDING = bytes.fromhex("28bf4e5e4e758a4164004e56fffa01082e2e00b6d0683e802f0ca9fe6453697a")
_METHODS = ("/None", "/V2", "/AESV2", "/AESV3")


class Encryption:
    """An encrypted file's key. `entries` is its encryption dictionary, with no references left in it."""

    def __init__(self, entries: dict[str, Any], file_id: bytes, password: str) -> None:
        self.entries, self._file_id = entries, file_id
        self._version, self._revision = entries.get("/V"), entries.get("/R", 0)
        if entries.get("/Filter") != "/Standard" or self._version not in (1, 2, 4, 5):
            raise _unsupported()
        kinds = {"/O": bytes, "/U": bytes, "/P": int, "/R": int}
        if not all(isinstance(entries.get(key), kind) for key, kind in kinds.items()):
            raise Malformed(tr("Its encryption dictionary is incomplete."))
        self._string_method = self._method(entries.get("/StrF"))
        self._encrypts_metadata = entries.get("/EncryptMetadata") is not False
        for spelling in (*self._spellings(password), b""):
            for is_owner in (True, False):
                open_with = self._aes_key if self._version == 5 else self._older_key
                if key := open_with(spelling, is_owner):
                    self.key, self._is_owner = key, is_owner
                    return
        if password:
            raise BadInput("PDF_PASSWORD_WRONG", tr("The password does not open the PDF."), field="password")
        raise BadInput(
            "PDF_ENCRYPTED",
            tr(
                "The PDF is encrypted, and opens only with its password. Give that, as with {option}.",
                option=spelled("--password-file", python="`password`", node="`password`"),
            ),
            field="password",
        )

    def permits(self, permission: int) -> bool:
        if permission == FILL_IN:
            # Before revision 3 it has no bit of its own.
            return self.permits(ANNOTATE) or bool(self._revision > 2 and self.entries["/P"] & FILL_IN)
        return self._is_owner or self.entries["/P"] & permission == permission

    def stream_method(self, stream: dict[str, Any], stages: list[tuple[Any, dict[str, Any]]]) -> str:
        kind, named = stream.get("/Type"), [given.get("/Name") for name, given in stages if name == "/Crypt"]
        if kind == "/XRef" or (kind == "/Metadata" and not self._encrypts_metadata):
            return "/None"
        usual = self.entries.get("/StmF")
        return self._method(
            named[0] if named else self.entries.get("/EFF", usual) if kind == "/EmbeddedFile" else usual
        )

    def decrypt(self, owner: Reference, data: bytes, method: str = "") -> bytes:
        """A string of the object `owner`, or with a `method` its stream."""
        method = method or self._string_method
        if not method.startswith("/AES"):
            return _rc4(self._object_key(owner, method), data) if method == "/V2" else data
        if len(data) < 32:
            return b""
        cipher = _aes(self._object_key(owner, method), data[:16])
        padded = cipher.decryptor().update(data[16:])
        return padded[: -padded[-1]] if 1 <= padded[-1] <= 16 else padded

    def encrypt(self, owner: Reference, data: bytes, method: str = "") -> bytes:
        method = method or self._string_method
        if not method.startswith("/AES"):
            return self.decrypt(owner, data, method)
        start, padding = secrets.token_bytes(16), 16 - len(data) % 16
        cipher = _aes(self._object_key(owner, method), start)
        return start + cipher.encryptor().update(data + bytes([padding]) * padding)

    def _method(self, name: Any) -> str:
        """The method of a crypt filter (7.6.6)."""
        if self._version in (1, 2):
            return "/V2"
        if name in (None, "/Identity"):
            return "/None"
        method: str = self.entries.get("/CF", {}).get(name, {}).get("/CFM", "/None")
        if method not in _METHODS:
            raise _unsupported()
        return method

    def _object_key(self, owner: Reference, method: str) -> bytes:
        """Algorithm 1."""
        if method == "/AESV3":
            return self.key
        numbers = (owner.number & 0xFFFFFF | (owner.generation & 0xFFFF) << 24).to_bytes(5, "little")
        return _md5(self.key + numbers + b"sAlT" * (method == "/AESV2"))[: len(self.key) + 5]

    def _spellings(self, password: str) -> Iterator[bytes]:
        """Before AES-256, a program encoded a password as its own system did."""
        for text in dict.fromkeys((unicodedata.normalize("NFKC", password), password) if password else ()):
            for encoding in ("utf-8",) if self._version == 5 else ("cp1252", "cp932", "utf-8"):
                with suppress(UnicodeError):
                    yield text.encode(encoding)[:127]

    def _older_key(self, password: bytes, is_owner: bool) -> bytes | None:
        """Algorithms 2 to 7."""
        size = 5 if self._version == 1 else 16 if self._version == 4 else self.entries.get("/Length", 40) // 8
        is_strong = self._revision > 2
        padded, owner_entry = (password + _PADDING)[:32], self.entries["/O"][:32]

        def stretched(data: bytes, kept: int) -> bytes:
            data = _md5(data)
            for _ in range(50 * is_strong):
                data = _md5(data[:kept])
            return data[:size]

        def layered(key: bytes, data: bytes) -> bytes:
            for turn in range(20 if is_strong else 1):
                data = _rc4(bytes(byte ^ turn for byte in key), data)
            return data

        if is_owner:
            padded = layered(stretched(padded, 16), owner_entry)
        permissions = (self.entries["/P"] & 0xFFFFFFFF).to_bytes(4, "little")
        mark = b"\xff" * 4 if self._revision > 3 and not self._encrypts_metadata else b""
        key = stretched(padded + owner_entry + permissions + self._file_id + mark, size)
        expected = layered(key, _md5(_PADDING + self._file_id) if is_strong else _PADDING)
        return key if self.entries["/U"].startswith(expected) else None

    def _aes_key(self, password: bytes, is_owner: bool) -> bytes | None:
        """Algorithm 2.A."""
        name, user = ("/O", self.entries["/U"][:48]) if is_owner else ("/U", b"")
        stated = self.entries[name]
        if self._hash(password, stated[32:40], user) != stated[:32]:
            return None
        cipher = _aes(self._hash(password, stated[40:48], user), bytes(16))
        return cipher.decryptor().update(self.entries[name + "E"][:32])

    def _hash(self, password: bytes, salt: bytes, user: bytes) -> bytes:
        """Algorithm 2.B. Revision 5, which Acrobat 9 wrote, stops after the first step."""
        key = hashlib.sha256(password + salt + user).digest()
        for turn in count(1) if self._revision > 5 else ():
            mixed = _aes(key[:16], key[16:32]).encryptor().update((password + key + user) * 64)
            key = (hashlib.sha256, hashlib.sha384, hashlib.sha512)[sum(mixed[:16]) % 3](mixed).digest()
            if turn >= 64 and mixed[-1] <= turn - 32:
                break
        return key[:32]


def _md5(data: bytes) -> bytes:
    return hashlib.md5(data, usedforsecurity=False).digest()


def _aes(key: bytes, start: bytes) -> Cipher[modes.CBC]:
    return Cipher(algorithms.AES(key), modes.CBC(start))


def _rc4(key: bytes, data: bytes) -> bytes:
    if 8 * len(key) in ARC4.key_sizes:
        return Cipher(ARC4(key), None).encryptor().update(data)
    if not key:
        raise _unsupported()
    # A key may have any length from 40 to 128 bits, and the library takes only the usual ones.
    state, j, output = list(range(256)), 0, bytearray()
    for i in range(256):
        j = (j + state[i] + key[i % len(key)]) % 256
        state[i], state[j] = state[j], state[i]
    i = j = 0
    for byte in data:
        i = (i + 1) % 256
        j = (j + state[i]) % 256
        state[i], state[j] = state[j], state[i]
        output.append(byte ^ state[(state[i] + state[j]) % 256])
    return bytes(output)


def _unsupported() -> BadInput:
    return BadInput(
        "PDF_ENCRYPTED",
        tr(
            "The PDF is encrypted for certain recipients, or by a method other than RC4, AES-128 or AES-256 "
            "with a password. Ask its sender for a copy that was not encrypted so when it was made."
        ),
    )
