"""What the service needs from any kind of token."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, KeyType, SignatureAlgorithm
from jitsuin_agent.errors import AgentError, Unsuitable

COPY_MARK = b":copy"
"""The end of the CKA_ID of a key that has a copy. A mark on the token lasts as long as the key, on every replica."""


@dataclass(eq=False)
class Pin:
    """One supplying of a PIN, with what has become of it. All the work of one request shares one."""

    value: str = field(repr=False)
    allow_last_try: bool = False
    accepted: bool = False
    refusal: AgentError | None = None
    """Once set, the PIN is not sent again, and this is raised instead."""


@dataclass(frozen=True)
class TokenKey:
    """The public facts about a private key."""

    label: str
    id: bytes
    spki: bytes
    """The SubjectPublicKeyInfo, or nothing when the token does not give the public half."""
    certificates: tuple[bytes, ...] = ()
    """Certificates that the token keeps with the key, issuers included, unchecked and in any order."""
    certificates_in_home: bool = False
    can_sign: bool = True
    can_decrypt: bool = False
    always_authenticate: bool = False
    sensitive: bool = True
    extractable: bool = False

    @property
    def has_copy(self) -> bool:
        return self.id.endswith(COPY_MARK)


@dataclass(frozen=True)
class Abilities:
    """What a token says that it can do, asked with no PIN and without writing to it."""

    signs: tuple[KeyType, ...]
    creates: tuple[KeyType, ...] = ()
    decrypts: bool = False
    """With RSA PKCS#1 v1.5, which the registrar uses."""
    writable: bool = False
    certificates: str = "token"
    """The `certificates` setting."""
    asks_for_login: bool = True


class TokenState(Enum):
    READY = auto()
    LOCKED = auto()
    PIN_REJECTED = auto()
    UNAVAILABLE = auto()


@dataclass(frozen=True)
class TokenStatus:
    state: TokenState
    detail: str = ""
    """Why the token is not ready, and what to do."""
    workers: int = 0
    unlocked_until: datetime | None = None
    queued: int = 0
    restarts: int = 0
    """Workers lost since the agent started."""


class Session(ABC):
    """One request's use of a token. Calls may overlap, and may be cancelled."""

    @abstractmethod
    async def keys(self) -> list[TokenKey]: ...

    @abstractmethod
    async def find(self, label: str) -> TokenKey | None: ...

    @abstractmethod
    async def sign(self, key: TokenKey, digest: Digest, algorithm: SignatureAlgorithm) -> bytes:
        """The token's signature, in DER for ECDSA. The caller checks it."""

    async def sign_each(
        self, key: TokenKey, digests: Sequence[Digest], algorithm: SignatureAlgorithm
    ) -> list[bytes]:
        return [await self.sign(key, digest, algorithm) for digest in digests]

    def speed(self, key: TokenKey) -> float:
        """The signatures a second that one worker last made in `sign_each`, or 0 if that is not known."""
        return 0

    @abstractmethod
    def distrust(self) -> None:
        """A signature did not verify: drop whatever is remembered about the token's objects."""

    async def decrypt(self, key: TokenKey, ciphertext: bytes) -> bytes | None:
        """Undo RSA PKCS#1 v1.5 encryption. None stands for every way in which a ciphertext can be wrong."""
        raise _fixed(tr("decrypt"))

    async def create(self, label: str, key_type: KeyType) -> TokenKey:
        raise _fixed(tr("create keys"))

    async def import_key(self, label: str, pkcs8: bytes, spki: bytes, chain: tuple[bytes, ...]) -> TokenKey:
        raise _fixed(tr("import keys"))

    async def delete(self, key: TokenKey) -> None:
        raise _fixed(tr("delete keys"))

    async def store_chain(self, key: TokenKey, chain: tuple[bytes, ...]) -> TokenKey:
        """Replace the key's certificate and issuers."""
        raise _fixed(tr("store certificates"))


class Token(ABC):
    """One table under [tokens]. Everything here runs on the event loop, and the device in workers."""

    name: str
    kind: str
    is_card: bool = False
    """A card's keys are fixed, and its PIN has few tries."""
    width: int = 1
    """How many calls the token can work on at once."""

    @abstractmethod
    async def start(self) -> None:
        """Make the first attempt to reach the token. A token that is not there is no error."""

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    async def reload(self) -> None:
        """The operator asks for a fresh look at the token and its files."""

    @abstractmethod
    def status(self) -> TokenStatus:
        """The state as last seen. It is asked for often, and must not touch the device."""

    @abstractmethod
    async def check(self) -> TokenStatus:
        """Try the device for `jitsuin-agent check`, between `start` and `stop`."""

    async def abilities(self) -> Abilities:
        """What the token can do, for `jitsuin-agent check`. The default is what a card can do."""
        return Abilities(signs=(KeyType.RSA2048,))

    @abstractmethod
    async def unlock(self, pin: Pin, seconds: int, key_label: str) -> None: ...

    @abstractmethod
    async def lock(self) -> None: ...

    @abstractmethod
    async def holds(self, label: str) -> bool | None:
        """Whether a bare `label` means a key here, or None if it cannot be asked. It spends no PIN, nor raises."""

    @abstractmethod
    def session(self, pin: Pin | None) -> AbstractAsyncContextManager[Session]:
        """Use the token for one request, with the PIN that came with it if any did."""


def _fixed(action: str) -> Unsuitable:
    return Unsuitable(
        "TOKEN_CANNOT", tr("This kind of token cannot {action}. Use a PKCS#11 token.", action=action)
    )
