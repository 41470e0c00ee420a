"""These walk the service descriptors, so a method is covered from the day it is added."""

import importlib
import pkgutil
import re
import time

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2
from grpc_reflection.v1alpha import reflection_pb2

import jitsuin
from jitsuin import v1
from jitsuin_agent.discovery import subclasses_in
from jitsuin_agent.service import handlers
from jitsuin_agent.service.serving.rpc import Handlers
from jitsuin_agent.settings.rights import Right
from support.tls import reason_of, signed_content
from support.tools import ROOT


def methods_of(*modules):
    services = (service for module in modules for service in module.DESCRIPTOR.services_by_name.values())
    return [method for service in services for method in service.methods]


def key_path(message):
    """The fields that lead to the name of a key, in a request that has one."""
    if "key" in message.fields_by_name:
        return ["key"]
    if re.fullmatch("(Create|Import)Key(WithCopy)?Request", message.name):
        return ["name"]
    for field in message.fields:
        if field.message_type and not field.is_repeated and (below := key_path(field.message_type)):
            return [field.name, *below]
    return None


METHODS = methods_of(
    *(
        importlib.import_module(f"jitsuin.v1.{entry.name}")
        for entry in pkgutil.iter_modules(v1.__path__)
        if entry.name.endswith("_pb2")
    )
)
KEYED = [method for method in METHODS if key_path(method.input_type)]
HANDLERS = {kind.SERVICE.full_name: kind for kind in subclasses_in(handlers, Handlers)}
APPLICATION = {
    "corporate_name": "サンプル商事株式会社",
    "corporate_address": "東京都千代田区霞が関一丁目１番１号",
    "representative_name": "法務太郎",
    "representative_title": "代表取締役",
    "months": 12,
}
# What a request needs besides its key, to get as far as looking for the key.
ENOUGH = {
    "CreateCsr": {"subject": "CN=Sample"},
    "SelfSign": {"subject": "CN=Sample"},
    "SignChallenge": {"nonce": bytes(16)},
    "SignDigest": {"digest": {"algorithm": 1, "value": bytes(32)}},
    "Sign": {"item": {"documents": [{"data": b"document"}]}},
    "FetchCertificate": {"serial_number": "1234567"},
    "CheckApplication": {"application": APPLICATION},
    "CreateShinsei": {"application": APPLICATION, "secret_code": "Sample2Code"},
}


def each(methods):
    return pytest.mark.parametrize("method", methods, ids=lambda method: method.name)


def right_of(method):
    return getattr(HANDLERS[method.containing_service.full_name], method.name).rule.right


def naming(method, key):
    request = target = GetMessageClass(method.input_type)(**ENOUGH.get(method.name, {}))
    *parents, last = key_path(method.input_type)
    for parent in parents:
        target = getattr(target, parent)
    setattr(target, last, key)
    return request.SerializeToString()


def answer(channel, method, request=b""):
    """The status, reason, message and field. On the wire, every kind of call can be made as a stream."""
    call = channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
    try:
        data = b"".join(call(iter([request]), timeout=60))
    except grpc.RpcError as failure:
        trailers = dict(failure.trailing_metadata())
        return (
            failure.code().name,
            trailers.get("jitsuin-reason"),
            failure.details(),
            trailers.get("jitsuin-field"),
        )
    # A method that checks a form reports the key's fault among the form's.
    response = GetMessageClass(method.output_type).FromString(data)
    faults = [fault.reason for fault in getattr(response, "faults", ()) if fault.field == "key"]
    return "OK", next(iter(faults), "OK"), str(response), None


@pytest.fixture(scope="module")
def channels(served):
    opened = {folder.name: served.channel(folder.name) for folder in served.clients.iterdir()}
    yield opened
    for channel in opened.values():
        channel.close()


@each(METHODS)
def test_every_method_has_the_right_that_its_comment_states(method):
    source = (ROOT / "proto" / method.containing_service.file.name).read_text()
    comment = re.search(rf"((?: *//.*\n)+) *rpc {method.name}\(", source)[1]
    assert right_of(method) is Right(re.search(r"Right:[\s/]+(\w+)", comment)[1])


