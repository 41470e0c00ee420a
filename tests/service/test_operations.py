"""Health, metrics, logs, the systemd unit and backups."""

import logging
import os
import re
import shlex
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from jitsuin_agent.service import logs
from support.agent import BIN, AgentHome, wait_until
from support.tls import Served, make_key, reason_of, signed_content
from support.tools import ROOT, run

UNIT = ROOT / "deploy/jitsuin.service"
SERVING, NOT_SERVING = health_pb2.HealthCheckResponse.SERVING, health_pb2.HealthCheckResponse.NOT_SERVING


def service(name):
    return health_pb2.HealthCheckRequest(service=name)


@pytest.fixture(scope="module")
def operated(new_module_home):
    """It has its key from the start, a second token that is not there, and a long time to stop."""
    served = Served(new_module_home()).add("probe").add("billing", '"soft/*" = ["inspect", "sign"]')
    make_key(served.home.start(), "company")
    served.home.stop().configure(
        '[tokens.away]\nkind = "pkcs11"\nmodule = "./missing.so"\nlabel = "away"\npin_file = "soft.pin"\n'
        'workers = 1\n[agent]\nlog_level = "debug"\nstop_seconds = 600\nmax_streams = 2'
    ).start()
    # The agent reads the dates every 30 seconds, so its first reading must not meet a test that locks the token.
    wait_until(lambda: served.metric("jitsuin_certificate_days_left", key="soft/company"))
    return served


def test_health_is_told_for_each_token_that_the_caller_may_know(operated):
    def listed(channel):
        with channel:
            reply = health_pb2_grpc.HealthStub(channel).List(health_pb2.HealthListRequest())
        return {name: response.status for name, response in reply.statuses.items()}

    local = grpc.insecure_channel(f"unix:{operated.home.socket}")
    assert listed(local) == {"": SERVING, "token/soft": SERVING, "token/away": NOT_SERVING}
    assert listed(operated.channel("billing")) == {"": SERVING, "token/soft": SERVING}
    with operated.channel("probe") as channel:
        health = health_pb2_grpc.HealthStub(channel)
        assert health.Check(service("")).status == SERVING
        for name in ("token/soft", "token/absent"):
            assert health.Check.future(service(name)).code() is grpc.StatusCode.NOT_FOUND


def test_watchers_are_bounded_and_never_starve_the_check(operated):
    with operated.channel("probe") as channel:
        health = health_pb2_grpc.HealthStub(channel)
        watches = [health.Watch(service("")) for _ in range(2)]
        assert [next(watch).status for watch in watches] == [SERVING, SERVING]
        assert health.Watch(service("")).code() is grpc.StatusCode.RESOURCE_EXHAUSTED
        assert health.Check(service("")).status == SERVING


def test_health_metrics_and_the_log_follow_a_token(operated):
    home = operated.home
    with operated.channel("billing") as channel:
        watch = health_pb2_grpc.HealthStub(channel).Watch(service("token/soft"))
        assert (next(watch).status, operated.metric("jitsuin_token_ready", token="soft")) == (SERVING, 1)
        home.client.lock("soft")
        assert (next(watch).status, operated.metric("jitsuin_token_ready", token="soft")) == (NOT_SERVING, 0)
        wait_until(lambda: any(entry.get("state") == "locked" for entry in home.log()))
        home.client.unlock("soft", home.pin)
        assert next(watch).status == SERVING


def test_metrics_count_calls_restarts_and_days(operated):
    metric = operated.metric
    with operated.connect("billing") as billing:
        assert [reason_of(billing.sign, key, b"") for key in ("company", "company", "x")][
            -1
        ] == "KEY_NOT_FOUND"
    wait_until(lambda: metric("jitsuin_call_seconds_count", method="Sign") == 3)
    assert metric("jitsuin_calls_total", method="Sign", outcome="OK") == 2
    assert metric("jitsuin_calls_total", method="Sign", outcome="KEY_NOT_FOUND") == 1
    assert metric("jitsuin_audit_writable") == 1
    assert metric("jitsuin_certificate_days_left", key="soft/company") == pytest.approx(90, abs=0.1)
    assert metric("jitsuin_tls_certificate_days_left", holder="agent") == pytest.approx(30, abs=0.1)
    assert metric("jitsuin_tls_certificate_days_left", holder="billing") == pytest.approx(10, abs=0.1)

    assert metric("jitsuin_worker_restarts_total", token="soft") == 0
    for pid in operated.home.worker_pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    wait_until(lambda: metric("jitsuin_worker_restarts_total", token="soft"))


