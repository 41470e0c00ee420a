"""The calls that a worker makes into a PKCS#11 module. Every mechanism and parameter is named."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pkcs11
from pkcs11 import Attribute, Mechanism, MechanismFlag, ObjectClass, TokenFlag

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, KeyType, SignatureAlgorithm
from jitsuin_agent.errors import (
    AgentError,
    AlreadyExists,
    BadInput,
    NotFound,
    Unavailable,
    Unsuitable,
)
from jitsuin_agent.tokens.base import COPY_MARK, Abilities, TokenKey
from jitsuin_agent.tokens.pkcs11 import failures, mechanisms, objects
from jitsuin_agent.tokens.pkcs11.chains import Chain
from jitsuin_agent.tokens.pkcs11.changes import View
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.importing import ImportedKey
from jitsuin_agent.tokens.pkcs11.mechanisms import MechanismList
from jitsuin_agent.tokens.pkcs11.module import Module, token_in
from jitsuin_agent.tokens.pkcs11.objects import ObjectFinder, read, undone_on_failure
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter

_TURN_SECONDS = 0.15
_SCAN_SECONDS = 0.5
"""How long a look-up goes on searching for a padded label."""


class Driver:
    """One session on one token. After an `Unavailable` or a `PinError` the agent replaces the whole process."""

    def __init__(self) -> None:
        self._config: Pkcs11Config
        self._module: Module
        self._token: Any = None
        self._writable = True
        self._session: Any = None
        self._reports_login = False
        """A module that does not report a login just after it is taken at its word for good."""
        self._gives_random = False
        self._handles: dict[tuple[str, bytes], Any] = {}

    def ready(self) -> None:
        """Answered once the worker has started."""

    def open(self, config: Pkcs11Config) -> None:
        self._config = config
        with self._translated():
            self._module = Module(config)
        self._find_token()

    def reopen(self) -> None:
        """Initialise the module anew, so that it reads the token's objects again. It ends the login."""
        self._session = None
        self._handles.clear()
        self._module.finalize()
        self._module.initialize()
        self._find_token()

    def _find_token(self) -> None:
        with self._translated():
            self._token = self._module.find_token()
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

    def login(self, pin: str, known_good: bool) -> None:
        try:
            with self._translated():
                try:
                    session = self._token.open(rw=self._writable, user_pin=pin)
                except pkcs11.UserAlreadyLoggedIn:
                    session = self._join_login(None if known_good else pin)
        except AgentError as error:
            if not self._token.flags & TokenFlag.LOGIN_REQUIRED:
                hint = tr("The token says that it needs no PIN: if that is so, set `login = false` for it.")
            elif self._config.tpm_folder and error.reason == "TOKEN_FAULT":
                hint = tr("Its key store may have been made in another TPM, or before this one was cleared.")
            else:
                raise
            raise type(error)(
                error.reason,
                tr("{error} {hint}", error=error, hint=hint),
                field=error.field,
                pin_tries_left=error.pin_tries_left,
            ) from None
        self._adopt(session)

    def skip_login(self) -> None:
        with self._translated():
            self._adopt(self._token.open(rw=self._writable))
            wants_login = self._token.flags & TokenFlag.LOGIN_REQUIRED and not self._reports_login
            if wants_login and not self._finder().every(ObjectClass.PRIVATE_KEY):
                raise Unavailable(
                    "TOKEN_NEEDS_LOGIN",
                    tr("The token shows no key without a PIN. Remove `login = false` from the settings."),
                )

    def ping(self) -> None:
        """Keep the session alive, and fail if it, its login or the device is gone."""
        with self._translated():
            token_in(self._token.slot)
            try:
                self._finder().every(ObjectClass.HW_FEATURE)
            except pkcs11.OperationActive:
                # The module has not ended an operation that failed. The login passes to the new session.
                stuck, self._session = self._session, self._token.open(rw=self._writable)
                self._module.close_session(stuck)
                self._handles.clear()
            # A module can answer all else from memory.
            if self._gives_random:
                self._session.generate_random(64)
        self._require_login()

    def close(self) -> None:
        # Finalising closes the session. C_Logout would end other workers' logins on some devices.
        if hasattr(self, "_module"):
            self._module.finalize()

    def abilities(self) -> Abilities:
        listed = MechanismList.read(self._token.slot)
        return Abilities(
            signs=tuple(filter(listed.signs_with, KeyType)),
            creates=tuple(filter(listed.generates, KeyType)) if self._writable else (),
            decrypts=listed.allows(Mechanism.RSA_PKCS, MechanismFlag.DECRYPT, KeyType.RSA2048),
            writable=self._writable,
            certificates=self._config.certificates,
            asks_for_login=bool(self._token.flags & TokenFlag.LOGIN_REQUIRED),
        )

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
            made += self._generate(label, key_type)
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

    def _join_login(self, unproven_pin: str | None) -> Any:
        """The token was logged in already, and so checked no PIN. A caller's must not pass for right that way."""
        session = self._token.open(rw=self._writable)
        if unproven_pin is None or not self._token.flags & TokenFlag.LOGIN_REQUIRED:
            return session
        self._module.log_out(session)
        try:
            return self._token.open(rw=self._writable, user_pin=unproven_pin)
        except pkcs11.UserAlreadyLoggedIn:
            raise Unsuitable(
                "TOKEN_CANNOT",
                tr(
                    "The token stays logged in, so it cannot check a PIN. Set `pin_file` or `login = false` for it."
                ),
            ) from None

    def _adopt(self, session: Any) -> None:
        self._session = session
        self._reports_login = self._module.is_logged_in(session)
        if self._token.flags & TokenFlag.RNG:
            with suppress(pkcs11.PKCS11Error):
                self._gives_random = bool(session.generate_random(64))

    def _finder(self) -> ObjectFinder:
        return ObjectFinder(self._session, scan_seconds=min(_SCAN_SECONDS, self._config.timeout / 4))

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

    def _generate(self, label: str, key_type: KeyType) -> Any:
        def generate(capabilities: MechanismFlag, public: objects.Template, private: objects.Template) -> Any:
            return self._session.generate_keypair(
                pkcs11.KeyType.RSA if key_type.is_rsa else pkcs11.KeyType.EC,
                key_type.bits if key_type.is_rsa else None,
                id=os.urandom(20),
                label=label,
                store=True,
                capabilities=MechanismFlag.SIGN | MechanismFlag.VERIFY | capabilities,
                mechanism=mechanisms.for_generating(key_type),
                public_template={Attribute.PRIVATE: False, **public},
                private_template=objects.PROTECTED | private,
            )

        curve: objects.Template = {} if key_type.is_rsa else {Attribute.EC_PARAMS: objects.CURVES[key_type]}
        # A registry certificate arrives encrypted to its key.
        decrypting = MechanismFlag.ENCRYPT | MechanismFlag.DECRYPT if key_type.is_rsa else MechanismFlag(0)
        with failures.unless_declined() as declined:
            return generate(decrypting, curve, {})
        if self._finder().private_keys(label):
            raise declined[0]
        # Some tokens decide for themselves whether a key that signs may decrypt, and refuse to be told.
        return generate(
            decrypting, curve | {Attribute.ENCRYPT: pkcs11.DEFAULT}, {Attribute.DECRYPT: pkcs11.DEFAULT}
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

    def _require_login(self) -> None:
        """A session that was logged out gives no error: it just finds no private key."""
        if self._reports_login and not self._module.is_logged_in(self._session):
            raise Unavailable("TOKEN_GONE", tr("The token has logged the session out."))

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

    def _counter(self) -> PinCounter:
        flags = token_in(self._token.slot).flags
        if flags & TokenFlag.USER_PIN_LOCKED:
            return PinCounter.BLOCKED
        if flags & TokenFlag.USER_PIN_FINAL_TRY:
            return PinCounter.LAST_TRY
        return PinCounter.LOW if flags & TokenFlag.USER_PIN_COUNT_LOW else PinCounter.FULL

    @contextmanager
    def _translated(self, if_refused: str = "", *, sends_pin: bool = False) -> Iterator[None]:
        """`if_refused` is the message for work that the token may refuse. That costs no worker."""
        try:
            yield
        except pkcs11.PKCS11Error as error:
            # After a PIN, a value of doubtful meaning may be the token's verdict on it.
            doubtful = failures.may_be_refusal(error) and not sends_pin
            # Where the login stands, this one asks for another role, which no new worker would have.
            other_role = isinstance(error, pkcs11.UserNotLoggedIn) and (
                self._reports_login or not self._config.login
            )
            if if_refused and (failures.is_refusal(error) or doubtful or other_role):
                self.ping()
                raise failures.refusal(error, if_refused) from None
            counter = None
            if isinstance(error, failures.WRONG_PIN):
                with suppress(pkcs11.PKCS11Error):
                    counter = self._counter()
            raise failures.translate(error, counter) from None
