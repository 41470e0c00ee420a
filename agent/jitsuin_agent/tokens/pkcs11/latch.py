"""The PIN latch: what must be remembered across restarts so that a rejected PIN is not sent again.

The file is JSON: {"format": 1, "salt": hex, "rejected": [hex, ...], "unanswered": n}. `rejected` holds scrypt
hashes of the PIN file's rejected contents, because a file's time says nothing: systemd rewrites credentials
at every start. `unanswered` counts logins begun since the last answer.
"""

import hashlib
import json
import os
from pathlib import Path

from jitsuin._language import system_cause, tr
from jitsuin_agent.durable import write_durably
from jitsuin_agent.errors import PinError, Unavailable

_FORMAT = 1


class Latch:
    """One token's latch file. Its methods block, and callers must take turns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._salt = os.urandom(16)
        self._rejected: set[str] = set()
        self.unanswered = 0

    def load(self) -> None:
        try:
            saved = json.loads(self._path.read_bytes())
            if saved["format"] != _FORMAT or saved["unanswered"] < 0:
                raise ValueError
            self._salt, self._rejected = bytes.fromhex(saved["salt"]), set(map(str, saved["rejected"]))
            self.unanswered = int(saved["unanswered"])
        except FileNotFoundError:
            self._rejected, self.unanswered = set(), 0
        except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise PinError(
                "PIN_LATCHED",
                tr(
                    "{path} cannot be read, so the stored PIN is not sent. Supply it with `jitsuin unlock`.",
                    path=self._path,
                ),
            ) from None

    def holds(self, pin: str) -> bool:
        return bool(self._rejected) and self._hash(pin) in self._rejected

    def begin(self) -> None:
        """Note a login before it is sent, in case the agent does not live to hear the answer."""
        self._save(self.unanswered + 1)

    def withdraw(self) -> None:
        """The login never reached the PIN check."""
        self._save(self.unanswered - 1)

    def accept(self, pin: str) -> None:
        if self._rejected:
            self._rejected.discard(self._hash(pin))
        self._save(0)

    def reject(self, pin: str) -> None:
        self._rejected.add(self._hash(pin))
        self._save(0)

    def _hash(self, pin: str) -> str:
        return hashlib.scrypt(pin.encode(), salt=self._salt, n=1 << 14, r=8, p=1, dklen=32).hex()

    def _save(self, unanswered: int) -> None:
        saved = {"salt": self._salt.hex(), "rejected": sorted(self._rejected), "unanswered": unanswered}
        try:
            self._path.parent.mkdir(mode=0o700, exist_ok=True)
            write_durably(self._path, json.dumps({"format": _FORMAT, **saved}).encode())
        except OSError as error:
            raise Unavailable(
                "LATCH_UNWRITABLE",
                tr("{path} cannot be written: {cause}.", path=self._path, cause=system_cause(error)),
            ) from None
        self.unanswered = unanswered
