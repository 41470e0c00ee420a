"""Distinguished names: read as received, compared as RFC 5280 asks, and written from what a user types."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput

COMMON_NAME = "2.5.4.3"
COUNTRY = "2.5.4.6"
LOCALITY = "2.5.4.7"
ORGANIZATION = "2.5.4.10"
UNIT = "2.5.4.11"
_UNSTRUCTURED_NAME = "1.2.840.113549.1.9.2"


@dataclass(frozen=True)
class _Type:
    label: str
    max_length: int
    tag: int = der.UTF8_STRING


# The lengths are those of RFC 5280, appendix A, and count characters.
_TYPES = {
    COMMON_NAME: _Type("CN", 64),
    "2.5.4.4": _Type("SN", 64),
    "2.5.4.5": _Type("serialNumber", 64, der.PRINTABLE_STRING),
    COUNTRY: _Type("C", 2, der.PRINTABLE_STRING),
    LOCALITY: _Type("L", 128),
    "2.5.4.8": _Type("ST", 128),
    "2.5.4.9": _Type("street", 128),
    ORGANIZATION: _Type("O", 64),
    UNIT: _Type("OU", 64),
    "2.5.4.12": _Type("title", 64),
    "2.5.4.17": _Type("postalCode", 40),
    "2.5.4.42": _Type("GN", 64),
    "2.5.4.97": _Type("organizationIdentifier", 128),
    "0.9.2342.19200300.100.1.1": _Type("UID", 256),
    "0.9.2342.19200300.100.1.25": _Type("DC", 63, der.IA5_STRING),
    "1.2.840.113549.1.9.1": _Type("emailAddress", 255, der.IA5_STRING),
}
_OIDS = {kind.label.lower(): oid for oid, kind in _TYPES.items()}
# As Windows and Java print them.
_OIDS |= {"s": _OIDS["st"], "e": _OIDS["emailaddress"], "email": _OIDS["emailaddress"]}
_QUOTED = re.compile(r'"(?:\\.|[^"\\])*"', re.DOTALL)
_ANOTHER_PART = re.compile(rf"(?<!\\)([+;/,，、；\s])\s*({'|'.join(_OIDS)})\s*[=＝]", re.IGNORECASE)
# These are shown by their OIDs. The types are those of X.520, RFC 2985, RFC 3739, RFC 4524 and the EV Guidelines.
_RARE_TYPES = {
    "2.5.4.15": _Type("businessCategory", 256),
    "2.5.4.20": _Type("telephoneNumber", 32, der.PRINTABLE_STRING),
    "2.5.4.24": _Type("x121Address", 15, der.NUMERIC_STRING),
    "2.5.4.25": _Type("internationalISDNNumber", 16, der.NUMERIC_STRING),
    "2.5.4.27": _Type("destinationIndicator", 128, der.PRINTABLE_STRING),
    "2.5.4.43": _Type("initials", 256),
    "2.5.4.44": _Type("generationQualifier", 256),
    "2.5.4.46": _Type("dnQualifier", 256, der.PRINTABLE_STRING),
    "2.5.4.65": _Type("pseudonym", 256),
    "2.5.4.98": _Type("c3", 3, der.PRINTABLE_STRING),
    "2.5.4.99": _Type("n3", 3, der.NUMERIC_STRING),
    "0.9.2342.19200300.100.1.3": _Type("mail", 256, der.IA5_STRING),
    "0.9.2342.19200300.100.1.20": _Type("homePhone", 32, der.PRINTABLE_STRING),
    "0.9.2342.19200300.100.1.37": _Type("associatedDomain", 256, der.IA5_STRING),
    "0.9.2342.19200300.100.1.41": _Type("mobile", 32, der.PRINTABLE_STRING),
    "0.9.2342.19200300.100.1.42": _Type("pager", 32, der.PRINTABLE_STRING),
    _UNSTRUCTURED_NAME: _Type("unstructuredName", 256, der.IA5_STRING),
    "1.3.6.1.4.1.311.60.2.1.1": _Type("jurisdictionL", 256),
    "1.3.6.1.4.1.311.60.2.1.2": _Type("jurisdictionST", 256),
    "1.3.6.1.4.1.311.60.2.1.3": _Type("jurisdictionC", 2, der.PRINTABLE_STRING),
    "1.3.6.1.5.5.7.9.3": _Type("gender", 1, der.PRINTABLE_STRING),
    "1.3.6.1.5.5.7.9.4": _Type("countryOfCitizenship", 2, der.PRINTABLE_STRING),
    "1.3.6.1.5.5.7.9.5": _Type("countryOfResidence", 2, der.PRINTABLE_STRING),
}
_OIDS |= {kind.label.lower(): oid for oid, kind in _RARE_TYPES.items()}
_ALPHABETS = {
    der.NUMERIC_STRING: re.compile(r"[0-9 ]+"),
    der.PRINTABLE_STRING: re.compile(r"[A-Za-z0-9 '()+,./:=?-]+"),
    der.IA5_STRING: re.compile(r"[ -~]+"),
    der.UTF8_STRING: re.compile(r"[^\x00-\x1f\x7f-\x9f]+"),
}
MAX_TYPED_LENGTH = 4096
MAX_SIZE = 16 << 10
MAX_PARTS = 128
_MAX_NORMALISED = 256


@dataclass(frozen=True)
class Attribute:
    """One part of a name. A value that is not text is "#" and its encoding in hexadecimal."""

    oid: str
    value: str
    tag: int


@dataclass(frozen=True)
class Name:
    """An RDNSequence. `==` compares the bytes, and `matches` the meaning."""

    raw: bytes

    @cached_property
    def rdns(self) -> tuple[tuple[Attribute, ...], ...]:
        rdns = der.read(self.raw, max_size=MAX_SIZE).members()
        if len(rdns) > MAX_PARTS or sum(len(rdn.members(der.SET)) for rdn in rdns) > MAX_PARTS:
            raise BadInput("DER_LIMIT", tr("A name has more than {limit} parts.", limit=MAX_PARTS))
        return tuple(tuple(map(_read_attribute, rdn.children)) for rdn in rdns)

    def values(self, oid: str) -> list[str]:
        return [attribute.value for rdn in self.rdns for attribute in rdn if attribute.oid == oid]

    @cached_property
    def comparable(self) -> tuple[frozenset[tuple[str, str]], ...]:
        """Equal for names that differ only in string type, case or spacing (RFC 5280, 7.1)."""
        return tuple(frozenset((part.oid, _prepared(part.value)) for part in rdn) for rdn in self.rdns)

    def matches(self, other: "Name") -> bool:
        return self.raw == other.raw or self.comparable == other.comparable

    def is_within(self, base: "Name") -> bool:
        """Whether this is `base`, or lies below it in the directory."""
        return self.comparable[: len(base.comparable)] == base.comparable

    def __str__(self) -> str:
        """The RFC 4514 form, most specific part first, with control characters escaped."""
        return ",".join("+".join(map(_format_attribute, rdn)) for rdn in reversed(self.rdns))

    @classmethod
    def of(cls, parts: Iterable[tuple[str, str]]) -> "Name":
        """Encode (OID, value) pairs, most general first, one to an RDN."""
        rdns = [der.set_of(_write_attribute(oid, value)) for oid, value in parts]
        if len(rdns) > MAX_PARTS:
            raise _bad(tr("it has more than {limit} parts", limit=MAX_PARTS))
        return cls(der.sequence(*rdns))

    @classmethod
    def parse(cls, text: str) -> "Name":
        """Read `CN=Taro,O=Sample,C=JP` (RFC 4514) or OpenSSL's `/C=JP/O=Sample/CN=Taro`."""
        text = text.lstrip()
        if not text:
            raise _bad(tr('it is empty. Write one such as "CN=Taro,O=Sample,C=JP"'))
        if len(text) > MAX_TYPED_LENGTH:
            raise _bad(tr("it has more than {limit} characters", limit=MAX_TYPED_LENGTH))
        if text.startswith("/"):
            return cls.of(map(_parse_part, _split(_trim(text[1:]).removesuffix("/"), "/")))
        return cls.of(map(_parse_part, reversed(_split(text, ","))))


