"""Writing PEM (RFC 7468)."""

from binascii import b2a_base64
from collections.abc import Iterable, Iterator

_LINE_BYTES = 48


def encode(value: bytes, label: str) -> str:
    return b"".join(encode_pieces([value], label)).decode()


def encode_pieces(pieces: Iterable[bytes], label: str) -> Iterator[bytes]:
    """The same for a value that is too large to hold."""
    yield f"-----BEGIN {label}-----\n".encode()
    rest = b""
    for piece in pieces:
        data = rest + piece
        whole = len(data) - len(data) % _LINE_BYTES
        yield b"".join(b2a_base64(data[at : at + _LINE_BYTES]) for at in range(0, whole, _LINE_BYTES))
        rest = data[whole:]
    yield (b2a_base64(rest) if rest else b"") + f"-----END {label}-----\n".encode()
