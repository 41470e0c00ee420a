"""A limit on the values in a request. Millions of empty ones fit in a message, and would stall every call."""

from typing import Any

from jitsuin_agent.errors import BadInput

MAX_VALUES = 250_000
_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5


def require_few_values(data: bytes, descriptor: Any) -> None:
    """Count them in the wire format, without building any. What is malformed is left for the parser to refuse."""
    if len(data) <= MAX_VALUES:
        return
    room, messages = MAX_VALUES, [(descriptor.fields_by_number, 0, len(data))]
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
                raise BadInput(
                    "TOO_LARGE", f"A message may hold {MAX_VALUES:,} values. Send fewer items in each."
                )


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    return value, at + 10
