"""What happens while the registrar's answer is on its way: other calls go on, and a caller or the agent may leave."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime

import pexpect
import pytest

from support import shinsei
from support.agent import wait_until
from support.canned import canned, http
from support.registrar_client import (
    status_of_serial,
)
from support.sandbox import sandbox


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    with sandbox(tmp_path_factory.mktemp("sandbox")) as running:
        yield running


@contextmanager
def suspending(home, practice, serial, code=shinsei.CODE):
    """The command at a terminal, once the registrar has acted. Its answer is held back until the end."""
    acted, released = threading.Event(), threading.Event()

    def relay(_, body):
        reply = practice.server.post("/registrar", "application/pkixcmp", body)
        if len(line.requests) == 2:
            acted.set()
            released.wait(60)
        return http(reply.body, content_type=reply.content_type)

    with canned(relay) as line:
        home.configure(f'[registry]\nurl = "{line.url}"\ntrust = ["{practice.trust_file}"]').start()
        (file := home.path / "code.txt").write_text(code)
        arguments = ("registry", "suspend", "--serial", serial, "--secret-code-file", file, "--yes")
        try:
            with home.terminal(*arguments) as terminal:
                assert acted.wait(60)
                yield terminal
        finally:
            released.set()
    assert len(line.requests) == 2


def exit_status_after_advice(terminal, serial):
    terminal.expect_exact("unknown whether the certificate is suspended")
    terminal.expect_exact(f"`jitsuin registry status --serial {serial}`")
    terminal.expect(pexpect.EOF)
    return terminal.wait()


def outcomes(home):
    return [record["outcome"] for record in home.audit() if record["operation"] == "registry.suspend"]


@pytest.mark.parametrize(("code", "outcome"), [(shinsei.CODE, "done"), ("Wrong-1357", "refused")])
def test_ctrl_c_says_how_to_check_and_the_agent_records_the_outcome(new_home, practice, code, outcome):
    home, serial = new_home(), practice.issue().serial
    with suspending(home, practice, serial, code) as terminal:
        terminal.sendintr()
        assert exit_status_after_advice(terminal, serial) == 130
        home.client.list_keys()  # By its answer, the agent has seen the caller leave.
    wait_until(lambda: len(outcomes(home)) > 1)
    assert outcomes(home) == ["started", outcome]


def test_a_lost_agent_leaves_the_outcome_unknown(new_home, practice):
    home, serial = new_home(), practice.issue().serial
    with suspending(home, practice, serial) as terminal:
        home.kill()
        assert exit_status_after_advice(terminal, serial) == 4
    assert outcomes(home) == ["started"]
    assert (
        status_of_serial(practice.registrar(), serial, datetime.now(UTC)).meaning.reason
        == "SUSPENDED_BY_HOLDER"
    )


def test_a_silent_registrar_holds_up_no_other_call(new_home, practice):
    count, serial = 80, practice.issue().serial
    arrived, released = threading.Semaphore(0), threading.Event()

    def relay(_, body):
        arrived.release()
        released.wait(120)
        reply = practice.server.post("/registrar", "application/ocsp-request", body)
        return http(reply.body, content_type=reply.content_type)

    with canned(relay) as line, ThreadPoolExecutor(count) as callers:
        home = new_home().configure(f'[registry]\nurl = "{line.url}"\ntrust = ["{practice.trust_file}"]')
        client = home.configure("[network]\ntimeout_seconds = 120").start().client
        client.create_key("company", "p256")
        try:
            asking = []
            for _ in range(count):
                asking.append(callers.submit(client.certificate_status, serial_number=serial))
                assert arrived.acquire(timeout=30)
            assert client.create_csr("company", "CN=Sample Shoji")
            assert not any(call.done() for call in asking)
        finally:
            released.set()
        assert {call.result().reason for call in asking} == {"GOOD"}
