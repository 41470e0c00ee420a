"""Design rule 4 in a running agent: what is recorded, and that it outlasts kill -9, a full disk and rotation."""

import hashlib
import json
import os
import random
import resource
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import jitsuin
from jitsuin_agent.audit.file import AuditFile
from jitsuin_agent.audit.records import Event, Link, Outcome, seal
from jitsuin_agent.audit.verify import verify
from support.agent import is_alive, wait_until
from support.faulty_agent import digest_of, documents
from support.tools import run

FAILING_FSYNC = b"""
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>
int fsync(int file) { return access(getenv("FAIL_FSYNC"), F_OK) ? syscall(SYS_fsync, file) : (errno = EIO, -1); }
"""


@pytest.fixture(scope="module")
def home(faulty_module_home):
    """Its fsync fails while the file `fail-fsync` exists."""
    home = faulty_module_home(workers=1)
    library = home.path.parent / "fsync.so"
    run("gcc", "-shared", "-fPIC", "-x", "c", "-o", library, "-", stdin=FAILING_FSYNC)
    home.environment |= {"LD_PRELOAD": str(library), "FAIL_FSYNC": str(home.path / "fail-fsync")}
    # Under the file size limit of the full-disk test, Python would leave truncated .pyc files behind.
    home.environment["PYTHONDONTWRITEBYTECODE"] = "1"
    return home.start()


def all_records(home):
    files = [*sorted(home.path.glob("audit-*.jsonl")), home.path / "audit.jsonl"]
    return [json.loads(line) for file in files for line in file.read_text().splitlines()]


def problem(home):
    return verify(home.path / "audit.jsonl").problem


def test_a_record_says_who_did_what_with_which_key(home):
    home.once.sign("company", b"contract")
    record = home.audit()[-1]
    assert abs(datetime.fromisoformat(record.pop("time")) - datetime.now(UTC)).total_seconds() < 600
    spki = home.once.get_key("company").public_key
    assert record == {
        **{name: record[name] for name in ("seq", "prev", "hash", "signed_digest", "algorithm")},
        "format": 1,
        "caller": "local",
        "operation": "sign",
        "outcome": "done",
        "key": "soft/company",
        "public_key": hashlib.sha256(spki).hexdigest(),
        "digest": digest_of(b"contract"),
        "signature_format": "cades",
        "level": "bes",
    }


def test_refusals_are_recorded_and_secrets_and_names_are_not(home):
    assert home.outcome("no\nsuch\x1b[2J") == "KEY_NOT_FOUND"
    with pytest.raises(jitsuin.Refused):
        home.once.sign_digest("company", bytes(32))
    with pytest.raises(jitsuin.PinError):
        home.once.unlock("soft", "mistyped-0815")
    refusals = [record for record in home.audit() if record["outcome"] == "refused"]
    assert [record.get("key", record.get("target")) for record in refusals] == [
        "soft/no\nsuch\x1b[2J",
        "soft/company",
        "soft",
    ]
    assert (refusals[0]["reason"], refusals[2]["reason"]) == ("KEY_NOT_FOUND", "PIN_INCORRECT")

    home.once.create_csr("company", "CN=Homu Taro")
    (home.path.parent / "Homu.txt").write_text("Homu Taro agrees.")
    home.once.sign("company", home.path.parent / "Homu.txt", pin=home.pin)
    text = (home.path / "audit.jsonl").read_text() + (home.path / "agent.log").read_text()
    assert not [word for word in ("Homu", "mistyped", home.pin, "\x1b") if word in text]
    assert (home.path / "audit.jsonl").stat().st_mode & 0o077 == 0


def serving(home, service):
    with grpc.insecure_channel(f"unix:{home.socket}") as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
    return answer.status == answer.SERVING


def test_no_signature_leaves_before_its_record_is_synced(home):
    before = home.audit()
    (home.path / "fail-fsync").touch()
    outcome = home.outcome()
    (home.path / "fail-fsync").unlink()
    assert outcome == "AUDIT_UNWRITABLE"
    # The agent tries the log again every second, and records it when that works.
    assert [record for record in home.audit() if record["operation"] != "audit.resume"] == before
    assert (home.outcome(), problem(home)) == ("signed", "")


