"""One request's use of a PKCS#11 token, and what the agent remembers about the token's keys."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, KeyType, SignatureAlgorithm
from jitsuin_agent.errors import PinError, Unsuitable
from jitsuin_agent.tokens.base import Pin, Session, TokenKey
from jitsuin_agent.tokens.pkcs11.device import Device
from jitsuin_agent.tokens.pkcs11.job import Job
from jitsuin_agent.tokens.pkcs11.pool import Pool

FRESH_SECONDS = 2
"""How long a key's description is reused, since searching a token is slow."""
_CHANGE_SECONDS = 300
_MAX_MISSING = 1000


class KeyMemory:
    """Recent descriptions and speeds, and the public key that each label had when it was first used."""

    def __init__(self) -> None:
        self._recent: dict[str, tuple[float, TokenKey]] = {}
        self._missing: dict[str, float] = {}
        self._pinned: dict[str, bytes] = {}
        self.speeds: dict[str, float] = {}

    def knows(self, label: str) -> bool:
        return label in self._pinned

    def lacks(self, label: str) -> bool:
        return time.monotonic() < self._missing.get(label, 0)

    def miss(self, label: str) -> None:
        if len(self._missing) >= _MAX_MISSING:
            self._missing.clear()
        self._missing[label] = time.monotonic() + FRESH_SECONDS

    def recall(self, label: str) -> TokenKey | None:
        expiry, key = self._recent.get(label, (0, None))
        return key if time.monotonic() < expiry else None

    def learn(self, key: TokenKey) -> TokenKey:
        if key.spki and self._pinned.setdefault(key.label, key.spki) != key.spki:
            raise Unsuitable(
                "KEY_CHANGED",
                tr(
                    "Another key has taken the label {label!r} since the agent first used it. "
                    "If that is intended, run `jitsuin-agent reload`.",
                    label=key.label,
                ),
                field="key",
            )
        self._recent[key.label] = (time.monotonic() + FRESH_SECONDS, key)
        return key

    def forget(self, label: str) -> None:
        self._recent.pop(label, None)
        self._pinned.pop(label, None)
        self.speeds.pop(label, None)

    def expire(self) -> None:
        self._recent.clear()
        self._missing.clear()

    def clear(self) -> None:
        self.expire()
        self._pinned.clear()


class Pkcs11Session(Session):
    def __init__(
        self,
        device: Device,
        pool: Pool,
        memory: KeyMemory,
        pin: Pin | None,
        renew: Callable[[], Awaitable[Pool]] | None = None,
    ) -> None:
        """`renew` gives the pool to use now, which is another once the login of `pool` has expired."""
        self._renew = renew
        self._device = device
        self._pool = pool
        self._memory = memory
        self._pin = pin

    async def keys(self) -> list[TokenKey]:
        keys: list[TokenKey] = await self._run(Job("keys", (), 4 * self._device.slow_seconds))
        return keys

    async def find(self, label: str, *, urgent: bool = False) -> TokenKey | None:
        if key := self._memory.recall(label):
            return key
        key = await self._run(Job("find", (label,), self._device.config.timeout, urgent=urgent))
        return key and self._memory.learn(key)

    async def sign(self, key: TokenKey, digest: Digest, algorithm: SignatureAlgorithm) -> bytes:
        signature: bytes = await self._use(key, "sign", digest, algorithm)
        return signature

    async def sign_each(
        self, key: TokenKey, digests: Sequence[Digest], algorithm: SignatureAlgorithm
    ) -> list[bytes]:
        """On a fast token, a message to a worker for each signature would cost as much as the signature."""
        if key.always_authenticate:
            return await super().sign_each(key, digests, algorithm)
        values, signatures = [digest.value for digest in digests], list[bytes]()
        while len(signatures) < len(values):
            made, seconds = await self._use(key, "sign_some", algorithm, values[len(signatures) :])
            signatures += made
            self._memory.speeds[key.label] = len(made) / max(seconds, 1e-6)
        return signatures

    def speed(self, key: TokenKey) -> float:
        return 0 if key.always_authenticate else self._memory.speeds.get(key.label, 0)

    async def decrypt(self, key: TokenKey, ciphertext: bytes) -> bytes | None:
        plaintext: bytes | None = await self._use(key, "decrypt", ciphertext)
        return plaintext

    def distrust(self) -> None:
        self._memory.expire()
        self._pool.recycle()

    async def create(self, label: str, key_type: KeyType) -> TokenKey:
        return self._new(await self._change("create", label, key_type))

    async def import_key(self, label: str, pkcs8: bytes, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        return self._new(await self._change("import_key", label, pkcs8, spki, chain))

    async def delete(self, key: TokenKey) -> None:
        await self._change("delete", key.label, key.spki)
        self._memory.forget(key.label)

    async def store_chain(self, key: TokenKey, chain: tuple[bytes, ...]) -> TokenKey:
        return self._memory.learn(await self._change("store_chain", key.label, key.spki, chain))

    async def _run(self, job: Job) -> Any:
        pool = await self._current_pool()
        try:
            return await pool.run(job)
        except PinError as error:
            if error is not pool.failure or await self._current_pool() is pool:
                raise
        # The pool ended while the job was waiting, so the token has not seen it.
        return await self._pool.run(replace(job, answer=asyncio.get_running_loop().create_future()))

    async def _current_pool(self) -> Pool:
        if self._renew:
            self._pool = await self._renew()
        return self._pool

    def _new(self, key: TokenKey) -> TokenKey:
        self._memory.forget(key.label)
        return self._memory.learn(key)

    async def _use(self, key: TokenKey, method: str, *arguments: object) -> Any:
        pin = (self._pin or self._pool.pin) if key.always_authenticate else None
        if pin and not pin.value:
            raise PinError(
                "PIN_REQUIRED", tr("The key {label!r} wants a PIN at each use.", label=key.label), field="pin"
            )
        if pin and pin.refusal:
            raise pin.refusal.with_traceback(None)
        seconds = self._device.slow_seconds if pin else self._device.config.timeout
        return await self._run(Job(method, (key.label, key.spki, *arguments), seconds, pin))

    async def _change(self, method: str, *arguments: object) -> Any:
        seconds = max(self._device.config.timeout, _CHANGE_SECONDS)
        try:
            return await self._run(Job(method, arguments, seconds, changes_token=True))
        finally:
            self._memory.expire()