def _prepared(value: str) -> str:
    # Normalising a run of combining marks takes quadratic time, and stops every thread.
    normal = unicodedata.normalize("NFKC", value) if len(value) <= _MAX_NORMALISED else value
    return " ".join(normal.casefold().split())


def _read_attribute(node: der.Node) -> Attribute:
    fields = node.fields()
    oid, value = fields.take().oid(), fields.take()
    fields.finish()
    try:
        return Attribute(oid, value.text(), value.tag)
    except BadInput:
        return Attribute(oid, "#" + value.raw.hex(), value.tag)


def _format_attribute(attribute: Attribute) -> str:
    value = re.sub(r'[,+"\\<>;]|^\s|\s$', r"\\\g<0>", attribute.value)
    value = "".join(
        "".join(f"\\{byte:02X}" for byte in c.encode()) if unicodedata.category(c) in ("Cc", "Cf") else c
        for c in value
    )
    return f"{_TYPES[attribute.oid].label if attribute.oid in _TYPES else attribute.oid}={value}"


def _write_attribute(oid: str, value: str) -> bytes:
    kind = _TYPES.get(oid) or _RARE_TYPES.get(oid) or _Type(oid, 256)
    if oid == _UNSTRUCTURED_NAME and not value.isascii():
        kind = replace(kind, tag=der.UTF8_STRING)
    if oid == COUNTRY and not re.fullmatch("[A-Z]{2}", value):
        raise _bad(tr("C must be two capital letters, such as JP"))
    if not 0 < len(value) <= kind.max_length:
        raise _bad(
            tr(
                "{label} must have 1 to {max_length} characters, and has {count}",
                label=kind.label,
                max_length=kind.max_length,
                count=len(value),
            )
        )
    if not _ALPHABETS[kind.tag].fullmatch(value):
        raise _bad(tr("{label} has a character that it cannot hold", label=kind.label))
    return der.sequence(der.oid(oid), der.tlv(kind.tag, value.encode()))


