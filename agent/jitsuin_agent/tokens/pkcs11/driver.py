"""The calls that a worker makes into a PKCS#11 module. Every mechanism and parameter is named."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pkcs11
from pkcs11 import Attribute, Mechanism, ObjectClass

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, KeyType, SignatureAlgorithm
from jitsuin_agent.errors import (
    AlreadyExists,
    BadInput,
    NotFound,
    Unsuitable,
)
from jitsuin_agent.tokens.base import COPY_MARK, TokenKey
from jitsuin_agent.tokens.pkcs11 import failures, mechanisms, objects
from jitsuin_agent.tokens.pkcs11.chains import Chain
from jitsuin_agent.tokens.pkcs11.changes import View
from jitsuin_agent.tokens.pkcs11.generating import generate_key_pair
from jitsuin_agent.tokens.pkcs11.importing import ImportedKey
from jitsuin_agent.tokens.pkcs11.login import LoginDriver
from jitsuin_agent.tokens.pkcs11.mechanisms import MechanismList
from jitsuin_agent.tokens.pkcs11.objects import ObjectFinder, read, undone_on_failure

_TURN_SECONDS = 0.15


class Driver(LoginDriver):
    """The work on keys, in the session that `LoginDriver` keeps."""

    def keys(self) -> list[TokenKey]:
        with self._translated():
            finder = ObjectFinder(self._session, whole=True)
            return [
                self._describe(finder, key, finder.name_of(key))
                for key in finder.every(ObjectClass.PRIVATE_KEY)
            ]

    def find(self, label: str) -> TokenKey | None:
        with self._translated():
            finder = self._finder()
            private = self._only(finder, label)
            if private is None:
                return None
            by_id = label.startswith(objects.ID_PREFIX)
            return self._describe(finder, private, finder.name_of(private) if by_id else label)

    def view(self, label: str) -> View:
        """What this process sees under a label that has changed, to compare with what another sees."""
        self._handles.clear()
        with self._translated():
            finder = self._finder()
            found = [self._describe(finder, private, label) for private in finder.private_keys(label)]
        self._require_login()
        return View.of(found)

    def sign(
        self, label: str, spki: bytes, digest: Digest, algorithm: SignatureAlgorithm, pin: str | None = None
    ) -> bytes:
        return self.sign_some(label, spki, algorithm, [digest.value], pin)[0][0]

    def sign_some(
        self,
        label: str,
        spki: bytes,
        algorithm: SignatureAlgorithm,
        digests: list[bytes],
        pin: str | None = None,
    ) -> tuple[list[bytes], float]:
        """Sign one digest after another for a short turn, and say how many seconds that took."""
        mechanism, parameter, prefix = mechanisms.for_signing(algorithm)
        signatures, started = list[bytes](), time.monotonic()

        def take_turn(key: Any) -> None:
            # After a stale handle this runs again, and goes on where it was.
            for digest in digests[len(signatures) :]:
                signatures.append(
                    key.sign(prefix + digest, mechanism=mechanism, mechanism_param=parameter, pin=pin)
                )
                if time.monotonic() > started + _TURN_SECONDS:
                    break

        self._use(
            label,
            spki,
            take_turn,
            tr("The token does not allow this key to sign with {algorithm}.", algorithm=algorithm),
            pin,
        )
        seconds = time.monotonic() - started
        if mechanism is Mechanism.ECDSA:
            return list(map(der.integer_pair, signatures)), seconds
        return signatures, seconds

    def decrypt(self, label: str, spki: bytes, ciphertext: bytes, pin: str | None = None) -> bytes | None:
        def attempt(key: Any) -> bytes | None:
            try:
                plaintext: bytes = key.decrypt(ciphertext, mechanism=Mechanism.RSA_PKCS, pin=pin)
            except pkcs11.PKCS11Error as error:
                if not failures.may_be_about_data(error):
                    raise
                # A dead session may give the same values as bad padding, which is no verdict on the ciphertext.
                self.ping()
                return None
            return plaintext

        result: bytes | None = self._use(
            label, spki, attempt, tr("The token does not allow this key to decrypt."), pin
        )
        return result

    def create(self, label: str, key_type: KeyType) -> TokenKey:
        with (
            self._translated(
                tr("The token does not allow creating {key_type} keys.", key_type=key_type.value)
            ),
            self._new_key(label, key_type) as made,
        ):
            made += generate_key_pair(self._session, self._finder(), label, key_type)
            return self._protected(made[-1], label)

    def import_key(self, label: str, pkcs8: bytes, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        imported = ImportedKey(label, os.urandom(15) + COPY_MARK, pkcs8, spki)
        with self._translated(tr("The token does not allow importing this key.")):
            with self._new_key(label, imported.type) as made:
                # The private half goes first, as some tokens make the public one from it and take no other.
                private = imported.create_private(self._session, MechanismList.read(self._token.slot))
                made.append(private)
                finder = self._finder()
                if not finder.belongings(private, spki, ObjectClass.PUBLIC_KEY):
                    with failures.unless_declined() as declined:
                        made.append(self._session.create_object(imported.public))
                    if declined and finder.public_half(private) != spki:
                        raise declined[0]
                self._protected(private, label)
                if chain:
                    Chain(self._config, finder, private, spki).store(chain)
            return self._describe(finder, private, label)

    def delete(self, label: str, spki: bytes) -> None:
        with self._translated(tr("The token does not allow deleting this key.")):
            finder = ObjectFinder(self._session)
            Chain(self._config, finder, self._exactly(finder, label, spki), spki).delete_with_key()

    def store_chain(self, label: str, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        with self._translated(tr("The token does not allow storing these certificates.")):
            finder = ObjectFinder(self._session)
            private = self._exactly(finder, label, spki)
            Chain(self._config, finder, private, spki).store(chain)
            return self._describe(finder, private, label)

    def _describe(self, finder: ObjectFinder, private: Any, name: str) -> TokenKey:
        spki = finder.public_half(private)
        certificates, in_home = Chain(self._config, finder, private, spki).load()
        return TokenKey(
            label=name,
            id=read(private, Attribute.ID, b""),
            spki=spki,
            certificates=certificates,
            certificates_in_home=in_home,
            can_sign=isinstance(private, pkcs11.SignMixin),
            can_decrypt=isinstance(private, pkcs11.DecryptMixin),
            always_authenticate=read(private, Attribute.ALWAYS_AUTHENTICATE, False),
            sensitive=read(private, Attribute.SENSITIVE, False),
            extractable=read(private, Attribute.EXTRACTABLE, False),
        )

    def _use(
        self, label: str, spki: bytes, operation: Callable[[Any], Any], if_refused: str, pin: str | None
    ) -> Any:
        def attempt() -> Any:
            if (label, spki) in self._handles:
                # A stale handle fails the operation's first step, before any PIN is sent.
                with suppress(*failures.STALE_HANDLE):
                    return operation(self._handles[label, spki])
            private = self._handles[label, spki] = self._exactly(self._finder(), label, spki)
            return operation(private)

        with self._translated(if_refused, sends_pin=pin is not None):
            try:
                return attempt()
            except pkcs11.PKCS11Error as error:
                if pin is not None or not failures.is_vendor_defined(error):
                    raise
            # Only a second try tells whether a vendor's own value is a lasting one.
            self.ping()
            return attempt()

    def _only(self, finder: ObjectFinder, label: str) -> Any:
        found = finder.private_keys(label)
        if len(found) > 1:
            names = ", ".join(finder.name_of(key) for key in found)
            raise BadInput(
                "KEY_AMBIGUOUS",
                tr("Several keys are labelled {label!r}. Name one of: {names}.", label=label, names=names),
            )
        if not found:
            self._require_login()
        return found[0] if found else None

    def _exactly(self, finder: ObjectFinder, label: str, spki: bytes) -> Any:
        private = self._only(finder, label)
        if private is None:
            raise NotFound(
                "KEY_NOT_FOUND", tr("The key {label!r} is no longer on the token.", label=label), field="key"
            )
        if finder.public_half(private) != spki:
            raise Unsuitable(
                "KEY_CHANGED", tr("Another key has taken the label {label!r}.", label=label), field="key"
            )
        return private

    @contextmanager
    def _new_key(self, label: str, key_type: KeyType | None) -> Iterator[list[Any]]:
        taken = AlreadyExists(
            "KEY_EXISTS", tr("A key named {label!r} exists. Choose another name.", label=label), field="name"
        )
        if ObjectFinder(self._session).private_keys(label):
            raise taken
        if key_type:
            MechanismList.read(self._token.slot).require_signing(key_type)
        with undone_on_failure() as made:
            yield made
            # Another agent may have made the same name meanwhile.
            if len(ObjectFinder(self._session).private_keys(label)) > 1:
                raise taken

    def _protected(self, private: Any, label: str) -> TokenKey:
        key = self._describe(self._finder(), private, label)
        if key.extractable or not key.sensitive:
            raise Unsuitable(
                "TOKEN_CANNOT", tr("The token made the key exportable, so it was removed again.")
            )
        return key
