"""Tags, as their identifier octets read as one number: SEQUENCE is 0x30 and [0] EXPLICIT is 0xA0."""

BOOLEAN = 0x01
INTEGER = 0x02
BIT_STRING = 0x03
OCTET_STRING = 0x04
NULL = 0x05
OID = 0x06
ENUMERATED = 0x0A
UTF8_STRING = 0x0C
NUMERIC_STRING = 0x12
PRINTABLE_STRING = 0x13
TELETEX_STRING = 0x14
IA5_STRING = 0x16
UTC_TIME = 0x17
GENERALIZED_TIME = 0x18
VISIBLE_STRING = 0x1A
UNIVERSAL_STRING = 0x1C
BMP_STRING = 0x1E
SEQUENCE = 0x30
SET = 0x31

CONSTRUCTED = 0x20

_NAMES = {
    BOOLEAN: "BOOLEAN",
    INTEGER: "INTEGER",
    BIT_STRING: "BIT STRING",
    OCTET_STRING: "OCTET STRING",
    NULL: "NULL",
    OID: "OBJECT IDENTIFIER",
    ENUMERATED: "ENUMERATED",
    UTF8_STRING: "UTF8String",
    PRINTABLE_STRING: "PrintableString",
    UTC_TIME: "UTCTime",
    GENERALIZED_TIME: "GeneralizedTime",
    SEQUENCE: "SEQUENCE",
    SET: "SET",
}


def context(number: int) -> int:
    """The constructed tag [number], for a number up to 30."""
    return 0xA0 | number


def context_primitive(number: int) -> int:
    """The primitive tag [number], for a number up to 30."""
    return 0x80 | number


def describe(tag: int) -> str:
    if 0x80 <= tag < 0xBF:
        return f"[{tag & 0x1F}]"
    return _NAMES.get(tag, f"tag 0x{tag:02X}")