def _trim(text: str) -> str:
    """Without outer spaces, but for one that is escaped."""
    trimmed = text.strip()
    backslashes = len(trimmed) - len(trimmed.rstrip("\\"))
    return text.lstrip()[: len(trimmed) + backslashes % 2]


def _split(text: str, separator: str) -> list[str]:
    parts = [""]
    for piece in re.findall(rf"\\.|=\s*{_QUOTED.pattern}|.", text, re.DOTALL):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _parse_part(part: str) -> tuple[str, str]:
    label, equals, value = map(_trim, part.partition("="))
    if not equals:
        raise _bad(
            tr(
                '{part!r} is not of the form "CN=name". Write a comma inside a value as \\,',
                part=part.strip(),
            )
        )
    if label.lower() not in _OIDS and not re.fullmatch(r"[0-9]+(\.[0-9]+)+", label):
        raise _bad(
            tr(
                "{label!r} is unknown. Use {known} or an OID",
                label=label,
                known=", ".join(kind.label for kind in _TYPES.values()),
            )
        )
    # RFC 2253, section 4, allows quotation marks, and OpenSSL and keytool print them.
    if _QUOTED.fullmatch(value):
        value = value[1:-1]
    elif slip := _ANOTHER_PART.search(value):
        raise _bad(
            tr(
                "{slip!r} before {attribute}= does not separate parts here. "
                "Write CN=Taro,O=Sample, or put the value in quotation marks",
                slip=slip[1],
                attribute=slip[2],
            )
        )
    unescaped = re.sub(
        rb"\\([0-9A-Fa-f]{2})|\\(.)",
        lambda match: bytes.fromhex(match[1].decode()) if match[1] else match[2],
        value.encode(),
    )
    try:
        return _OIDS.get(label.lower(), label), unescaped.decode()
    except UnicodeDecodeError:
        raise _bad(tr("the escaped bytes in {label} are not UTF-8", label=label)) from None


def _bad(cause: str) -> BadInput:
    return BadInput("SUBJECT_MALFORMED", tr("The subject cannot be used: {cause}.", cause=cause))
