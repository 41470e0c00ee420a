"""DER encoding (X.690, clause 10). Every function returns a complete value, ready to be nested in another."""

from datetime import UTC, datetime
from functools import lru_cache

from jitsuin._language import tr
from jitsuin_agent.der import tags
from jitsuin_agent.errors import BadInput


def header(tag: int, length: int) -> bytes:
    """The identifier and length octets of a value, for when its content is written separately."""
    if tag < 0x100 and length < 0x80:
        return bytes((tag, length))
    identifier = tag.to_bytes((tag.bit_length() + 7) // 8)
    if length < 0x80:
        return identifier + bytes((length,))
    size = (length.bit_length() + 7) // 8
    return identifier + bytes((0x80 | size,)) + length.to_bytes(size)


def tlv(tag: int, content: bytes) -> bytes:
    return header(tag, len(content)) + content


def sequence(*values: bytes) -> bytes:
    """A SEQUENCE. Pass b"" for an optional field that is absent."""
    return tlv(tags.SEQUENCE, b"".join(values))


def set_of(*values: bytes) -> bytes:
    """A SET OF, sorted as clause 11.6 demands."""
    return tlv(tags.SET, b"".join(sorted(values)))


def explicit(number: int, *values: bytes) -> bytes:
    return tlv(tags.context(number), b"".join(values))


def implicit(number: int, value: bytes) -> bytes:
    """`value` with its one-byte tag replaced by [number]."""
    return bytes((tags.context_primitive(number) | value[0] & tags.CONSTRUCTED,)) + value[1:]


def boolean(value: bool) -> bytes:
    return tlv(tags.BOOLEAN, b"\xff" if value else b"\x00")


def integer(value: int, tag: int = tags.INTEGER) -> bytes:
    size = (value if value >= 0 else ~value).bit_length() // 8 + 1
    return tlv(tag, value.to_bytes(size, signed=True))


def bit_string(value: bytes, unused_bits: int = 0) -> bytes:
    return tlv(tags.BIT_STRING, bytes((unused_bits,)) + value)


def octet_string(value: bytes) -> bytes:
    return tlv(tags.OCTET_STRING, value)


def integer_pair(value: bytes) -> bytes:
    """A DSA or ECDSA signature, from its r and s side by side."""
    half = len(value) // 2
    return sequence(integer(int.from_bytes(value[:half])), integer(int.from_bytes(value[half:])))


def null() -> bytes:
    return b"\x05\x00"


def utf8_string(value: str) -> bytes:
    return tlv(tags.UTF8_STRING, value.encode())


@lru_cache(maxsize=512)
def oid(dotted: str) -> bytes:
    parts = dotted.split(".")
    well_formed = len(dotted) <= 200 and all(part.isascii() and part.isdigit() for part in parts)
    arcs = [int(part) for part in parts] if well_formed else []
    if len(arcs) < 2 or arcs[0] > 2 or (arcs[0] < 2 and arcs[1] > 39):
        raise BadInput(
            "OID_MALFORMED",
            tr("{dotted!r} is not an object identifier such as 1.2.392.1.", dotted=dotted[:60]),
        )
    content = bytearray()
    for arc in (40 * arcs[0] + arcs[1], *arcs[2:]):
        for shift in range(max(arc.bit_length() - 1, 0) // 7 * 7, -1, -7):
            content.append(arc >> shift & 0x7F | (0x80 if shift else 0))
    return tlv(tags.OID, bytes(content))


def generalized_time(moment: datetime) -> bytes:
    """A GeneralizedTime, to the second."""
    utc = moment.astimezone(UTC)
    return tlv(tags.GENERALIZED_TIME, f"{utc.year:04}{utc:%m%d%H%M%S}Z".encode())


def time(moment: datetime) -> bytes:
    """The Time of certificates and CMS: UTCTime from 1950 to 2049, otherwise GeneralizedTime."""
    utc = moment.astimezone(UTC)
    if 1950 <= utc.year < 2050:
        return tlv(tags.UTC_TIME, f"{utc:%y%m%d%H%M%S}Z".encode())
    return generalized_time(utc)
