"""Runs inside new mount and network namespaces: starts pcscd there, and hands out connections to vpcd.

vpcd listens on every interface and cannot be told otherwise, so it must never see a real one. Each byte on
standard input, a Unix socket, names a reader and is answered with a socket connected to that reader.
"""

import fcntl
import os
import signal
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

from jitsuin._language import tr

_FIRST_PORT = 35963
_SIOCSIFFLAGS = 0x8914
_IFF_UP = 1
_SECONDS_TO_START = 15
# A pcscd that saw real readers would let a test spend a real card's tries.
_REAL_READERS = ("/usr/lib/pcsc/drivers", "/usr/lib64/pcsc/drivers", "/dev/bus/usb")


def namespaces() -> str:
    return " ".join(os.readlink(f"/proc/self/ns/{kind}") for kind in ("net", "mnt"))


def main(pcscd: str, driver: Path, outside: str) -> None:
    if len(outside.split()) != 2 or not set(namespaces().split()).isdisjoint(outside.split()):
        sys.exit(tr("Refusing to start vpcd outside namespaces of its own."))
    # Ctrl-C reaches the whole group, and the owner decides when this ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _furnish(driver.read_bytes())
    options = ["--foreground", "--config", "/run/readers"]
    if b"--disable-polkit" in subprocess.run([pcscd, "--help"], capture_output=True).stdout:
        options.append("--disable-polkit")
    command = ["setpriv", "--pdeathsig", "KILL", pcscd, *options]
    daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    try:
        with socket.socket(fileno=0) as owner:
            while reader := owner.recv(1):
                with _connect(_FIRST_PORT + reader[0], daemon) as connection:
                    socket.send_fds(owner, [reader], [connection.fileno()])
    finally:
        daemon.kill()
        daemon.wait()


def _furnish(driver: bytes) -> None:
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
    for folder in ("/run", *filter(os.path.isdir, _REAL_READERS)):
        subprocess.run(["mount", "-n", "-t", "tmpfs", "none", folder], check=True)
    for folder in ("/run/pcscd", "/run/readers"):
        os.mkdir(folder)
    # The owner's folder is the working directory, which stays in reach even if it lies under /run.
    subprocess.run(["mount", "-n", "--no-canonicalize", "--bind", ".", "/run/pcscd"], check=True)
    Path("/run/vpcd.so").write_bytes(driver)
    # not for translation
    Path("/run/readers/vpcd").write_text(
        f'FRIENDLYNAME "Virtual PCD"\nDEVICENAME /dev/null:{_FIRST_PORT:#x}\n'
        f"LIBPATH /run/vpcd.so\nCHANNELID {_FIRST_PORT:#x}\n"
    )


def _connect(port: int, daemon: subprocess.Popen[bytes]) -> socket.socket:
    deadline = time.monotonic() + _SECONDS_TO_START
    while daemon.poll() is None and time.monotonic() < deadline:
        try:
            return socket.create_connection(("127.0.0.1", port))
        except ConnectionRefusedError:
            time.sleep(0.02)
    sys.exit(tr("pcscd did not open the virtual reader."))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3])
