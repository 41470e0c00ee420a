"""How keys and certificates are laid out as PKCS#11 objects, ours and those of other tools.

A key's private half, public half and certificate share CKA_LABEL and a CKA_ID. For issuers, see `chains`.
"""

import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from typing import Any

import pkcs11
from pkcs11 import Attribute, ObjectClass

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.tokens.certificate_fields import Field
from jitsuin_agent.tokens.pkcs11 import failures

Template = dict[Attribute, Any]

ID_PREFIX = "id:"
"""A key with no label, or with one that another key has too, is named by this and its CKA_ID in hexadecimal.

Where that ID is empty or shared too, a colon and the start of the key's fingerprint follow.
"""
CURVES = {KeyType.P256: der.oid("1.2.840.10045.3.1.7"), KeyType.P384: der.oid("1.3.132.0.34")}
PROTECTED: Template = {Attribute.PRIVATE: True, Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False}

_RSA = der.sequence(der.oid("1.2.840.113549.1.1.1"), der.null())
_EC = der.oid("1.2.840.10045.2.1")
_PADDING = "\0 "


def read(item: Any, attribute: Attribute, default: Any = None) -> Any:
    """An attribute's value, or `default` if the token does not have it or the binding cannot read it."""
    unreadable = (pkcs11.AttributeTypeInvalid, pkcs11.AttributeSensitive, pkcs11.FunctionFailed, ValueError)
    try:
        return item[attribute]
    except unreadable:
        return default


def _bare_label(item: Any) -> str:
    """Some tools pad a label to a fixed length, or store the NUL that ends it."""
    return str(read(item, Attribute.LABEL, "").rstrip(_PADDING))


def _mark(private: Any) -> str:
    """The start of the fingerprint, if the private object itself shows the public half."""
    return hashlib.sha256(spki).hexdigest()[:16] if (spki := spki_of(private)) else ""


class ObjectFinder:
    """Looks objects up. With `whole`, each class is read once, so that listing keys takes linear time."""

    def __init__(self, session: Any, *, whole: bool = False, scan_seconds: float = math.inf) -> None:
        self.session = session
        self._whole = whole
        self._scan_seconds = scan_seconds
        self._all: dict[ObjectClass, list[Any]] = {}
        self._indexes: dict[tuple[ObjectClass, Attribute], dict[object, list[Any]]] = {}

    def every(self, kind: ObjectClass) -> list[Any]:
        if kind not in self._all:
            self._all[kind] = self._search(kind, {})
        return self._all[kind]

    def having(self, kind: ObjectClass, attribute: Attribute, value: object) -> list[Any]:
        if not value:
            return []
        if not self._whole:
            return self._search(kind, {attribute: value})
        if (kind, attribute) not in self._indexes:
            index = self._indexes[kind, attribute] = defaultdict(list)
            for item in self.every(kind):
                index[read(item, attribute)].append(item)
        return self._indexes[kind, attribute][value]

    def private_keys(self, name: str) -> list[Any]:
        found = self.having(ObjectClass.PRIVATE_KEY, Attribute.LABEL, name)
        if found or not name.startswith(ID_PREFIX):
            return found or self._padded(name)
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
            bare = label.rstrip(_PADDING)
            if bare == label or (
                bare and [key.handle for key in self.private_keys(bare)] == [private.handle]
            ):
                return bare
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

    def public_half(self, private: Any, *, in_certificate: bool = True) -> bytes:
        """The key's SubjectPublicKeyInfo, from wherever this token keeps it."""
        if spki := spki_of(private):
            return spki
        for kind in (ObjectClass.PUBLIC_KEY, ObjectClass.CERTIFICATE)[: 2 if in_certificate else 1]:
            candidates = self.companions(private, kind)
            label = read(private, Attribute.LABEL)
            for item in sorted(candidates, key=lambda item: read(item, Attribute.LABEL) != label):
                if spki := spki_of(item):
                    return spki
        return b""

    def belongings(self, private: Any, spki: bytes, kind: ObjectClass) -> list[Any]:
        """The companions that are certainly this key's, and so go when it does."""
        return [item for item in self.companions(private, kind) if spki and spki_of(item) == spki]

    def _search(self, kind: ObjectClass, attributes: Template) -> list[Any]:
        try:
            return list(self.session.get_objects({Attribute.CLASS: kind, **attributes}, 100))
        except pkcs11.PKCS11Error as error:
            # A token that has no objects of a class may refuse to look for them.
            if kind is ObjectClass.PRIVATE_KEY or not failures.is_refusal(error):
                raise
            return []

    @cached_property
    def _by_bare_label(self) -> dict[str, list[Any]]:
        index = defaultdict(list)
        for private in self.every(ObjectClass.PRIVATE_KEY):
            index[_bare_label(private)].append(private)
        return index

    def _padded(self, label: str) -> list[Any]:
        """A token searches only for exact values, so this goes through its keys, for `scan_seconds` at most."""
        if self._whole:
            return self._by_bare_label[label]
        found, deadline = [], time.monotonic() + self._scan_seconds
        with closing(self.session.get_objects({Attribute.CLASS: ObjectClass.PRIVATE_KEY})) as private_keys:
            for private in private_keys:
                if label and _bare_label(private) == label:
                    found.append(private)
                if time.monotonic() > deadline:
                    break
        return found


@contextmanager
def undone_on_failure() -> Iterator[list[Any]]:
    """A list for new objects, which are destroyed again if the block fails."""
    made: list[Any] = []
    try:
        yield made
    except (pkcs11.PKCS11Error, AgentError):
        for item in reversed(made):
            with suppress(pkcs11.PKCS11Error):
                item.destroy()
        raise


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
