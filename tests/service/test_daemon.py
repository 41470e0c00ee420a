import os
import signal
import stat
import subprocess
import threading

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from jitsuin.v1 import common_pb2, keys_pb2, keys_pb2_grpc, signing_pb2, signing_pb2_grpc
from support.agent import BIN, AgentHome, is_alive, wait_until


@pytest.fixture
def channel(agent):
    with grpc.insecure_channel(f"unix:{agent.socket}") as opened:
        yield opened


def test_start_makes_a_private_home_wherever_it_is_and_stop_ends_every_process(tmp_path):
    home = AgentHome(tmp_path / ("実印 100% ?" + "x" * 100) / "home")
    try:
        home.start().wait_for_workers()
        assert [token["state"] for token in home.cli("status", "--json").json["tokens"]] == [
            "TOKEN_STATE_READY"
        ]
        for path in (home.path, *home.path.rglob("*")):
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
        processes = [home.pid, *home.worker_pids]
        for pid in processes:
            assert home.pin not in open(f"/proc/{pid}/cmdline").read()  # noqa: SIM115
        home.daemon("stop")
        wait_until(lambda: not any(map(is_alive, processes)))
        assert not home.socket.exists()
    finally:
        home.stop()
    assert "jitsuin-agent start" in home.cli("status", status=4).stderr
    assert "No agent is running" in home.daemon("stop").stdout


def test_a_path_that_softhsm_would_misread_is_refused(tmp_path):
    assert "path with # or =" in AgentHome(tmp_path / "a#b").daemon("init", status=4).stderr


def test_a_home_that_was_moved_uses_its_own_token(new_home):
    home = new_home().start()
    made = home.client.create_key("moved", "p256")
    home.stop()
    home.path = home.path.rename(home.path.with_name("elsewhere"))
    home.environment["JITSUIN_HOME"] = str(home.path)
    assert home.start().client.get_key("moved") == made


def test_init_never_overwrites(new_home):
    home = new_home().configure("# mine")
    before = {path: path.read_bytes() for path in home.path.rglob("*") if path.is_file()}
    assert "Nothing was changed" in home.daemon("init").stdout
    assert {path: path.read_bytes() for path in before} == before


def test_init_keeps_the_token_when_only_the_settings_are_gone(new_home):
    home = new_home().start()
    made = home.client.create_key("kept", "p256")
    home.stop()
    (home.path / "config.toml").unlink()
    assert home.start().client.get_key("kept") == made


def test_init_does_not_take_over_a_folder_that_others_use(tmp_path):
    (tmp_path / "notes.txt").touch()
    tmp_path.chmod(0o755)
    assert "chmod 700" in AgentHome(tmp_path).daemon("init", status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("command", ["start", "serve"])
def test_a_second_agent_on_one_home_refuses_to_start(agent, command):
    pid = agent.pid
    assert "already running" in agent.daemon(command, status=2).stderr
    assert agent.pid == pid
    assert agent.cli("status").status == 0


def test_a_stale_socket_is_recovered(new_home):
    home = new_home().start().kill()
    assert home.socket.exists()
    home.cli("status", status=4)
    assert "ready" in home.start().cli("status").stdout


def test_sigterm_lets_a_call_in_flight_finish(new_home):
    home = new_home()
    process = subprocess.Popen([BIN / "jitsuin-agent", "serve"], env=home.environment, stderr=subprocess.PIPE)
    assert any(b'"ready"' in line for line in process.stderr)
    home.client.create_key("k", "p256")
    home.client.self_sign("k", "CN=k")
    item = signing_pb2.SignItem(documents=[common_pb2.Document(data=b"x")])
    items, go_on = signing_pb2.SignStreamRequest(items=signing_pb2.SignItems(items=[item])), threading.Event()

    def requests():
        yield from (signing_pb2.SignStreamRequest(options=signing_pb2.SignOptions(key="k")), items)
        go_on.wait()
        yield items

    with grpc.insecure_channel(f"unix:{home.socket}") as channel:
        responses = signing_pb2_grpc.SigningServiceStub(channel).SignStream(requests())
        assert next(responses).results[0].signature
        os.kill(process.pid, signal.SIGTERM)
        wait_until(lambda: home.cli("status", status=None).status == 4)
        go_on.set()
        assert [
            result.index for response in responses for result in response.results if result.signature
        ] == [1]
    assert process.wait() == 0


def test_check_says_what_to_fix(new_home):
    home = new_home()
    assert "Token soft: ready" in home.daemon("check").stdout
    home.configure('[tokens.hsm]\nkind = "pkcs11"\nmodule = "/nowhere/libvendor.so"\nlabel = "x"')
    assert "libvendor.so" in home.daemon("check", status=4).stdout
    report = home.daemon("check", "--json", status=4).json
    assert [token["state"] for token in report["tokens"]] == ["TOKEN_STATE_READY", "TOKEN_STATE_UNAVAILABLE"]
    home.edit_settings('label = "soft"', 'label = "sotf"')
    assert "no token 'sotf'. Tokens present: 'soft'" in home.daemon("check", status=4).stdout


def test_health_is_served_for_the_agent_and_each_token(channel):
    for name in ("", "token/soft"):
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=name))
        assert reply.status == health_pb2.HealthCheckResponse.SERVING


def test_reflection_describes_the_services(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    assert {"jitsuin.v1.KeyService", "grpc.health.v1.Health"} <= set(database.get_services())
    assert database.FindFileContainingSymbol("jitsuin.v1.SigningService").name == "jitsuin/v1/signing.proto"


@pytest.mark.parametrize(
    ("method", "message", "code", "reason", "field"),
    [
        ("GetKey", keys_pb2.GetKeyRequest(key="無い"), "NOT_FOUND", "KEY_NOT_FOUND", "key"),
        ("GetKey", keys_pb2.GetKeyRequest(), "INVALID_ARGUMENT", "FIELD_INVALID", "key"),
        ("CreateKey", keys_pb2.CreateKeyRequest(name="company"), "ALREADY_EXISTS", "KEY_EXISTS", "name"),
        (
            "CreateKey",
            keys_pb2.CreateKeyRequest(name="x", type=99),
            "INVALID_ARGUMENT",
            "FIELD_INVALID",
            "type",
        ),
        ("CreateKey", keys_pb2.CreateKeyRequest(name="no/x"), "NOT_FOUND", "TOKEN_NOT_FOUND", "name"),
    ],
)
def test_errors_carry_a_status_a_reason_and_the_field(channel, method, message, code, reason, field):
    with pytest.raises(grpc.RpcError) as caught:
        getattr(keys_pb2_grpc.KeyServiceStub(channel), method)(message)
    trailers = dict(caught.value.trailing_metadata())
    error = common_pb2.Error.FromString(trailers["jitsuin-error-bin"])
    assert (caught.value.code().name, trailers["jitsuin-reason"], trailers["jitsuin-field"]) == (
        code,
        reason,
        field,
    )
    assert (error.reason, error.field, error.message) == (reason, field, caught.value.details())


def test_bytes_that_are_no_request_get_a_clear_error(channel):
    with pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary("/jitsuin.v1.KeyService/GetKey")(b"\xff\xff\xff")
    assert dict(caught.value.trailing_metadata())["jitsuin-reason"] == "REQUEST_MALFORMED"
