"""One request's use of a card. It stays with the first card that it meets, and ends if that card goes."""

import asyncio
from functools import partial
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import NotFound, OutcomeUnknown, PinError, Unavailable, Unsuitable
from jitsuin_agent.tokens.base import Pin, Session, TokenKey
from jitsuin_agent.tokens.card import pins
from jitsuin_agent.tokens.card.facts import (
    Access,
    CardReport,
    Certificates,
    KeyReport,
    Role,
    card_changed,
    card_scheme_mismatch,
)
from jitsuin_agent.tokens.card.pin_guard import PinGuard
from jitsuin_agent.tokens.card.scheduler import Connection, Scheduler
from jitsuin_agent.tokens.digest_info import digest_info

_LISTING_SECONDS = 4
# As OpenSC numbers them.
_KEY_IDS = {Role.AUTH: b"\x01", Role.SIGN: b"\x02"}


class CardSession(Session):
    def __init__(self, token: str, scheduler: Scheduler, guard: PinGuard, pin: Pin | None) -> None:
        self._token, self._scheduler, self._guard, self._pin = token, scheduler, guard, pin
        self._connection: Connection | None = None
        self._certificates: dict[Role, Certificates] = {}
        self._ended: Unavailable | None = None
        self._used = False
        if pin:
            guard.admit(pin)

    async def close(self) -> None:
        if self._used:
            await self._scheduler.leave(self)

    async def keys(self) -> list[TokenKey]:
        """No PIN is sent, so a key whose certificate needs one has no public half unless it is unlocked."""

        async def work() -> list[TokenKey]:
            connection = await self._connect(retry_if_busy=False)
            found = {role: await self._public_certificates(connection, role) for role in Role}
            return [
                _key(role, stored) for role, stored in found.items() if stored.access is not Access.ABSENT
            ]

        try:
            return await asyncio.wait_for(self._scheduler.run(work), _LISTING_SECONDS)
        except TimeoutError:
            self._used = False
            raise Unavailable("CARD_BUSY", tr("The card is busy with other work. Try again.")) from None

    async def find(self, label: str) -> TokenKey | None:
        role = Role.of(label)
        if role is None:
            return None
        if self._pin:
            pins.checked(role, self._pin.value)

        async def work() -> TokenKey:
            return _key(role, await self._own_certificates(await self._connect(), role))

        return await self._scheduler.run(work)

    async def sign(self, key: TokenKey, digest: Digest, algorithm: SignatureAlgorithm) -> bytes:
        if algorithm.scheme is not Scheme.RSA_PKCS1:
            raise card_scheme_mismatch()
        role = Role(key.label)

        async def work() -> bytes:
            connection = await self._connect()
            if (await self._own_certificates(connection, role)).spki != key.spki:
                raise card_changed()
            signature: bytes = await self._with_login(connection, role, "sign", digest_info(digest))
            return signature

        return await self._scheduler.run(work)

    def distrust(self) -> None:
        self._ended = Unavailable(
            "CARD_FAULT", tr("The card made a wrong signature. Take it out and put it back.")
        )

    async def report(self) -> CardReport:
        async def work() -> CardReport:
            connection, keys = await self._connect(), []
            for role in Role:
                tries = await self._scheduler.call("tries", role)
                certificates = await self._public_certificates(connection, role)
                held = self._guard.held(role, connection.card)
                keys.append(KeyReport(role, tries, certificates, held.expiry.until if held else None))
            return CardReport(connection.card, tuple(keys))

        return await self._scheduler.run(work)

    async def unlock(self, role: Role, pin: Pin, seconds: int) -> None:
        pins.checked(role, pin.value)

        async def work() -> Any:
            connection = await self._connect()
            if not connection.card.recognisable:
                raise Unsuitable(
                    "CARD_UNRECOGNISABLE",
                    tr(
                        "This card or phone shows no certificate without its PIN, so it cannot be told from "
                        "another and no PIN is held for it. Give the PIN with each request."
                    ),
                )
            certificates = await self._own_certificates(connection, role)
            await self._guard.log_in(connection, role, pin)
            return partial(self._guard.hold, role, pin, connection.card, certificates, seconds)

        # Outside the work, which goes on when its caller has left.
        (await self._scheduler.run(work))()

    async def change_pin(self, role: Role, pin: Pin, new_pin: str) -> None:
        old, new = pins.checked(role, pin.value), pins.checked(role, new_pin, "new_pin")

        async def work() -> None:
            connection = await self._connect()
            # An earlier login may have lapsed.
            connection.logins.pop(role, None)
            await self._guard.log_in(connection, role, pin)
            try:
                await self._scheduler.call("change_pin", role, new)
            except Unavailable as error:
                if error.reason == "CARD_CHANGED":
                    raise
                self._guard.retire(old, connection.card, pins.superseded(role))
                raise OutcomeUnknown(
                    "PIN_CHANGE_UNKNOWN",
                    tr(
                        "The card gave no clear answer, so its {pin_name} may be the old or the new one. "
                        "Check the tries left with `jitsuin card status`, then try the new one once.",
                        pin_name=role.pin_name,
                    ),
                ) from None
            self._guard.retire(old, connection.card, pins.superseded(role))
            await self._scheduler.release()

        await self._scheduler.run(work)

    async def _connect(self, *, retry_if_busy: bool = True) -> Connection:
        self._used = True
        earlier = self._connection
        if failure := self._ended or (earlier and earlier.lost):
            raise failure.with_traceback(None)
        if earlier and not earlier.card.recognisable and earlier is not self._scheduler.connection:
            raise Unavailable(
                "CARD_CHANGED",
                tr(
                    "The card was released while the request waited, and cannot be told from another. "
                    "Repeat the request without a pause, or raise the token's idle_seconds."
                ),
            )
        try:
            connection = await self._scheduler.connect(earlier, retry_if_busy=retry_if_busy)
            if earlier and earlier.card.identity != connection.card.identity:
                raise card_changed()
        except Unavailable as error:
            # The rest of a batch fails at once, and not after a search for the card each.
            self._ended = error
            raise
        self._guard.notice(connection.card)
        if self._pin:
            self._guard.bind(self._pin, connection.card)
        self._connection = connection
        return connection

    async def _public_certificates(self, connection: Connection, role: Role) -> Certificates:
        """What this request may see without sending a PIN."""
        if held := self._guard.held(role, connection.card):
            return held.certificates
        return await self._unguarded_certificates(connection, role)

    async def _unguarded_certificates(self, connection: Connection, role: Role) -> Certificates:
        found: Certificates = await self._scheduler.call("certificates", role)
        guarded = role is Role.SIGN or not connection.card.recognisable
        if guarded and found.access is Access.READ and connection.sent_pin:
            # Another request's login opened the file, and that gives this one nothing.
            return Certificates(Access.NEEDS_PIN, issuer=found.issuer)
        return found

    async def _own_certificates(self, connection: Connection, role: Role) -> Certificates:
        """The certificates as the card has them now, and not as `unlock` saw them.

        A holder who moves house gets a new certificate on the same card.
        """
        if role not in self._certificates:
            found = await self._unguarded_certificates(connection, role)
            if found.access is Access.NEEDS_PIN:
                found = await self._with_login(connection, role, "certificates")
            self._certificates[role] = found
        if self._certificates[role].access is Access.ABSENT:
            wanted = tr("signing certificate") if role is Role.SIGN else tr("authentication certificate")
            raise NotFound(
                "CARD_CERTIFICATE_ABSENT",
                tr(
                    "The card has no {wanted}. Its holder can apply for one at the city office.",
                    wanted=wanted,
                ),
                field="key",
            )
        return self._certificates[role]

    async def _with_login(self, connection: Connection, role: Role, method: str, *arguments: object) -> Any:
        """Some cards forget a login after each signature. The PIN that they accepted is then sent again."""
        for _ in range(2):
            await self._guard.log_in(connection, role, await self._pin_for(connection, role))
            connection.users.add(self)
            result = await self._scheduler.call(method, role, *arguments)
            self._scheduler.keep()
            if result is not None and getattr(result, "access", None) is not Access.NEEDS_PIN:
                return result
            connection.logins.pop(role, None)
        self._ended = Unavailable("CARD_FAULT", tr("The card accepts the PIN and then still asks for it."))
        raise self._ended

    async def _pin_for(self, connection: Connection, role: Role) -> Pin:
        if self._pin:
            return self._pin
        if held := self._guard.held(role, connection.card):
            return held.pin
        tries = await self._scheduler.call("tries", role)
        if blocked := pins.reason_to_withhold(role, tries, allow_last_try=True):
            raise blocked
        cause = tr(", and the one that is held is for another card") if self._guard.held(role) else ""
        raise PinError(
            "PIN_REQUIRED",
            tr(
                "The key {token}/{role} needs the card's {pin_name}{cause}. "
                "Give it with the request, or use `jitsuin unlock`.",
                token=self._token,
                role=role.value,
                pin_name=role.pin_name,
                cause=cause,
            ),
            pin_tries_left=tries,
        )


def _key(role: Role, certificates: Certificates) -> TokenKey:
    chain = tuple(filter(None, (certificates.own, certificates.issuer))) if certificates.own else ()
    return TokenKey(role.value, _KEY_IDS[role], certificates.spki, chain)
