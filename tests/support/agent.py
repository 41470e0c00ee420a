"""A real agent on a throw-away home, driven as a user would drive it."""

import json
import os
import shutil
import signal
import sys
import time
import tomllib
from contextlib import suppress
from pathlib import Path

import pexpect

import jitsuin
from support.tools import run

BIN = Path(sys.executable).parent
SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so"


def wait_until(condition, seconds=30):
    """The first true value of `condition()`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.02)
    return value


def is_alive(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def children(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        listed = Path(f"/proc/{pid}/task/{pid}/children").read_text()
        return [child for child in map(int, listed.split()) if is_alive(child)]
    return []


def _is_template(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return b"documents.worker.template" in Path(f"/proc/{pid}/cmdline").read_bytes()
    return False


class Output:
    """What a command did. No command may print a traceback."""

    def __init__(self, result):
        self.status = result.returncode
        self.stdout, self.stderr = result.stdout.decode(), result.stderr.decode()
        assert "Traceback" not in self.stderr, self.stderr
        assert "Internal error" not in self.stderr, self.stderr

    @property
    def json(self):
        return json.loads(self.stdout)


class AgentHome:
    """Make one with `init`, change it with `configure` and `environment`, then `start` it."""

    def __init__(self, path):
        self.path = path
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("JITSUIN_")
        } | {"JITSUIN_HOME": str(path)}
        self._client = None

    def init(self, copy_of=None):
        if copy_of:
            shutil.copytree(copy_of.path, self.path)
            config = self.path / "soft/softhsm2.conf"
            config.write_text(config.read_text().replace(str(copy_of.path), str(self.path)))
        else:
            self.daemon("init")
        return self

    def configure(self, text, *, replace=False):
        """Add TOML to the settings."""
        config = self.path / "config.toml"
        config.write_text(("" if replace else config.read_text() + "\n") + text + "\n")
        return self

    def edit_settings(self, old, new):
        config = self.path / "config.toml"
        assert old in config.read_text()
        config.write_text(config.read_text().replace(old, new, 1))
        return self

    def start(self):
        self.daemon("start")
        return self

    def stop(self):
        self._disconnect()
        if pid := self.pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
            self._wait_for_end(pid)
        return self

    def kill(self):
        pid = self.pid
        os.kill(pid, signal.SIGKILL)
        self._wait_for_end(pid)
        return self

    def wait_for_workers(self):
        """`start` and `unlock` return after the first login to `soft`. This waits for those of the other workers.

        Each login rewrites SoftHSM's files and the home's latch, which spoils another program's look at them.
        """
        wanted = tomllib.loads((self.path / "config.toml").read_text())["tokens"]["soft"]["workers"]
        wait_until(lambda: self.client.status().tokens[0].workers == wanted, 90)
        return self

    def reload(self):
        """Send SIGHUP, and wait until the agent has reloaded or declined to."""

        def count():
            return sum(
                entry["event"] in ("settings reloaded", "settings not reloaded") for entry in self.log()
            )

        before = count()
        os.kill(self.pid, signal.SIGHUP)
        wait_until(lambda: count() > before)
        return self

    @property
    def pid(self):
        from jitsuin_agent.settings.home import Home

        return Home(self.path).owner()

    @property
    def worker_pids(self):
        """Of the tokens' workers."""
        return [child for child in children(self.pid) if not _is_template(child)]

    @property
    def template_pid(self):
        return next(filter(_is_template, children(self.pid)), None)

    @property
    def document_worker_pids(self):
        return children(self.template_pid)

    @property
    def socket(self):
        return self.path / "agent.sock"

    @property
    def client(self):
        """The Python library, connected."""
        self._client = self._client or jitsuin.connect(self.socket)
        return self._client

    @property
    def pin(self):
        return (self.path / "soft.pin").read_text().strip()

    def cli(self, *arguments, status=0, **options):
        """Run `jitsuin`, and require the exit status unless it is None."""
        return self._run("jitsuin", arguments, status, options)

    def daemon(self, *arguments, status=0, **options):
        """The same for `jitsuin-agent`."""
        return self._run("jitsuin-agent", arguments, status, options)

    def terminal(self, *arguments):
        """Run `jitsuin` at a terminal, for pexpect to answer."""
        command = str(BIN / "jitsuin")
        return pexpect.spawn(
            command, list(map(str, arguments)), env=self.environment, encoding="utf-8", timeout=60
        )

    def pkcs11_tool(self, *arguments, pin=None, check=True):
        """Run OpenSC's tool on the home's SoftHSM token."""
        environment = {**self.environment, "SOFTHSM2_CONF": str(self.path / "soft/softhsm2.conf")}
        login = ("--token-label", "soft", "--login", "--pin", pin or self.pin)
        return run("pkcs11-tool", "--module", SOFTHSM, *login, *arguments, env=environment, check=check)

    def audit(self):
        def whole_lines():
            """The agent may be in the middle of a write."""
            lines = (self.path / "audit.jsonl").read_text().split("\n")
            return lines if not lines[-1] else None

        return [json.loads(line) for line in wait_until(whole_lines)[:-1]]

    def log(self):
        lines = (self.path / "agent.log").read_text().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]

    def _wait_for_end(self, pid):
        # A process shows as ended while its last threads still hold the home's lock.
        wait_until(lambda: not is_alive(pid) and not self.pid, 60)

    def _disconnect(self):
        if self._client:
            self._client.close()
        self._client = None

    def _run(self, program, arguments, status, options):
        options = {"env": self.environment, **options}
        if "preexec_fn" in options:
            # Under a limit on file size, Python would leave truncated .pyc files that break every later command.
            options["env"] = options["env"] | {"PYTHONDONTWRITEBYTECODE": "1"}
        output = Output(run(BIN / program, *arguments, check=False, **options))
        assert status in (None, output.status), f"exit {output.status}: {output.stdout}{output.stderr}"
        return output
