"""Builds faulty_module.c, puts it in front of a home's SoftHSM token, and tells it how to misbehave.

device = FaultyDevice(tmp_path / "device").attach(home, build(tmp_path))
device.delay("C_Sign", milliseconds=25)
"""

from pathlib import Path

from support.agent import SOFTHSM
from support.tools import run

CKR_GENERAL_ERROR = 0x05
CKR_DEVICE_ERROR = 0x30
CKR_SESSION_HANDLE_INVALID = 0xB3
CKR_TOKEN_WRITE_PROTECTED = 0xE2

_SWITCHES = (
    "absent",
    "read-write-only",
    "session-limit",
    "pin-tries",
    "no-pin-flags",
    "unique-ids",
    "missing-mechanism",
    "broken-slot",
)


def build(folder):
    module, source = folder / "faulty_module.so", Path(__file__).with_suffix(".c")
    headers = run("pkg-config", "--cflags", "p11-kit-1").stdout.decode().split()
    run("gcc", "-shared", "-fPIC", "-O1", "-Wall", "-Werror", *headers, "-o", module, source, "-ldl")
    return module


class FaultyDevice:
    """`where` is a function such as "C_Sign", "C_Sign.after" for once its work is done, or "all".
    "create.N" and "find.N" are the making of, and a search for, objects of the CKA_CLASS N.

    A fault lasts until `heal`, or for `times` calls of all processes together.
    """

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    @property
    def environment(self):
        """What a process needs to load the module."""
        return {"FAULTY_MODULE_TARGET": SOFTHSM, "FAULTY_MODULE_FOLDER": str(self.folder)}

    def attach(self, home, module):
        """Have the home's first token go through `module`."""
        variables = ", ".join(f'{name} = "{value}"' for name, value in self.environment.items())
        home.edit_settings(f'module = "{SOFTHSM}"', f'module = "{module}"\nenvironment = {{ {variables} }}')
        return self

    def fail(self, where, code, times=0):
        self._rule(where, "error", code, times)

    def delay(self, where, milliseconds):
        self._rule(where, "delay", milliseconds, 0)

    def crash(self, where, times=0):
        self._rule(where, "crash", 0, times)

    def hang(self, where, times=0):
        """A call that meets this never returns, not even after `heal`."""
        self._rule(where, "hang", 0, times)

    def stall(self, where, times=0):
        """A call that meets this goes on after `go_on` or `heal`."""
        self._rule(where, "stall", 0, times)

    def corrupt_signatures(self, times=0):
        self._rule("C_Sign.after", "corrupt", 0, times)

    def remove(self):
        """Take the token out until `heal`. Its sessions do not come back."""
        self._write("absent")
        self.kill_sessions()

    def kill_sessions(self, code=CKR_SESSION_HANDLE_INVALID):
        """Only a process that initialises the module anew gets a working session."""
        self._write("dead-session-error", code)
        self._raise("restarts")

    def log_out(self):
        """Sessions stay valid, but no longer see private objects."""
        self._raise("logouts")

    def refuse_read_only_sessions(self):
        self._write("read-write-only")

    def refuse_shared_certificate_ids(self):
        self._write("unique-ids")

    def hide_mechanism(self, mechanism):
        self._write("missing-mechanism", int(mechanism))

    def add_broken_slot(self):
        self._write("broken-slot")

    def limit_sessions(self, limit):
        self._write("session-limit", limit)

    def limit_pin_tries(self, tries):
        self._write("pin-tries", tries)

    def retire_pin(self, pin):
        self._write("old-pin", pin)

    def hide_pin_flags(self):
        self._write("no-pin-flags")

    def set_wrong_pins(self, count):
        """As if another program had sent this many since the last right one."""
        self._write("count.wrong_in_a_row", "." * count)

    def go_on(self):
        """End the faults of calls, and leave the token's peculiarities as they are."""
        for path in self.folder.glob("rule.*"):
            path.unlink(missing_ok=True)

    def heal(self):
        self.go_on()
        for name in _SWITCHES:
            (self.folder / name).unlink(missing_ok=True)

    def count(self, name):
        """Of loads, logins, context_logins, failed_logins, signatures, changes, refused_sessions or faults."""
        path = self.folder / f"count.{name}"
        return path.stat().st_size if path.exists() else 0

    def reset_counts(self):
        for path in self.folder.glob("count.*"):
            path.unlink(missing_ok=True)

    def _rule(self, where, action, number, times):
        self._write(f"rule.{where}", f"{action} {number} {times}\n")

    def _raise(self, name):
        path = self.folder / name
        self._write(name, int(path.read_text()) + 1 if path.exists() else 1)

    def _write(self, name, value=""):
        draft = self.folder / "draft"
        draft.write_text(str(value))
        draft.replace(self.folder / name)