def test_the_log_is_json_without_secrets_or_users_text(operated):
    home = operated.home
    assert reason_of(home.client.create_csr, "soft/company", "CN=Homu Taro") == "OK"
    assert reason_of(home.client.get_key, "soft/Homu\x1b") == "KEY_NOT_FOUND"
    wait_until(lambda: any(entry.get("method") == "GetKey" for entry in home.log()))
    text = (home.path / "agent.log").read_text()
    assert all(line.startswith('{"time": "') for line in text.splitlines())
    assert any({"level", "event", "method", "outcome", "seconds"} <= entry.keys() for entry in home.log())
    assert not any(private in text for private in (home.pin, "Homu", "\x1b"))


def test_the_runtime_s_messages_are_logged_without_what_they_quote(capsys, monkeypatch):
    for name in ("handlers", "level"):
        monkeypatch.setattr(logging.root, name, [] if name == "handlers" else logging.root.level)
    monkeypatch.setattr(logging, "raiseExceptions", logging.raiseExceptions)
    logs.configure("notset")
    logging.captureWarnings(False)
    logging.getLogger("asyncio").error("Task exception was never retrieved\nfuture: ValueError('1234')")
    assert capsys.readouterr().err.endswith('"event": "asyncio: Task exception was never retrieved"}\n')


def test_stopping_tells_watchers_and_does_not_wait_for_them(operated):
    with operated.channel("billing") as channel:
        watch = health_pb2_grpc.HealthStub(channel).Watch(service(""))
        assert next(watch).status == SERVING
        operated.home.stop()
        assert [response.status for response in watch] == [NOT_SERVING]


def test_a_backup_restores_the_key_and_the_log_elsewhere(operated, tmp_path):
    old, new = operated.home.stop(), AgentHome(tmp_path / "restored")
    page = (ROOT / "docs/guides/run-in-production.md").read_text()
    backup, restore = (re.search(f"^.*tar -{mode}.*$", page, re.MULTILINE)[0] for mode in "cx")
    run("sh", "-ec", backup, env=old.environment, cwd=tmp_path)
    assert (tmp_path / "jitsuin-backup.tgz").stat().st_mode & 0o077 == 0
    run("sh", "-ec", restore, env=new.environment, cwd=tmp_path)
    (old.path / "soft").rename(old.path / "lost")
    try:
        assert signed_content(new.start().client.sign("soft/company", b"again", attached=True)) == b"again"
        assert new.daemon("audit", "verify", "--json").json["records"] > len(old.audit())
    finally:
        new.stop()
        (old.path / "lost").rename(old.path / "soft")


def test_systemd_accepts_the_unit_and_finds_it_hardened():
    result = run("systemd-analyze", "verify", UNIT)
    assert b"jitsuin" not in result.stdout + result.stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", UNIT)


def test_the_unit_s_command_takes_a_credential_reports_readiness_and_leaves_no_core(new_home, tmp_path):
    unit = dict(re.findall(r"^(\w+)=(.*)$", UNIT.read_text(), re.MULTILINE))
    assert (unit["Type"], unit["OOMPolicy"]) == ("notify", "continue")
    home, credential = new_home(), tmp_path / unit["LoadCredential"].partition(":")[0]
    # systemd's ACL for the service's user shows as this mode.
    (home.path / "soft.pin").rename(credential).chmod(0o440)
    home.edit_settings('"soft.pin"', f'"{credential}"')
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0jitsuin-test-{os.getpid()}")
        manager.settimeout(60)
        environment = home.environment | {
            "PATH": str(BIN),
            "NOTIFY_SOCKET": f"@jitsuin-test-{os.getpid()}",
            "CREDENTIALS_DIRECTORY": str(tmp_path),
        }
        with subprocess.Popen(shlex.split(unit["ExecStart"]), env=environment) as agent:
            try:
                assert manager.recv(100) == b"READY=1"
                assert home.pid == agent.pid
                assert home.client.create_key("company", "p256")
                for pid in (agent.pid, home.worker_pids[0]):
                    assert re.search(r"core file size +0 +0 ", Path(f"/proc/{pid}/limits").read_text())
            finally:
                agent.terminate()
            assert manager.recv(100) == b"STOPPING=1"
    assert agent.returncode == 0
