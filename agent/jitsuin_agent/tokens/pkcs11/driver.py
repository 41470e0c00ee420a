"""The calls that a worker makes into a PKCS#11 module. Every mechanism and parameter is named."""

import os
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
    PinError,
    Unavailable,
    Unsuitable,
)
from jitsuin_agent.tokens.base import TokenKey
from jitsuin_agent.tokens.digest_info import digest_info
from jitsuin_agent.tokens.pkcs11 import objects
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.objects import Shelf
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter

_WRONG_PIN = (pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange)
_UNUSABLE_PIN = (pkcs11.PinExpired, pkcs11.UserPinNotInitialized)
_STALE_HANDLE = (pkcs11.ObjectHandleInvalid, pkcs11.KeyHandleInvalid)
_GONE = (
    *_STALE_HANDLE,
    pkcs11.DeviceRemoved,
    pkcs11.SessionClosed,
    pkcs11.SessionCount,
    pkcs11.SessionHandleInvalid,
    pkcs11.SlotIDInvalid,
    pkcs11.TokenNotPresent,
)
_CANNOT = (
    pkcs11.AttributeReadOnly,
    pkcs11.AttributeTypeInvalid,
    pkcs11.AttributeValueInvalid,
    pkcs11.DomainParamsInvalid,
    pkcs11.FunctionNotSupported,
    pkcs11.FunctionRejected,
    pkcs11.KeySizeRange,
    pkcs11.KeyTypeInconsistent,
    pkcs11.MechanismInvalid,
    pkcs11.MechanismParamInvalid,
    pkcs11.SessionReadOnly,
    pkcs11.TemplateIncomplete,
    pkcs11.TemplateInconsistent,
    pkcs11.TokenWriteProtected,
)