def test_with_the_disk_full_nothing_is_signed_or_changed_until_there_is_room(home):
    list(home.once.sign_many("company", documents(10)))
    log, before = home.path / "audit.jsonl", home.audit()
    unlimited = resource.prlimit(home.pid, resource.RLIMIT_FSIZE)
    # There is room for the start of a record, so the write is torn.
    resource.prlimit(home.pid, resource.RLIMIT_FSIZE, (log.stat().st_size + 50, unlimited[1]))
    try:
        assert home.outcome() == "AUDIT_UNWRITABLE"
        results = list(home.once.sign_many("company", documents(20)))
        assert {(signed.signature, signed.error.reason) for signed in results} == {(b"", "AUDIT_UNWRITABLE")}
        with pytest.raises(jitsuin.Unavailable, match="audit log cannot be written"):
            home.once.delete_key("company")
        assert "AUDIT_UNWRITABLE" in [warning.reason for warning in home.once.status().warnings]
        assert (home.audit(), home.device.count("changes")) == (before, 0)
        assert not serving(home, "")
        assert not serving(home, "token/soft")
    finally:
        resource.prlimit(home.pid, resource.RLIMIT_FSIZE, unlimited)
    # A balancer sends nothing meanwhile, so the agent must find out by itself.
    wait_until(lambda: serving(home, "") and serving(home, "token/soft"))
    assert home.audit()[-1]["operation"] == "audit.resume"
    assert (home.outcome(), problem(home)) == ("signed", "")
    assert not home.once.status().warnings


def test_every_signature_that_was_received_is_in_the_log_after_kill_9(faulty_home):
    home, moments, received = faulty_home(settings="[audit]\nrotate_bytes = 8192"), random.Random(7), []

    def sign_singly(client, tag):
        with suppress(jitsuin.Unavailable):
            for document in documents(5000, tag):
                client.sign("company", document)
                received.append(document)

    def sign_as_batch(client, tag):
        batch = documents(5000, tag)
        with suppress(jitsuin.Unavailable):
            received.extend(batch[s.index] for s in client.sign_many("company", batch) if s.signature)

    for life in range(3):
        pid, enough = home.start().settle().pid, len(received) + moments.randrange(30, 120)
        with ThreadPoolExecutor() as threads:
            callers = [
                threads.submit(work, home.once, f"{work} {life}") for work in (sign_singly, sign_as_batch)
            ]
            wait_until(lambda: len(received) >= enough)  # noqa: B023
            os.kill(pid, signal.SIGKILL)
        assert [caller.exception() for caller in callers] == [None, None]
        wait_until(lambda: not is_alive(pid))  # noqa: B023
        home.stop()
        # A kill seldom tears a line, as a power cut would.
        with (home.path / "audit.jsonl").open("ab") as log:
            log.write(b'{"format":1,"seq":' + b"9" * life)

    assert home.start().outcome() == "signed"
    records = all_records(home)
    assert set(map(digest_of, received)) <= {r.get("digest") for r in records if r["outcome"] == "done"}
    assert [record["operation"] for record in records].count("audit.drop_torn_line") == 3
    assert len(list(home.path.glob("audit-*.jsonl"))) > 2
    report = home.daemon("audit", "verify", "--json").json
    assert report == {"intact": True, "records": len(records), "head": records[-1]["hash"], "problem": ""}


def test_rotated_files_can_be_archived_from_under_a_running_agent(faulty_home, tmp_path):
    home = faulty_home(workers=1, settings="[audit]\nrotate_bytes = 1024").start()
    for document in documents(8):
        home.once.sign("company", document)
    noted = home.audit()[-1]["hash"]
    rotated = sorted(home.path.glob("audit-*.jsonl"))
    last = json.loads(rotated[-1].read_text().splitlines()[-1])
    assert rotated[-1].name == f"audit-{last['seq']:012}.jsonl"
    for file in rotated:
        shutil.move(file, tmp_path)
    assert home.outcome() == "signed"
    assert "use --after" in home.daemon("audit", "verify", status=1).stdout
    shown = home.daemon("audit", "verify", "--after", last["hash"], "--head", noted).stdout
    assert f"Head: {home.audit()[-1]['hash']}" in shown
    archive = {**home.environment, "JITSUIN_HOME": str(tmp_path)}
    assert f"Head: {last['hash']}" in home.daemon("audit", "verify", env=archive).stdout


def bytes_read():
    return int(Path("/proc/thread-self/io").read_text().split()[1])


def test_start_up_reads_only_the_end_of_the_log(faulty_home):
    home = faulty_home(workers=1, settings=f"[audit]\nrotate_bytes = {1 << 40}")
    log = home.path / "audit.jsonl"
    line, link = seal(Event("local", "sign", Outcome.DONE), Link(), datetime.now(UTC))
    try:
        # Half a terabyte, all of it a hole: an agent that read it would never start.
        with log.open("wb") as file:
            file.seek(1 << 39)
            file.write(b"\n" + line)
        before = bytes_read()
        AuditFile(log).close()
        assert 0 < bytes_read() - before < 100_000
        assert home.start().outcome() == "signed"
        assert json.loads(run("tail", "-n", "2", log).stdout.splitlines()[0])["prev"] == link.hash
    finally:
        home.stop()
        log.unlink()
