"""RC2 decryption (RFC 2268), for old files that hide their certificates under a 40-bit key.

The cryptography package takes only 128-bit keys. PyCryptodome would do, but it is a second native library to ship,
and to load into every document worker, for one cipher that nothing here encrypts with.
"""

import struct

# Section 2, PITABLE.
_PI = bytes.fromhex(
    "d978f9c419ddb5ed28e9fd794aa0d89dc67e37832b76538e624c6488448bfba2"
    "179a59f587b34f1361456d8d09817d32bd8f40eb86b77b0bf09521225c6b4e82"
    "54d66593ce60b21c7356c014a78cf1dc1275ca1f3bbee4d1423dd430a33cb626"
    "6fbf0eda4669075727f21d9bbc944303f811c7f690ef3ee706c3d52fc8661ed7"
    "08e8eade8052eef784aa72ac354d6a2a961ad2715a1549744b9fd05e0418a4ec"
    "c2e0416e0f51cbcc2491af50a1f47039997c3a8523b8b47afc02365b25559731"
    "2d5dfa98e38a92ae05df2910676cbac9d300e6cfe19ea82c6316013f58e289a9"
    "0d38341bab33ffb0bb480c5fb9b1cd2ec5f3db47e5a59c770aa62068fe7fc1ad"
)
_ROTATIONS = (1, 2, 3, 5)
_BLOCK = struct.Struct("<4H")


def decrypt_cbc(key: bytes, iv: bytes, ciphertext: bytes) -> bytes:
    """With the padding left on. All of the key's bits are effective."""
    if len(ciphertext) % _BLOCK.size:
        raise ValueError("The data is not a whole number of blocks.")
    words = _expand(key)
    blocks = b"".join(_decrypt(words, list(block)) for block in _BLOCK.iter_unpack(ciphertext))
    return bytes(a ^ b for a, b in zip(blocks, iv + ciphertext, strict=False))


def _expand(key: bytes) -> tuple[int, ...]:
    """Section 2."""
    size, buffer = len(key), bytearray(key.ljust(128, b"\0"))
    for i in range(size, 128):
        buffer[i] = _PI[(buffer[i - 1] + buffer[i - size]) % 256]
    buffer[128 - size] = _PI[buffer[128 - size]]
    for i in reversed(range(128 - size)):
        buffer[i] = _PI[buffer[i + 1] ^ buffer[i + size]]
    return struct.unpack("<64H", buffer)


def _decrypt(key: tuple[int, ...], r: list[int]) -> bytes:
    """Section 4: sixteen rounds of r-mixing, with r-mashing after the fifth and the eleventh."""
    for round_ in reversed(range(16)):
        for i in (3, 2, 1, 0):
            rotated = r[i] >> _ROTATIONS[i] | r[i] << 16 - _ROTATIONS[i]
            r[i] = (rotated - key[4 * round_ + i] - (r[i - 1] & r[i - 2]) - (~r[i - 1] & r[i - 3])) & 0xFFFF
        if round_ in (11, 5):
            for i in (3, 2, 1, 0):
                r[i] = (r[i] - key[r[i - 1] & 63]) & 0xFFFF
    return _BLOCK.pack(*r)