class Driver:
    """One session on one token. After an `Unavailable` or a `PinError` the agent replaces the whole process."""

    def __init__(self) -> None:
        self._library: Any = None
        self._token: Any = None
        self._session: Any = None
        self._handles: dict[tuple[str, bytes], Any] = {}

    def open(self, config: Pkcs11Config) -> None:
        try:
            self._library = pkcs11.lib(config.module)
        except (pkcs11.PKCS11Error, OSError) as error:
            raise Unavailable(
                "TOKEN_MODULE",
                f"The module cannot be loaded ({_name(error)}). Check `module` in the settings.",
            ) from None
        with self._translated():
            present = []
            for slot in self._library.get_slots(token_present=True):
                with suppress(pkcs11.TokenNotPresent, pkcs11.TokenNotRecognised):
                    present.append(slot.get_token())
        self._token = _choose(
            [token for token in present if token.flags & TokenFlag.TOKEN_INITIALIZED], config
        )

    def pin_counter(self) -> PinCounter:
        with self._translated():
            return self._counter()

    def login(self, pin: str) -> None:
        # Some HSMs refuse read-only sessions, and a write-protected token refuses the others.
        writable = not self._token.flags & TokenFlag.WRITE_PROTECTED
        with self._translated():
            try:
                self._session = self._token.open(rw=writable, user_pin=pin)
            except pkcs11.TokenWriteProtected:
                self._session = self._token.open(rw=False, user_pin=pin)

    def ping(self) -> None:
        """Keep the session alive, and fail if it or the token is gone."""
        with self._translated():
            self._token.slot.get_token()
            list(self._session.get_objects({Attribute.CLASS: ObjectClass.HW_FEATURE}))

    def close(self) -> None:
        # Finalising closes the session. C_Logout would end other workers' logins on some devices.
        if self._library:
            with suppress(pkcs11.PKCS11Error):
                self._library.finalize()

    def keys(self) -> list[TokenKey]:
        with self._translated():
            shelf = Shelf(self._session, whole=True)
            return [shelf.describe(key, shelf.name_of(key)) for key in shelf.every(ObjectClass.PRIVATE_KEY)]

    def find(self, label: str) -> TokenKey | None:
        with self._translated():
            shelf = Shelf(self._session)
            private = _only(shelf, label)
            if private is None:
                return None
            by_id = label.startswith(objects.ID_PREFIX)
            return shelf.describe(private, shelf.name_of(private) if by_id else label)

    def sign(
        self, label: str, spki: bytes, digest: Digest, algorithm: SignatureAlgorithm, pin: str | None = None
    ) -> bytes:
        data, parameter = digest.value, None
        if algorithm.scheme is Scheme.RSA_PKCS1:
            mechanism, data = Mechanism.RSA_PKCS, digest_info(digest)
        elif algorithm.scheme is Scheme.RSA_PSS:
            name = algorithm.hash.name
            mechanism, parameter = Mechanism.RSA_PKCS_PSS, (Mechanism[name], MGF[name], algorithm.hash.size)
        else:
            mechanism = Mechanism.ECDSA
        signature: bytes = self._use(
            label, spki, lambda key: key.sign(data, mechanism=mechanism, mechanism_param=parameter, pin=pin)
        )
        if mechanism is not Mechanism.ECDSA:
            return signature
        half = len(signature) // 2
        return der.sequence(
            *(der.integer(int.from_bytes(part)) for part in (signature[:half], signature[half:]))
        )

    def decrypt(self, label: str, spki: bytes, ciphertext: bytes, pin: str | None = None) -> bytes | None:
        def attempt(key: Any) -> bytes | None:
            try:
                plaintext: bytes = key.decrypt(ciphertext, mechanism=Mechanism.RSA_PKCS, pin=pin)
            except (*_WRONG_PIN, *_UNUSABLE_PIN, *_GONE, *_CANNOT, pkcs11.PinLocked, pkcs11.UserNotLoggedIn):
                raise
            except pkcs11.PKCS11Error:
                # Tokens report bad padding with all sorts of codes, and none may be told from another.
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
            shelf = Shelf(self._session)
            private = _exactly(shelf, label, spki)
            public = shelf.belongings(private, spki, ObjectClass.PUBLIC_KEY)
            for item in (private, *public, *shelf.belongings(private, spki, ObjectClass.CERTIFICATE)):
                item.destroy()

    def store_chain(self, label: str, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        with self._translated():
            shelf = Shelf(self._session)
            private = _exactly(shelf, label, spki)
            outdated = shelf.belongings(private, spki, ObjectClass.CERTIFICATE)
            names = objects.read(private, Attribute.LABEL, ""), objects.read(private, Attribute.ID, b"")
            with _undone_on_failure() as made:
                for template in objects.certificate_templates(*names, spki, chain):
                    made.append(self._session.create_object(template))
            for item in outdated:
                item.destroy()
            return shelf.describe(private, label)

    def _use(self, label: str, spki: bytes, operation: Callable[[Any], Any]) -> Any:
        with self._translated():
            if (label, spki) in self._handles:
                # A stale handle fails the operation's first step, before any PIN is sent.
                with suppress(*_STALE_HANDLE):
                    return operation(self._handles[label, spki])
            private = self._handles[label, spki] = _exactly(Shelf(self._session), label, spki)
            return operation(private)

    @contextmanager
    def _new_key(self, label: str) -> Iterator[list[Any]]:
        taken = AlreadyExists(
            "KEY_EXISTS", f"A key named {label!r} exists. Choose another name.", field="name"
        )
        if Shelf(self._session).private_keys(label):
            raise taken
        with _undone_on_failure() as made:
            yield made
            # Another agent may have made the same name meanwhile.
            if len(Shelf(self._session).private_keys(label)) > 1:
                raise taken

    def _protected(self, private: Any, label: str) -> TokenKey:
        key = Shelf(self._session).describe(private, label)
        if key.extractable or not key.sensitive:
            raise Unsuitable("TOKEN_CANNOT", "The token made the key exportable, so it was removed again.")
        return key

    def _counter(self) -> PinCounter:
        flags = self._token.slot.get_token().flags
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
            raise self._translate(error) from None

    def _translate(self, error: pkcs11.PKCS11Error) -> AgentError:
        if isinstance(error, _WRONG_PIN):
            tries = None
            with suppress(pkcs11.PKCS11Error):
                tries = {PinCounter.BLOCKED: 0, PinCounter.LAST_TRY: 1}.get(self._counter())
            return PinError("PIN_INCORRECT", "The token rejected the PIN.", field="pin", pin_tries_left=tries)
        if isinstance(error, pkcs11.PinLocked):
            return PinCounter.blocked()
        if isinstance(error, _UNUSABLE_PIN):
            return PinError("PIN_EXPIRED", "The token's PIN has expired or was never set. Set a new one.")
        if isinstance(error, _CANNOT):
            return Unsuitable("TOKEN_CANNOT", f"The token does not allow this ({_name(error)}).")
        if isinstance(error, _GONE):
            return Unavailable("TOKEN_GONE", f"The token or its session is not there ({_name(error)}).")
        return Unavailable("TOKEN_FAULT", f"The token failed ({_name(error)}).")


def _name(error: Exception) -> str:
    return str(error) or type(error).__name__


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


def _only(shelf: Shelf, label: str) -> Any:
    found = shelf.private_keys(label)
    if len(found) > 1:
        names = ", ".join(shelf.name_of(key) for key in found)
        raise BadInput("KEY_AMBIGUOUS", f"Several keys are labelled {label!r}. Name one of: {names}.")
    return found[0] if found else None


def _exactly(shelf: Shelf, label: str, spki: bytes) -> Any:
    private = _only(shelf, label)
    if private is None:
        raise NotFound("KEY_NOT_FOUND", f"The key {label!r} is no longer on the token.", field="key")
    if shelf.public_half(private) != spki:
        raise Unsuitable("KEY_CHANGED", f"Another key has taken the label {label!r}.", field="key")
    return private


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
