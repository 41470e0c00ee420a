"""Homes whose token is on each real PKCS#11 module. Every server here listens on a Unix socket alone.

with home_on("nss", folder) as home:
    home.start()
"""

import json
import re
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from support.agent import SOFTHSM, AgentHome, wait_until
from support.tools import run

MODULES = ("softhsm", "tpm", "nss", "p11-kit")
NSS_PIN = "nss-123456"


def _serve(stack, *command, **options):
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def _socket_folder(stack):
    """A socket's path must be short."""
    return Path(stack.enter_context(TemporaryDirectory(prefix="jitsuin-")))


class EmulatedTpm(ExitStack):
    """swtpm behind a resource manager on a bus of its own. The TCTI is always named, so no real TPM is met."""

    def __init__(self):
        super().__init__()
        self._folder = _socket_folder(self)
        self._running = self.enter_context(ExitStack())
        tcti, bus = "tabrmd:bus_type=session", self._folder / "bus"
        self.environment = {
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={bus}",
            "TPM2_PKCS11_TCTI": tcti,
            "TPM2TOOLS_TCTI": tcti,
        }
        _serve(self, "dbus-daemon", "--session", "--nofork", f"--address=unix:path={bus}")
        wait_until(bus.exists)

    def start(self):
        socket = self._folder / "tpm"
        for stale in self._folder.glob("tpm*"):
            if stale.is_socket():
                stale.unlink()
        self.chip = _serve(
            self._running,
            *("swtpm", "socket", "--tpm2", "--tpmstate", f"dir={self._folder}"),
            *("--server", f"type=unixio,path={socket}", "--ctrl", f"type=unixio,path={socket}.ctrl"),
            *("--flags", "not-need-init,startup-clear"),
        )
        wait_until(lambda: socket.exists() and socket.with_suffix(".ctrl").exists())
        manager = ("tpm2-abrmd", "--session", "--allow-root", f"--tcti=swtpm:path={socket}")
        _serve(self._running, *manager, env=self._variables)
        wait_until(lambda: self.tool("tpm2_getrandom", "--hex", 4, check=False).returncode == 0)
        return self

    def stop(self):
        self._running.close()

    def tool(self, *command, **options):
        return run(*command, env=self._variables, **options)

    @property
    def _variables(self):
        return {"PATH": "/usr/sbin:/usr/bin", **self.environment}


def token_table(name, **settings):
    def toml(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
        return json.dumps(value if isinstance(value, int) else str(value))

    lines = (f"{key} = {toml(value)}" for key, value in {"kind": "pkcs11", **settings}.items())
    return "\n".join((f"[tokens.{name}]", *lines))


def nss_home(folder, pin=NSS_PIN, **settings):
    home, database = AgentHome(folder / "home"), folder / "nss"
    home.path.mkdir(mode=0o700)
    database.mkdir()
    (home.path / "nss.pin").touch(0o600)
    (home.path / "nss.pin").write_text(pin + "\n")
    run(
        "certutil",
        "-N",
        "-d",
        f"sql:{database}",
        *(("-f", home.path / "nss.pin") if pin else ("--empty-password",)),
    )
    home.database = f"sql:{database}"
    table = {
        "module": "libsoftokn3.so",
        "label": "NSS Certificate DB",
        "init_string": f"configdir='{home.database}'",
    }
    return home.configure(token_table("nss", **table | settings), replace=True)


def tpm_home(folder, tpm):
    home = AgentHome(folder / "home")
    home.tpm = tpm
    home.daemon("init", "--tpm", env=home.environment | tpm.environment)
    return home


@contextmanager
def home_on(module, folder):
    """A home with one token and three workers, not yet started."""
    workers = {"workers": 3, "timeout_seconds": 60}
    with ExitStack() as stack:
        if module == "nss":
            home = nss_home(folder, pin_file="nss.pin", **workers)
        elif module == "p11-kit":
            home, socket = AgentHome(folder / "home").init(), _socket_folder(stack) / "socket"
            _serve(
                stack,
                *("p11-kit", "server", "-f", "-n", socket, "--provider", SOFTHSM, "pkcs11:token=soft"),
                env={"PATH": "/usr/bin", "SOFTHSM2_CONF": str(home.path / "soft/softhsm2.conf")},
            )
            wait_until(socket.exists)
            table = {
                "module": next(Path("/usr/lib").glob("*/pkcs11/p11-kit-client.so")),
                "label": "soft",
                "pin_file": "soft.pin",
                "environment": {"P11_KIT_SERVER_ADDRESS": f"unix:path={socket}"},
            }
            home.configure(token_table("remote", **table, **workers), replace=True)
        else:
            if module == "tpm":
                home = tpm_home(folder, stack.enter_context(EmulatedTpm()).start())
            else:
                home = AgentHome(folder / "home").init()
            text = (home.path / "config.toml").read_text()
            home.configure(
                re.sub(r"(?m)^workers = \d+$", "workers = 3\ntimeout_seconds = 60", text), replace=True
            )
        stack.callback(home.stop)
        yield home
