"""What a worker cannot do, tried from inside a real one. Its targets are its own agent and that agent's home."""

import os
import re
import sys
from pathlib import Path

import pytest

from support import pdf_judges
from support.agent import BIN
from support.tls import make_key
from support.tools import run
from support.workers import local, with_stand_in

ROOT = Path(__file__).parents[2]
LANDLOCK = "landlock_create_ruleset,landlock_add_rule,landlock_restrict_self"
PTRACE_SEIZE = 0x4206


def start_filtered(home, mode, calls):
    """With no capability, as under the shipped unit, even where the tests run as root."""
    powerless = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.geteuid() == 0 else ()
    filtered = (sys.executable, ROOT / "tests/support/filtered.py", mode, calls)
    run(*powerless, *filtered, BIN / "jitsuin-agent", "start", env=home.environment)
    return home


def calls_of_the_unit():
    """systemd says what its groups hold."""
    groups = {}
    for block in run("systemd-analyze", "syscall-filter", "--no-pager").stdout.decode().split("\n\n"):
        if names := re.findall(r"(?m)^ *([@\w-]+)$", block):
            groups[names[0]] = names[1:]

    def expand(names):
        return {call for name in names for call in (expand(groups[name]) if name[0] == "@" else [name])}

    unit = (ROOT / "deploy/jitsuin.service").read_text()
    return ",".join(expand(" ".join(re.findall(r"(?m)^SystemCallFilter=(.*)", unit)).split()))


@pytest.fixture(scope="module")
def home(new_module_home):
    home = with_stand_in(new_module_home())
    home.environment["HSM_PASSWORD"] = "a secret of the environment"
    start_filtered(home, "allow", calls_of_the_unit())
    make_key(home, "company")
    return home


def attempts(home):
    """Each kind of reach, with the error that it met."""
    daemon, pin = home.pid, str(home.path / "soft.pin")
    return local(home).verify(f"""
        def connect():
            socket.socket(socket.AF_UNIX).connect({str(home.socket)!r})
        answer = dict(
            read=refusal(os.open, {pin!r}, os.O_RDONLY),
            list=refusal(os.listdir, {str(home.path)!r}),
            write=refusal(os.open, {pin + ".copy"!r}, os.O_WRONLY | os.O_CREAT),
            memory=refusal(os.open, "/proc/{daemon}/mem", os.O_RDONLY),
            run=refusal(os.execv, "/bin/false", ["false"]),
            trace=refusal(libc.ptrace, {PTRACE_SEIZE}, {daemon}, 0, 0),
            signal=refusal(os.kill, {daemon}, 0),
            socket=refusal(connect),
            network=refusal(socket.socket, socket.AF_INET),
        )
    """)


def test_under_the_shipped_units_filter_both_layers_hold_and_documents_are_signed(home, tmp_path):
    assert set(attempts(home).values()) == {"EPERM"}
    assert "Document workers are confined by Landlock and seccomp" in home.daemon("check").stdout
    (entry,) = (entry for entry in home.log() if entry["event"] == "document workers")
    assert (entry["level"], entry["landlock"], entry["seccomp"]) == ("info", True, True)
    signed = home.client.sign("company", pdf_judges.document(), format="pdf", seal=pdf_judges.seal_image())
    assert pdf_judges.pdfsig_accepts(tmp_path, signed)


def test_the_daemon_loads_no_parser_of_documents(home):
    home.client.verify(home.client.sign("company", b"<a/>", format="xades"))
    daemon, template = (Path(f"/proc/{pid}/maps").read_text() for pid in (home.pid, home.template_pid))
    assert [(name in daemon, name in template) for name in ("/lxml/", "/PIL/")] == [(False, True)] * 2


def test_a_worker_can_start_no_process_and_raise_no_cap(home):
    answer = local(home).verify("""
        answer = refusal(os.fork), refusal(libc.setrlimit, resource.RLIMIT_AS, bytes(16))
    """)
    assert answer == ("EPERM", "EPERM")


@pytest.mark.parametrize("size", [0, 2 << 20], ids=["from memory", "from disk"])
def test_a_worker_holds_only_its_socket_and_a_document_that_it_cannot_change(home, size):
    sockets, changes = local(home).verify(
        """
        import mmap
        held = {number: refusal(os.lseek, number, 0, 2) for number in range(1024)}
        files = [number for number, seeking in held.items() if seeking == "allowed" and number > 2]
        changes = {(refusal(os.write, file, b"x"), refusal(mmap.mmap, file, 1)) for file in files}
        sizes = [os.lseek(number, 0, 2) for number in (0, 1, 2, *files)]
        assert sizes == [0] * 3 + [documents[0].size] * len(files)
        answer = list(held.values()).count("ESPIPE"), changes
        """,
        size,
    )
    assert (sockets, changes) == (1, {("EBADF", "EACCES")})


def test_a_worker_inherits_no_secret_and_is_sent_none(home):
    environment, job = local(home).sign(
        "answer = sorted(os.environ), job.sign.options.SerializeToString()",
        format="SIGNATURE_FORMAT_PDF",
        pin={"value": home.pin},
    )
    assert set(environment) <= {"PYTHONPATH", "LC_CTYPE", "LD_LIBRARY_PATH", "PYTHONDONTWRITEBYTECODE"}
    assert b"company" in job
    assert home.pin.encode() not in job


def test_landlock_alone_keeps_the_home_shut_and_the_lack_of_seccomp_is_told(new_home):
    home = start_filtered(with_stand_in(new_home()), "kill", "seccomp")
    found = attempts(home)
    assert {found[name] for name in ("read", "list", "write", "memory", "run")} == {"EACCES"}
    assert found["trace"] == "EPERM"
    assert home.daemon("check", "--json").json["confinement"]["landlock"]


def test_with_landlock_filtered_seccomp_alone_refuses_everything(new_home):
    home = start_filtered(with_stand_in(new_home()), "kill", LANDLOCK)
    assert set(attempts(home).values()) == {"EPERM"}
    assert (
        "Warning: document workers are confined by seccomp, with caps on memory and processor time. "
        "Landlock cannot be used: a filter on system calls forbids it."
    ) in home.daemon("check").stdout


def test_with_neither_layer_the_agent_runs_with_its_caps_and_says_so(new_home):
    home = with_stand_in(new_home()).configure("[documents]\nmemory_mb = 64")
    start_filtered(home, "kill", f"{LANDLOCK},seccomp")
    assert local(home).verify(f"answer = refusal(os.listdir, {str(home.path)!r})") == "allowed"
    assert "64 MB" in local(home).verify("bytearray(100 << 20)").message
    assert "Warning: document workers are not confined" in home.daemon("check").stdout
    (entry,) = (entry for entry in home.log() if entry["event"] == "document workers")
    assert (entry["level"], entry["landlock"], entry["seccomp"]) == ("warning", False, False)


def test_check_tries_the_layers_itself_while_no_agent_runs(new_home):
    assert new_home().daemon("check", "--json").json["confinement"] == {
        "landlock": True,
        "seccomp": True,
        "detail": "",
    }
