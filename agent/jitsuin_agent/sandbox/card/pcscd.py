"""A pcscd that only programs told of its socket can reach, with two virtual readers and no real ones."""

import fcntl
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from jitsuin._language import tr
from jitsuin_agent.errors import AlreadyExists, BadInput, Unavailable
from jitsuin_agent.sandbox.card import namespace
from jitsuin_agent.sandbox.card.chip import VirtualCard
from jitsuin_agent.sandbox.card.slot import Slot

# not for translation
READERS = ("Virtual PCD 00 00", "Virtual PCD 00 01")
_MAX_SOCKET_PATH = 107
_SECONDS_TO_START = 20
_INSERTIONS = 4


class PrivatePcscd:
    """`folder` holds its socket and log. It can be stopped and started again."""

    def __init__(self, folder: Path, driver: Path) -> None:
        self._folder, self._driver = folder.absolute(), driver.absolute()
        self._socket = self._folder / "pcscd.comm"
        self._log = self._folder / "pcscd.log"
        self._slots: dict[int, Slot] = {}
        self._running = ExitStack()
        self.environment = {"PCSCLITE_CSOCK_NAME": str(self._socket)}
        """What a PC/SC program needs in its environment, from its start, to use this pcscd."""

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> None:
        if len(os.fsencode(self._socket)) > _MAX_SOCKET_PATH:
            raise BadInput(
                "VIRTUAL_CARD_FAILED",
                tr("{folder} is too long for a socket. Use a shorter path.", folder=self._folder),
            )
        if not self._driver.is_file():
            raise BadInput(
                "VIRTUAL_CARD_DRIVER_MISSING",
                tr("The reader driver {driver} is not a file.", driver=self._driver),
            )
        command = [
            *(_program("unshare", "util-linux"), "--mount", "--net"),
            *(("--map-root-user",) if os.geteuid() else ()),
            *(sys.executable, "-P", namespace.__file__),
            *(_program("pcscd", "pcscd"), str(self._driver), namespace.namespaces()),
        ]
        with ExitStack() as running:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            log = running.enter_context(self._log.open("ab"))
            try:
                fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise AlreadyExists(
                    "VIRTUAL_CARD_RUNNING",
                    tr("A virtual card already runs in {folder}. Use another folder.", folder=self._folder),
                ) from None
            log.truncate(0)
            self._clear()
            running.callback(self._clear)
            self._control, theirs = socket.socketpair()
            with theirs:
                process = subprocess.Popen(
                    command, stdin=theirs.fileno(), stdout=log, stderr=log, cwd=self._folder
                )
            running.callback(process.wait)
            running.enter_context(self._control)
            deadline = time.monotonic() + _SECONDS_TO_START
            while not self._socket.exists():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise self._failure()
                time.sleep(0.02)
            self._running = running.pop_all()

    def stop(self) -> None:
        self._running.close()
        for reader in list(self._slots):
            self.remove(reader)

    def insert(self, card: VirtualCard, reader: int = 0) -> None:
        """Put `card` in one of the `READERS`, in place of any other. It returns once pcscd has seen it."""
        # If the last card was pulled since pcscd's last poll, it misses the change and never powers this one.
        for _ in range(_INSERTIONS):
            self.remove(reader)
            slot = self._slots[reader] = Slot(self._connect(reader), card)
            if slot.powered_on:
                return
        raise self._failure()

    def swap(self, card: VirtualCard, reader: int = 0) -> None:
        """Like `insert`, but so quickly that pcscd does not notice if another card was there."""
        slot = self._slots.get(reader)
        if slot and slot.occupied:
            previous, slot.card = slot.card, card
            previous.power_off()
        else:
            self.insert(card, reader)

    def remove(self, reader: int = 0) -> None:
        if slot := self._slots.pop(reader, None):
            slot.remove()

    def _connect(self, reader: int) -> socket.socket:
        descriptors: list[int] = []
        with suppress(OSError):
            self._control.sendall(bytes((reader,)))
            _, descriptors, _, _ = socket.recv_fds(self._control, 1, 1)
        if not descriptors:
            raise self._failure()
        os.set_inheritable(descriptors[0], False)
        return socket.socket(fileno=descriptors[0])

    def _clear(self) -> None:
        for path in (self._socket, self._folder / "pcscd.pid"):
            path.unlink(missing_ok=True)

    def _failure(self) -> Unavailable:
        *_, said = tr("It said nothing."), *self._log.read_text(errors="replace").strip().splitlines()
        return Unavailable(
            "VIRTUAL_CARD_FAILED",
            tr(
                "The private pcscd failed: {said!r}. "
                "It needs root or unprivileged user namespaces, and in a container the capabilities "
                "SYS_ADMIN and NET_ADMIN.",
                said=said,
            ),
        )


def _program(name: str, package: str) -> str:
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin"):
        return path
    raise Unavailable(
        "VIRTUAL_CARD_FAILED",
        tr(
            "The virtual card needs Linux and {name}. Install the package {package}.",
            name=name,
            package=package,
        ),
    )
