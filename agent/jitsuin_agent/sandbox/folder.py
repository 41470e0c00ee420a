"""The folder that the sandbox keeps its keys, its register and its port in, across restarts."""

import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jitsuin._language import system_cause, tr
from jitsuin_agent.errors import BadInput, Unavailable

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Folder:
    """The port is part of the state, since the practice certificates carry the sandbox's address."""

    path: Path
    port: int

    @classmethod
    def open(cls, path: Path, port: int | None = None) -> "Folder":
        """Create the folder if need be, for `port` or else for one that is free."""
        path = path.absolute()
        with _locked(path):
            if not (path / "port").exists():
                write_private(path / "port", f"{port or _free_port()}\n".encode())
            text = (path / "port").read_bytes().strip()
        if not (text.isdigit() and len(text) < 6 and 0 < int(text) < 65536):
            raise damaged(path / "port")
        if port and port != int(text):
            raise BadInput(
                "SANDBOX_PORT_FIXED",
                tr(
                    "The sandbox in {path} uses port {port}, which its certificates name. "
                    "Leave out --port, or give a new --folder.",
                    path=path,
                    port=int(text),
                ),
                field="port",
            )
        return cls(path, int(text))

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out other threads and processes: the counter is a command of its own."""
        with _locked(self.path):
            yield


def write_private(path: Path, data: bytes) -> None:
    """Replace `path` in one step, with a file that only its owner can read."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(path.name + ".new")
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(data)
    draft.replace(path)


def damaged(path: Path) -> BadInput:
    return BadInput(
        "SANDBOX_STATE_DAMAGED", tr("{path} cannot be read. Delete its folder to start afresh.", path=path)
    )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (path / "lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise Unavailable(
            "SANDBOX_FOLDER_UNUSABLE",
            tr(
                "The folder {path} cannot be used ({cause}). Give another.",
                path=path,
                cause=system_cause(error),
            ),
        ) from None


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])
