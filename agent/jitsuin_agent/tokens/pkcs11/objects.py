"""How keys and certificates are laid out as PKCS#11 objects, ours and those of other tools.

A key's private half, public half and certificate share CKA_LABEL and a CKA_ID. The certificates of its issuers
have the CKA_ID that `chain_id` gives, so that no tool takes one for the key's own.
"""

import hashlib
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pkcs11
from asn1crypto import keys
from pkcs11 import Attribute, ObjectClass

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import BadInput
from jitsuin_agent.tokens.base import TokenKey
from jitsuin_agent.tokens.certificate_fields import Field

Template = dict[Attribute, Any]

ID_PREFIX = "id:"
"""A key with no label, or with one that another key has too, is named by this and its CKA_ID in hexadecimal.

Where that ID is empty or shared too, a colon and the start of the key's fingerprint follow.
"""
CURVES = {KeyType.P256: der.oid("1.2.840.10045.3.1.7"), KeyType.P384: der.oid("1.3.132.0.34")}
PROTECTED: Template = {Attribute.PRIVATE: True, Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False}

_RSA = der.sequence(der.oid("1.2.840.113549.1.1.1"), der.null())
_EC = der.oid("1.2.840.10045.2.1")
_MAX_FOREIGN_CHAIN = 16


def read(item: Any, attribute: Attribute, default: Any = None) -> Any:
    """An attribute's value, or `default` if the token does not have it or the binding cannot read it."""
    unreadable = (pkcs11.AttributeTypeInvalid, pkcs11.AttributeSensitive, pkcs11.FunctionFailed, ValueError)
    try:
        return item[attribute]
    except unreadable:
        return default


def chain_id(spki: bytes, key_id: bytes) -> bytes:
    return b"chain:" + hashlib.sha256(spki + key_id).digest()[:14]


def _mark(private: Any) -> str:
    """The start of the fingerprint, if the private object itself shows the public half."""
    return hashlib.sha256(spki).hexdigest()[:16] if (spki := spki_of(private)) else ""


class ObjectFinder:
    """Looks objects up. With `whole`, each class is read once, so that listing keys takes linear time."""

    def __init__(self, session: Any, *, whole: bool = False) -> None:
        self._session = session
        self._whole = whole
        self._all: dict[ObjectClass, list[Any]] = {}
        self._indexes: dict[tuple[ObjectClass, Attribute], dict[object, list[Any]]] = {}

    def every(self, kind: ObjectClass) -> list[Any]:
        if kind not in self._all:
            self._all[kind] = list(self._session.get_objects({Attribute.CLASS: kind}, 100))
        return self._all[kind]

    def having(self, kind: ObjectClass, attribute: Attribute, value: object) -> list[Any]:
        if not value:
            return []
        if not self._whole:
            return list(self._session.get_objects({Attribute.CLASS: kind, attribute: value}))
        if (kind, attribute) not in self._indexes:
            index = self._indexes[kind, attribute] = defaultdict(list)
            for item in self.every(kind):
                index[read(item, attribute)].append(item)
        return self._indexes[kind, attribute][value]

    def private_keys(self, name: str) -> list[Any]:
        found = self.having(ObjectClass.PRIVATE_KEY, Attribute.LABEL, name)
        if found or not name.startswith(ID_PREFIX):
            return found
        digits, _, mark = name.removeprefix(ID_PREFIX).partition(":")
        try:
            key_id = bytes.fromhex(digits)
        except ValueError:
            return []
        if key_id:
            found = self.having(ObjectClass.PRIVATE_KEY, Attribute.ID, key_id)
        elif mark:
            found = [key for key in self.every(ObjectClass.PRIVATE_KEY) if not read(key, Attribute.ID)]
        return [key for key in found if not mark or _mark(key) == mark]

    def name_of(self, private: Any) -> str:
        label: str = read(private, Attribute.LABEL, "")
        if len(self.having(ObjectClass.PRIVATE_KEY, Attribute.LABEL, label)) == 1:
            return label
        key_id = bytes(read(private, Attribute.ID, b""))
        name = ID_PREFIX + key_id.hex()
        unique = len(self.having(ObjectClass.PRIVATE_KEY, Attribute.ID, key_id)) == 1
        return f"{name}:{mark}" if not unique and (mark := _mark(private)) else name

    def companions(self, private: Any, kind: ObjectClass) -> list[Any]:
        """The objects of `kind` with the key's CKA_ID or, failing that, its label or, lacking both, its modulus."""
        key_id, label = read(private, Attribute.ID), read(private, Attribute.LABEL)
        if not key_id and not label and (spki := spki_of(private)):
            return [item for item in self.every(kind) if spki_of(item) == spki]
        return self.having(kind, Attribute.ID, key_id) or self.having(kind, Attribute.LABEL, label)

    def public_half(self, private: Any) -> bytes:
        """The key's SubjectPublicKeyInfo, from wherever this token keeps it."""
        if spki := spki_of(private):
            return spki
        for kind in (ObjectClass.PUBLIC_KEY, ObjectClass.CERTIFICATE):
            candidates = self.companions(private, kind)
            label = read(private, Attribute.LABEL)
            for item in sorted(candidates, key=lambda item: read(item, Attribute.LABEL) != label):
                if spki := spki_of(item):
                    return spki
        return b""

    def belongings(self, private: Any, spki: bytes, kind: ObjectClass) -> list[Any]:
        """The companions that are certainly this key's, and so go when it does."""
        owned = [item for item in self.companions(private, kind) if spki and spki_of(item) == spki]
        if kind is ObjectClass.CERTIFICATE:
            owned += self.having(kind, Attribute.ID, chain_id(spki, read(private, Attribute.ID, b"")))
        return owned

    def describe(self, private: Any, name: str) -> TokenKey:
        spki, key_id = self.public_half(private), read(private, Attribute.ID, b"")
        return TokenKey(
            label=name,
            id=key_id,
            spki=spki,
            certificates=self._certificates(private, chain_id(spki, key_id)),
            can_sign=isinstance(private, pkcs11.SignMixin),
            can_decrypt=isinstance(private, pkcs11.DecryptMixin),
            always_authenticate=read(private, Attribute.ALWAYS_AUTHENTICATE, False),
            sensitive=read(private, Attribute.SENSITIVE, False),
            extractable=read(private, Attribute.EXTRACTABLE, False),
        )

    def _certificates(self, private: Any, issuers_id: bytes) -> tuple[bytes, ...]:
        own = self.companions(private, ObjectClass.CERTIFICATE)
        issuers = self.having(ObjectClass.CERTIFICATE, Attribute.ID, issuers_id) if own else []
        found = [read(item, Attribute.VALUE, b"") for item in own + issuers]
        if not issuers:
            # Other tools store issuers with no link to the key but their names.
            for certificate in found:
                issuer = Field.ISSUER.of(certificate)
                for item in self.having(ObjectClass.CERTIFICATE, Attribute.SUBJECT, issuer):
                    value = read(item, Attribute.VALUE, b"")
                    if value not in found and len(found) < _MAX_FOREIGN_CHAIN:
                        found.append(value)
        return tuple(found)


