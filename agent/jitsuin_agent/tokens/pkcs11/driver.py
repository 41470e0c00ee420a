"""The calls that a worker makes into a PKCS#11 module. Every mechanism and parameter is named."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pkcs11
from pkcs11 import MGF, Attribute, Mechanism, MechanismFlag, ObjectClass, TokenFlag

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import (
    AgentError,
    AlreadyExists,
    BadInput,
    NotFound,
    Unavailable,
    Unsuitable,
)
from jitsuin_agent.tokens.base import TokenKey
from jitsuin_agent.tokens.digest_info import digest_info_prefix
from jitsuin_agent.tokens.pkcs11 import failures, objects
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.login_state import LoginState
from jitsuin_agent.tokens.pkcs11.objects import ObjectFinder
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter

_TURN_SECONDS = 0.15


class Driver:
    """One session on one token. After an `Unavailable` or a `PinError` the agent replaces the whole process."""

    def __init__(self) -> None:
        self._library: Any = None
        self._token: Any = None
        self._writable = True
        self._session: Any = None
        self._login: LoginState
        self._handles: dict[tuple[str, bytes], Any] = {}

    def ready(self) -> None:
        """Answered once the worker has started."""

    def open(self, config: Pkcs11Config) -> None:
        try:
            self._library = pkcs11.lib(config.module)
        except (pkcs11.PKCS11Error, OSError) as error:
            raise Unavailable(
                "TOKEN_MODULE",
                f"The module cannot be loaded ({failures.name(error)}). Check `module` in the settings.",
            ) from None
        with self._translated():
            present = []
            for slot in self._library.get_slots(token_present=True):
                with suppress(pkcs11.TokenNotPresent, pkcs11.TokenNotRecognised):
                    present.append(_token_in(slot))
        self._token = _choose(
            [token for token in present if token.flags & TokenFlag.TOKEN_INITIALIZED], config
        )
        # A trial session, so that a token that gives none is found out before any PIN is at stake.
        # Some HSMs refuse read-only sessions, and a write-protected token refuses the others.
        self._writable = not self._token.flags & TokenFlag.WRITE_PROTECTED
        with self._translated():
            try:
                self._token.open(rw=self._writable).close()
            except pkcs11.TokenWriteProtected:
                self._writable = False
                self._token.open(rw=False).close()

    def pin_counter(self) -> PinCounter:
        with self._translated():
            return self._counter()

    def login(self, pin: str) -> None:
        with self._translated():
            self._session = self._token.open(rw=self._writable, user_pin=pin)
        self._login = LoginState(self._library.so, self._session.handle)

    def ping(self) -> None:
        """Keep the session alive, and fail if it, its login or the token is gone."""
        with self._translated():
            _token_in(self._token.slot)
            list(self._session.get_objects({Attribute.CLASS: ObjectClass.HW_FEATURE}))
        self._require_login()

    def close(self) -> None:
        # Finalising closes the session. C_Logout would end other workers' logins on some devices.
        if self._library:
            with suppress(pkcs11.PKCS11Error):
                self._library.finalize()

    def keys(self) -> list[TokenKey]:
        with self._translated():
            finder = ObjectFinder(self._session, whole=True)
            return [
                finder.describe(key, finder.name_of(key)) for key in finder.every(ObjectClass.PRIVATE_KEY)
            ]

    def find(self, label: str) -> TokenKey | None:
        with self._translated():
            finder = ObjectFinder(self._session)
            private = self._only(finder, label)
            if private is None:
                return None
            by_id = label.startswith(objects.ID_PREFIX)
            return finder.describe(private, finder.name_of(private) if by_id else label)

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
        mechanism, parameter, prefix = _mechanism(algorithm)
        signatures, started = list[bytes](), time.monotonic()

        def take_turn(key: Any) -> None:
            # After a stale handle this runs again, and goes on where it was.
            for digest in digests[len(signatures) :]:
                signatures.append(
                    key.sign(prefix + digest, mechanism=mechanism, mechanism_param=parameter, pin=pin)
                )
                if time.monotonic() > started + _TURN_SECONDS:
                    break

        self._use(label, spki, take_turn)
        seconds = time.monotonic() - started
        if mechanism is Mechanism.ECDSA:
            return list(map(der.integer_pair, signatures)), seconds
        return signatures, seconds

    def decrypt(self, label: str, spki: bytes, ciphertext: bytes, pin: str | None = None) -> bytes | None:
        def attempt(key: Any) -> bytes | None:
            try:
                plaintext: bytes = key.decrypt(ciphertext, mechanism=Mechanism.RSA_PKCS, pin=pin)
            except failures.NOT_ABOUT_DATA:
                raise
            except pkcs11.PKCS11Error:
                # Tokens report bad padding with all sorts of codes, and none may be told from another.
                # A dead session may give the same ones, which is no verdict on the ciphertext.
                self.ping()
                return None
            return plaintext

        result: bytes | None = self._use(label, spki, attempt)
        return result

    def create(self, label: str, key_type: KeyType) -> TokenKey:
        capabilities = MechanismFlag.SIGN | MechanismFlag.VERIFY
        public: objects.Template = {Attribute.PRIVATE: False}
        if key_type.is_rsa:
            # A registry certificate arrives encrypted to its key.
            capabilities |= MechanismFlag.ENCRYPT | MechanismFlag.DECRYPT
        else:
            public[Attribute.EC_PARAMS] = objects.CURVES[key_type]
        with self._translated(), self._new_key(label) as made:
            made += self._session.generate_keypair(
                pkcs11.KeyType.RSA if key_type.is_rsa else pkcs11.KeyType.EC,
                key_type.bits if key_type.is_rsa else None,
                id=os.urandom(20),
                label=label,
                store=True,
                capabilities=capabilities,
                mechanism=Mechanism.RSA_PKCS_KEY_PAIR_GEN if key_type.is_rsa else Mechanism.EC_KEY_PAIR_GEN,
                public_template=public,
                private_template=objects.PROTECTED,
            )
            return self._protected(made[-1], label)

    def import_key(self, label: str, pkcs8: bytes, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        key_id = os.urandom(20)
        templates = objects.certificate_templates(label, key_id, spki, chain)
        with self._translated(), self._new_key(label) as made:
            for template in templates + objects.key_templates(label, key_id, pkcs8, spki):
                made.append(self._session.create_object(template))
            return self._protected(made[-1], label)

    def delete(self, label: str, spki: bytes) -> None:
        with self._translated():
            finder = ObjectFinder(self._session)
            private = self._exactly(finder, label, spki)
            public = finder.belongings(private, spki, ObjectClass.PUBLIC_KEY)
            for item in (private, *public, *finder.belongings(private, spki, ObjectClass.CERTIFICATE)):
                item.destroy()

    def store_chain(self, label: str, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        with self._translated():
            finder = ObjectFinder(self._session)
            private = self._exactly(finder, label, spki)
            outdated = finder.belongings(private, spki, ObjectClass.CERTIFICATE)
            names = objects.read(private, Attribute.LABEL, ""), objects.read(private, Attribute.ID, b"")
            with _undone_on_failure() as made:
                for template in objects.certificate_templates(*names, spki, chain):
                    made.append(self._session.create_object(template))
            for item in outdated:
                item.destroy()
            return finder.describe(private, label)

    def _use(self, label: str, spki: bytes, operation: Callable[[Any], Any]) -> Any:
        with self._translated():
            if (label, spki) in self._handles:
                # A stale handle fails the operation's first step, before any PIN is sent.
                with suppress(*failures.STALE_HANDLE):
                    return operation(self._handles[label, spki])
            private = self._handles[label, spki] = self._exactly(ObjectFinder(self._session), label, spki)
            return operation(private)

    def _only(self, finder: ObjectFinder, label: str) -> Any:
        found = finder.private_keys(label)
        if len(found) > 1:
            names = ", ".join(finder.name_of(key) for key in found)
            raise BadInput("KEY_AMBIGUOUS", f"Several keys are labelled {label!r}. Name one of: {names}.")
        if not found:
            self._require_login()
        return found[0] if found else None

    def _exactly(self, finder: ObjectFinder, label: str, spki: bytes) -> Any:
        private = self._only(finder, label)
        if private is None:
            raise NotFound("KEY_NOT_FOUND", f"The key {label!r} is no longer on the token.", field="key")
        if finder.public_half(private) != spki:
            raise Unsuitable("KEY_CHANGED", f"Another key has taken the label {label!r}.", field="key")
        return private

    def _require_login(self) -> None:
        """A session that was logged out gives no error: it just finds no private key."""
        if self._login.is_lost():
            raise Unavailable("TOKEN_GONE", "The token has logged the session out.")

    @contextmanager
    def _new_key(self, label: str) -> Iterator[list[Any]]:
        taken = AlreadyExists(
            "KEY_EXISTS", f"A key named {label!r} exists. Choose another name.", field="name"
        )
        if ObjectFinder(self._session).private_keys(label):
            raise taken
        with _undone_on_failure() as made:
            yield made
            # Another agent may have made the same name meanwhile.
            if len(ObjectFinder(self._session).private_keys(label)) > 1:
                raise taken

    def _protected(self, private: Any, label: str) -> TokenKey:
        key = ObjectFinder(self._session).describe(private, label)
        if key.extractable or not key.sensitive:
            raise Unsuitable("TOKEN_CANNOT", "The token made the key exportable, so it was removed again.")
        return key

    def _counter(self) -> PinCounter:
        flags = _token_in(self._token.slot).flags
        if flags & TokenFlag.USER_PIN_LOCKED:
            return PinCounter.BLOCKED
        if flags & TokenFlag.USER_PIN_FINAL_TRY:
            return PinCounter.LAST_TRY
        return PinCounter.LOW if flags & TokenFlag.USER_PIN_COUNT_LOW else PinCounter.FULL

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except pkcs11.PKCS11Error as error:
            counter = None
            if isinstance(error, failures.WRONG_PIN):
                with suppress(pkcs11.PKCS11Error):
                    counter = self._counter()
            raise failures.translate(error, counter) from None


def _mechanism(algorithm: SignatureAlgorithm) -> tuple[Mechanism, Any, bytes]:
    """With its parameter, and what goes before the digest."""
    hash_ = algorithm.hash
    if algorithm.scheme is Scheme.RSA_PKCS1:
        return Mechanism.RSA_PKCS, None, digest_info_prefix(hash_)
    if algorithm.scheme is Scheme.RSA_PSS:
        return Mechanism.RSA_PKCS_PSS, (Mechanism[hash_.name], MGF[hash_.name], hash_.size), b""
    return Mechanism.ECDSA, None, b""


def _token_in(slot: Any) -> Any:
    """SoftHSM gives CKR_GENERAL_ERROR for the moment in which another process's login rewrites the token."""
    for pause in (0.01, 0.05, 0.25):
        with suppress(pkcs11.GeneralError):
            return slot.get_token()
        time.sleep(pause)
    return slot.get_token()


def _choose(present: list[Any], config: Pkcs11Config) -> Any:
    def serial(token: Any) -> str:
        return str(token.serial.strip(b"\0 ").decode(errors="replace"))

    matching = [
        token
        for token in present
        if config.label in ("", token.label) and config.serial in ("", serial(token))
    ]
    if len(matching) == 1:
        return matching[0]
    seen = ", ".join(f"{token.label!r} (serial {serial(token)})" for token in matching or present) or "none"
    if matching:
        raise Unavailable("TOKEN_AMBIGUOUS", f"Several tokens match: {seen}. Set `serial` in the settings.")
    wanted = config.serial or config.label
    raise Unavailable("TOKEN_ABSENT", f"The module has no token {wanted!r}. Tokens present: {seen}.")


@contextmanager
def _undone_on_failure() -> Iterator[list[Any]]:
    made: list[Any] = []
    try:
        yield made
    except (pkcs11.PKCS11Error, AgentError):
        for item in reversed(made):
            with suppress(pkcs11.PKCS11Error):
                item.destroy()
        raise