def test_the_agent_serves_nothing_that_is_not_walked(channels):
    call = channels["nobody"].stream_stream("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
    (data,) = call(iter([reflection_pb2.ServerReflectionRequest(list_services="").SerializeToString()]))
    listed = reflection_pb2.ServerReflectionResponse.FromString(data).list_services_response.service
    walked = METHODS + methods_of(health_pb2, reflection_pb2)
    assert {service.name for service in listed} == {method.containing_service.full_name for method in walked}


@each(METHODS + methods_of(health_pb2, reflection_pb2))
def test_an_unknown_certificate_is_refused(channels, method):
    assert answer(channels["stranger"], method)[:2] == ("PERMISSION_DENIED", "CLIENT_UNKNOWN")


@each(METHODS)
def test_a_client_is_refused_without_the_method_s_own_right(channels, method):
    for client in ("nobody", f"without-{right_of(method).value}"):
        assert answer(channels[client], method)[:2] == ("PERMISSION_DENIED", "RIGHT_MISSING")


@each(KEYED)
def test_a_right_on_one_key_is_none_on_another(channels, method):
    channel = channels[f"misplaced-{right_of(method).value}"]
    assert answer(channel, method, naming(method, "soft/company"))[1] == "RIGHT_MISSING"


@pytest.fixture(params=["ready", "locked"], scope="class")
def token_state(served, request):
    if request.param == "locked":
        served.home.client.lock("soft")
    yield request.param
    if request.param == "locked":
        served.home.client.unlock("soft", served.home.pin)
        served.home.wait_for_workers()


class TestAForbiddenKeyLooksUnknown:
    @each(KEYED)
    def test_in_every_request(self, channels, token_state, method):
        for client in ("owner", "team", "elsewhere"):
            for prefix in ("", "soft/"):
                forbidden = answer(channels[client], method, naming(method, f"{prefix}secret"))
                unknown = answer(channels[client], method, naming(method, f"{prefix}absent"))
                assert repr(forbidden).replace("secret", "absent") == repr(unknown)
                making = key_path(method.input_type) == ["name"]
                assert unknown[1] in (
                    ("RIGHT_MISSING", "TOKEN_NOT_FOUND", "KEY_AMBIGUOUS") if making else ("KEY_NOT_FOUND",)
                ), "Does ENOUGH lack this method?"

    def test_in_listings_and_status(self, served, token_state):
        with served.connect("billing") as billing, served.connect("elsewhere") as elsewhere:
            status = billing.status()
            assert "secret" not in str(status)
            if token_state == "ready":
                assert [found.key for found in status.certificates] == ["soft/company"]
                assert [key.name for key in billing.list_keys().keys] == ["soft/company"]
            else:
                assert reason_of(billing.list_keys) == "TOKEN_LOCKED"
            assert "soft" not in f"{elsewhere.status()}{elsewhere.list_keys()}"


def test_a_forbidden_key_is_not_reached_by_its_identifier(served):
    listing = served.home.pkcs11_tool("--list-objects", "--type", "privkey").stdout.decode()
    name = "soft/id:" + re.search(r"label: +secret\n +ID: +(\w+)", listing)[1]
    assert served.home.client.get_key(name).name == "soft/secret"
    with served.connect("owner") as owner:
        assert reason_of(owner.sign, name, b"document") == "KEY_NOT_FOUND"


def test_granted_rights_work_and_the_log_names_the_client(served, tmp_path):
    (document := tmp_path / "invoice").write_bytes(b"invoice")
    served.home.cli(
        "sign",
        "--key",
        "company",
        document,
        "--agent",
        served.address,
        "--credentials",
        served.clients / "billing",
    )
    assert signed_content((tmp_path / "invoice.p7s").read_bytes(), document) == b"invoice"
    with served.connect("billing") as billing, served.connect("owner") as owner:
        assert reason_of(billing.sign_digest, "company", bytes(32)) == "RIGHT_MISSING"
        assert reason_of(owner.sign_digest, "company", bytes(32)) == "OK"
    assert [(record["caller"], record["outcome"]) for record in served.home.audit()[-3:]] == [
        ("billing", "done"),
        ("billing", "refused"),
        ("owner", "done"),
    ]


def test_a_prefix_grants_its_keys_and_not_the_token(served):
    with served.connect("team") as team:
        assert team.create_key("team-one", "p256").name == "soft/team-one"
        assert [key.label for key in team.list_keys().keys] == ["team-one"]
        team.delete_key("team-one")
        assert reason_of(team.lock, "soft") == "RIGHT_MISSING"
        assert reason_of(team.unlock, "soft", "0000") == "RIGHT_MISSING"


def test_a_rate_limit_binds_one_client_on_all_its_connections(served):
    with served.connect("slowest") as first, served.connect("slowest") as second:
        first.sign("company", b"one")
        with pytest.raises(jitsuin.Overloaded) as caught:
            second.sign("company", b"two")
    assert caught.value.reason == "RATE_LIMITED"
    assert caught.value.retry_at
    with served.connect("billing") as billing:
        assert billing.sign("company", b"three")


def test_retries_wait_out_a_rate_limit(served):
    with served.connect("slow", retries=6) as slow:
        assert [reason_of(slow.get_key, "company") for _ in range(2)] == ["OK", "OK"]


def test_a_batch_slows_to_the_rate_limit_instead_of_failing(served):
    started = time.monotonic()
    with served.connect("paced") as paced:
        assert all(result.signature for result in paced.sign_many("company", [b"invoice"] * 20))
    # Ten go at once, and the other ten take a second at the least.
    assert time.monotonic() - started > 0.9
