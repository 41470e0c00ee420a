"""The half of the driver that finds the token, logs in to it and keeps the session alive."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pkcs11
from pkcs11 import Mechanism, MechanismFlag, ObjectClass, TokenFlag

from jitsuin._language import tr
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import (
    AgentError,
    Unavailable,
    Unsuitable,
)
from jitsuin_agent.tokens.base import Abilities
from jitsuin_agent.tokens.pkcs11 import failures
from jitsuin_agent.tokens.pkcs11.config import Pkcs11Config
from jitsuin_agent.tokens.pkcs11.mechanisms import MechanismList
from jitsuin_agent.tokens.pkcs11.module import Module, token_in
from jitsuin_agent.tokens.pkcs11.objects import ObjectFinder
from jitsuin_agent.tokens.pkcs11.pin_guard import PinCounter

_SCAN_SECONDS = 0.5
"""How long a look-up goes on searching for a padded label."""


class LoginDriver:
    """One session on one token. After an `Unavailable` or a `PinError` the agent replaces the whole process."""

    def __init__(self) -> None:
        self._config: Pkcs11Config
        self._module: Module
        self._token: Any = None
        self._writable = True
        self._session: Any = None
        self._reports_login = False
        """Whether the session's state showed the login just after it was made. If not, the state is never relied on."""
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
            # Only this is sure to reach the device, as a module can answer the other questions from memory.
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

    def _require_login(self) -> None:
        """A session that was logged out gives no error: it just finds no private key."""
        if self._reports_login and not self._module.is_logged_in(self._session):
            raise Unavailable("TOKEN_GONE", tr("The token has logged the session out."))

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
            # If the login still holds, this error means that the work needs another role. A new worker would not help.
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