def spki_of(item: Any) -> bytes:
    """The public key in a key or certificate object, or nothing."""
    if isinstance(item, pkcs11.Certificate):
        return Field.SPKI.of(read(item, Attribute.VALUE, b""))
    key_type = read(item, Attribute.KEY_TYPE)
    if key_type == pkcs11.KeyType.RSA:
        numbers = [read(item, Attribute.MODULUS), read(item, Attribute.PUBLIC_EXPONENT)]
        if all(numbers):
            key = der.sequence(*(der.integer(int.from_bytes(number)) for number in numbers))
            return der.sequence(_RSA, der.bit_string(key))
    if key_type == pkcs11.KeyType.EC and (point := read(item, Attribute.EC_POINT)):
        curve = read(item, Attribute.EC_PARAMS, b"")
        return der.sequence(der.sequence(_EC, curve), der.bit_string(bare_point(point)))
    return b""


def bare_point(point: bytes) -> bytes:
    """The standard wraps CKA_EC_POINT in an OCTET STRING, and some tokens do not.

    Both forms start with 04, so only the length tells them apart.
    """
    if len(point) not in (65, 97, 133):
        with suppress(BadInput):
            return der.read(point).octets()
    return point


def certificate_templates(label: str, key_id: bytes, spki: bytes, chain: tuple[bytes, ...]) -> list[Template]:
    """Issuers first, so that an interrupted write never leaves a certificate without them."""
    return [
        {
            Attribute.CLASS: ObjectClass.CERTIFICATE,
            Attribute.CERTIFICATE_TYPE: pkcs11.CertificateType.X_509,
            Attribute.TOKEN: True,
            Attribute.PRIVATE: False,
            Attribute.LABEL: f"{label} issuer {depth}" if depth else label,
            Attribute.ID: chain_id(spki, key_id) if depth else key_id,
            Attribute.SUBJECT: Field.SUBJECT.of(certificate),
            Attribute.ISSUER: Field.ISSUER.of(certificate),
            Attribute.SERIAL_NUMBER: Field.SERIAL.of(certificate),
            Attribute.VALUE: certificate,
        }
        for depth, certificate in reversed(list(enumerate(chain)))
    ]


def key_templates(label: str, key_id: bytes, pkcs8: bytes, spki: bytes) -> list[Template]:
    """The public and the private object of an imported key."""
    info = keys.PrivateKeyInfo.load(pkcs8)
    secret, is_rsa = info["private_key"].parsed, info.algorithm == "rsa"

    def number(name: str) -> bytes:
        value: int = secret[name].native
        return value.to_bytes((value.bit_length() + 7) // 8)

    shared: Template = {Attribute.TOKEN: True, Attribute.LABEL: label, Attribute.ID: key_id}
    public: Template = {
        Attribute.CLASS: ObjectClass.PUBLIC_KEY,
        Attribute.PRIVATE: False,
        Attribute.VERIFY: True,
    }
    private: Template = {
        **PROTECTED,
        Attribute.CLASS: ObjectClass.PRIVATE_KEY,
        Attribute.SIGN: True,
        Attribute.DECRYPT: is_rsa,
        Attribute.UNWRAP: False,
    }
    if is_rsa:
        shared |= {
            Attribute.KEY_TYPE: pkcs11.KeyType.RSA,
            Attribute.MODULUS: number("modulus"),
            Attribute.PUBLIC_EXPONENT: number("public_exponent"),
        }
        private |= {
            Attribute.PRIVATE_EXPONENT: number("private_exponent"),
            Attribute.PRIME_1: number("prime1"),
            Attribute.PRIME_2: number("prime2"),
            Attribute.EXPONENT_1: number("exponent1"),
            Attribute.EXPONENT_2: number("exponent2"),
            Attribute.COEFFICIENT: number("coefficient"),
        }
    else:
        algorithm, point = der.read(spki).members()
        shared |= {Attribute.KEY_TYPE: pkcs11.KeyType.EC, Attribute.EC_PARAMS: algorithm.members()[1].raw}
        public[Attribute.EC_POINT] = der.octet_string(point.bits())
        private[Attribute.VALUE] = secret["private_key"].contents
    return [shared | public, shared | private]
