"""Counting the values in a message. Millions of empty ones fit in one, and parsing them would stall every call."""

from typing import Any

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5


def has_too_many_values(data: bytes, descriptor: Any, limit: int) -> bool:
    """Count them in the wire format, without building any. What is malformed is left for the parser to refuse."""
    if len(data) <= limit:
        return False
    room, messages = limit, [(descriptor.fields_by_number, 0, len(data))]
    while messages:
        fields, at, end = messages.pop()
        while at < end:
            tag, at = _varint(data, at)
            wire_type, room = tag & 7, room - 1
            if wire_type == _DELIMITED:
                size, at = _varint(data, at)
                field = fields.get(tag >> 3) if tag < 1 << 32 else None
                if field and field.message_type:
                    messages.append((field.message_type.fields_by_number, at, min(at + size, end)))
                elif field and field.type not in (field.TYPE_BYTES, field.TYPE_STRING):
                    # Packed numbers, of a byte or more each.
                    room -= size
                at += size
            elif wire_type == _VARINT:
                at = _varint(data, at)[1]
            else:
                at += {_FIXED64: 8, _FIXED32: 4}.get(wire_type, 0)
            if room < 0:
                return True
    return False


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    return value, at + 10
