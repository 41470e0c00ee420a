"""The extensions that a CSR asks for (RFC 5280, 4.2.1), from what a user types."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_address
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.certificate import KeyUsage
from jitsuin_agent.pki.extensions import Extension

T = TypeVar("T")

MAX_VALUES = 100
_MAX_LENGTH = 1024
_LABEL = r"(?!-)[A-Za-z0-9_-]{1,63}(?<!-)"
_DOMAIN = rf"(?=.{{1,253}}$){_LABEL}(\.{_LABEL})*"
_TEXT_NAMES = {
    "email": (1, re.compile(rf"[A-Za-z0-9.!#$%&'*+/=?^_`{{|}}~-]{{1,64}}@{_DOMAIN}")),
    "dns": (2, re.compile(rf"(\*\.)?{_DOMAIN}")),
    "uri": (6, re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+")),
}
"""The tag and form of each kind of GeneralName that is an IA5String."""
_IP_ADDRESS = 7
_USAGES = {
    "digitalSignature": KeyUsage.DIGITAL_SIGNATURE,
    "nonRepudiation": KeyUsage.NON_REPUDIATION,
    "contentCommitment": KeyUsage.NON_REPUDIATION,
    "keyEncipherment": KeyUsage.KEY_ENCIPHERMENT,
    "dataEncipherment": KeyUsage.DATA_ENCIPHERMENT,
    "keyAgreement": KeyUsage.KEY_AGREEMENT,
    "keyCertSign": KeyUsage.KEY_CERT_SIGN,
    "cRLSign": KeyUsage.CRL_SIGN,
    "encipherOnly": KeyUsage.ENCIPHER_ONLY,
    "decipherOnly": KeyUsage.DECIPHER_ONLY,
}
_PURPOSES = {
    name: f"1.3.6.1.5.5.7.3.{arc}"
    for name, arc in {
        "serverAuth": 1,
        "clientAuth": 2,
        "codeSigning": 3,
        "emailProtection": 4,
        "timeStamping": 8,
        "OCSPSigning": 9,
        "documentSigning": 36,
    }.items()
}


def requested_extensions(
    names: Sequence[str], usages: Sequence[str], purposes: Sequence[str]
) -> list[Extension]:
    extensions = []
    if found := _each(_general_name, names, "subject_alt_names"):
        extensions.append(Extension(oids.SUBJECT_ALT_NAME, der.sequence(*found)))
    if bits := _each(lambda text: _named(_USAGES, text), usages, "key_usage"):
        # DER leaves out the zero bits at the end of a list of named bits.
        size = max(bits) // 8 + 1
        value = sum(1 << (8 * size - 1 - bit) for bit in bits).to_bytes(size)
        extensions.append(Extension(oids.KEY_USAGE, der.bit_string(value, 7 - max(bits) % 8), critical=True))
    if found := _each(_purpose, purposes, "extended_key_usage"):
        # RFC 3161, 2.3.
        critical = found == [der.oid(_PURPOSES["timeStamping"])]
        extensions.append(Extension(oids.EXTENDED_KEY_USAGE, der.sequence(*found), critical))
    return extensions


def _each(read: Callable[[str], T], texts: Sequence[str], field: str) -> list[T]:
    with blame(field):
        if len(texts) > MAX_VALUES or any(len(text) > _MAX_LENGTH for text in texts):
            raise BadInput(
                "TOO_LARGE",
                tr(
                    "An extension may have {limit} values of {max_length:,} characters each.",
                    limit=MAX_VALUES,
                    max_length=_MAX_LENGTH,
                ),
            )
        return list(dict.fromkeys(read(text.strip()) for text in texts))


def _general_name(text: str) -> bytes:
    kind, _, value = map(str.strip, text.partition(":"))
    if kind.lower() in _TEXT_NAMES:
        tag, form = _TEXT_NAMES[kind.lower()]
        if form.fullmatch(value):
            return der.tlv(der.context_primitive(tag), value.encode())
    elif kind.lower() == "ip" and "%" not in value:
        with suppress(ValueError):
            return der.tlv(der.context_primitive(_IP_ADDRESS), ip_address(value).packed)
    raise BadInput(
        "FIELD_INVALID",
        tr(
            "{text!r} is no alternative name. "
            "Write one DNS:NAME, email:ADDRESS, IP:ADDRESS or URI:ADDRESS at a time, in ASCII. "
            "A Japanese domain goes in its xn-- form.",
            text=text,
        ),
    )


def _purpose(text: str) -> bytes:
    return der.oid(text if text[:1].isdigit() else _named(_PURPOSES, text))


def _named(known: dict[str, T], text: str) -> T:
    """`cert show` prints usages as separate words, so neither case nor separators count."""
    wanted = re.sub(r"[ _-]", "", text).lower()
    for name, value in known.items():
        if name.lower() == wanted:
            return value
    raise BadInput(
        "FIELD_INVALID", tr("{text!r} is unknown. Use one of: {known}.", text=text, known=", ".join(known))
    )
