"""The agent's private folder. Its permissions are what authenticates callers on the Unix socket."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jitsuin._disk import home as client_home
from jitsuin._language import system_cause, tr
from jitsuin_agent.errors import AlreadyExists, BadInput


@dataclass(frozen=True)
class Home:
    path: Path

    @classmethod
    def find(cls) -> "Home":
        return cls(client_home.find())

    @property
    def config(self) -> Path:
        return self.path / "config.toml"

    @property
    def audit_log(self) -> Path:
        return self.path / "audit.jsonl"

    @property
    def log(self) -> Path:
        return self.path / "agent.log"

    @property
    def stamp_count(self) -> Path:
        return self.path / "stamps.json"

    @property
    def socket(self) -> Path:
        return self.path / client_home.SOCKET_NAME

    @property
    def approvals(self) -> Path:
        return self.path / "approvals"

    @property
    def statuses(self) -> Path:
        return self.path / "statuses.json"

    def latch(self, token: str) -> Path:
        return self.path / "latches" / f"{token}.json"

    def certificates(self, token: str) -> Path:
        return self.path / "certificates" / token

    def require_settings(self) -> None:
        if not self.config.exists():
            raise BadInput(
                "HOME_MISSING", tr("{config} does not exist. Run `jitsuin-agent init`.", config=self.config)
            )
        self.require_private()

    def require_private(self) -> None:
        status = self.path.stat()
        if status.st_uid != os.geteuid():
            raise BadInput(
                "NOT_PRIVATE",
                tr("{path} belongs to another user. Run the agent as its owner.", path=self.path),
            )
        if status.st_mode & 0o077:
            raise BadInput(
                "NOT_PRIVATE", tr("Other users can enter {path}. Run `chmod 700` on it.", path=self.path)
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only process that uses this home's socket, tokens and log."""
        descriptor = os.open(self.lock_file, os.O_RDWR | os.O_CREAT, 0o600)
        try:
            # `owner` holds the lock for an instant, which is no reason to give up.
            for _ in range(10):
                if _try_lock(descriptor, fcntl.LOCK_EX):
                    break
                time.sleep(0.03)
            else:
                raise AlreadyExists(
                    "AGENT_RUNNING",
                    tr("An agent is already running on {path}. Stop it to start another.", path=self.path),
                )
            os.pwrite(descriptor, f"{os.getpid():<10}\n".encode(), 0)
            yield
        finally:
            os.close(descriptor)

    def owner(self) -> int | None:
        """The process that holds the lock, if one does."""
        try:
            with self.lock_file.open("rb") as file:
                if _try_lock(file.fileno(), fcntl.LOCK_SH):
                    return None
                # A new holder writes its number just after taking the lock.
                time.sleep(0.02)
                return int(file.read() or 0) or None
        except FileNotFoundError:
            return None

    @property
    def lock_file(self) -> Path:
        return self.path / "agent.lock"


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def require_private_file(path: Path) -> None:
    """Refuse a secret's file that other users can read or change."""
    forbidden = 0o077
    # systemd grants a credential by an ACL, which shows as the group's read bit.
    if path.parent == Path(os.environ.get("CREDENTIALS_DIRECTORY", "")):
        forbidden = 0o037
    try:
        mode = path.stat().st_mode
    except OSError as error:
        raise BadInput(
            "SETTINGS_INVALID", tr("{path} cannot be read: {cause}.", path=path, cause=system_cause(error))
        ) from None
    if mode & forbidden:
        raise BadInput(
            "NOT_PRIVATE", tr("Other users can read or change {path}. Run `chmod 600` on it.", path=path)
        )
