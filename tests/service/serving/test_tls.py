"""Who gets a connection, and what a reload does to those that are open."""

import queue
import shutil
import socket
import ssl
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import jitsuin
from jitsuin.v1 import agent_pb2, agent_pb2_grpc, signing_pb2, signing_pb2_grpc
from jitsuin_agent import settings
from jitsuin_agent.cli.tls_ca import Authority, host_names
from jitsuin_agent.errors import BadInput
from jitsuin_agent.settings.home import Home
from support.agent import wait_until
from support.ports import free_port
from support.tls import Served, make_key, reason_of
from support.tools import openssl

SIGNS = '"soft/company" = ["inspect", "sign"]'


def certify(folder, name, *extensions, issuer=None, key="ec"):
    """A key and a certificate from OpenSSL, as a company's own PKI would make them."""
    openssl(
        *("req", "-x509", "-config", "/dev/null", "-nodes", "-subj", f"/CN={name}", "-newkey", key),
        *(("-pkeyopt", "ec_paramgen_curve:P-256") if key == "ec" else ()),
        *("-keyout", f"{name}.key", "-out", f"{name}.crt"),
        *(("-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key") if issuer else ()),
        *(word for extension in extensions for word in ("-addext", extension)),
        cwd=folder,
    )
    return (folder / f"{name}.crt").read_text()


def shown_certificate(served, client="billing"):
    """What the agent presents, as OpenSSL's client sees it under strict checking."""
    folder = served.clients / client
    context = ssl.create_default_context(cafile=folder / "ca.crt")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
    context.set_alpn_protocols(["h2"])
    with (
        socket.create_connection(("127.0.0.1", served.port)) as plain,
        context.wrap_socket(plain, server_hostname="localhost") as secure,
    ):
        return ssl.DER_cert_to_PEM_cert(secure.getpeercert(binary_form=True))


@pytest.mark.parametrize("way", ["plaintext", "anonymous", "another CA", "the agent's own certificate"])
def test_there_is_no_way_in_without_a_client_certificate(served, tmp_path, way):
    tls, options = served.home.path / "tls", [("grpc.enable_http_proxy", 0)]
    certify(tmp_path, "billing")
    pair = {"another CA": tmp_path / "billing", "the agent's own certificate": tls / "agent"}.get(way)
    own = [pair.with_suffix(suffix).read_bytes() for suffix in (".key", ".crt")] if pair else []
    credentials = grpc.ssl_channel_credentials((tls / "ca.crt").read_bytes(), *own)
    with (
        grpc.insecure_channel(served.address, options)
        if way == "plaintext"
        else grpc.secure_channel(served.address, credentials, options) as channel,
        pytest.raises(grpc.RpcError) as caught,
    ):
        agent_pb2_grpc.AgentServiceStub(channel).GetStatus(agent_pb2.GetStatusRequest(), timeout=60)
    assert caught.value.code() is grpc.StatusCode.UNAVAILABLE


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("ca.crt", "other.crt", "TLS_FAILED"),
        ("ca.crt", None, "CREDENTIALS_INVALID"),
        ("tls.crt", "other.key", "CREDENTIALS_INVALID"),
        ("tls.key", "other.key", "CREDENTIALS_INVALID"),
    ],
)
def test_the_client_says_what_is_wrong_with_its_files(served, tmp_path, name, content, reason):
    certify(tmp_path, "other")
    folder = shutil.copytree(served.clients / "billing", tmp_path / "copy")
    (folder / name).write_bytes((tmp_path / content).read_bytes() if content else b"")
    assert reason_of(lambda: jitsuin.connect(served.address, credentials=folder).status()) == reason


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_client_reads_its_files_as_windows_saves_them(served, tmp_path, encoding):
    for file in (served.clients / "billing").iterdir():
        (tmp_path / file.name).write_text(file.read_text(), encoding, newline="\r\n")
    with jitsuin.connect(served.address, credentials=tmp_path) as agent:
        assert agent.status().caller == "billing"


def test_the_client_has_no_plaintext_tcp_and_no_list_of_names(served):
    assert reason_of(jitsuin.connect, served.address) == "CREDENTIALS_MISSING"
    names = "localhost:1,localhost:2"
    assert reason_of(jitsuin.connect, names, credentials=served.clients / "billing") == "FIELD_INVALID"


def test_a_change_that_never_left_is_not_in_doubt(served):
    with jitsuin.connect(
        f"127.0.0.1:{free_port()}", credentials=served.clients / "owner", retries=0
    ) as agent:
        assert reason_of(agent.create_key, "company") == "AGENT_UNREACHABLE"


def test_a_second_agent_cannot_share_the_port(served, new_home):
    second = Served(new_home())
    second.home.edit_settings(second.address, served.address)
    assert f"cannot listen on {served.address}" in second.home.daemon("start", status=4).stderr


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('\nclient_ca = "tls/ca.crt"', "", "tcp.client_ca is missing"),
        ('\nprivate_key = "tls/agent.key"', '\nprivate_key = "tls/ca.key"', "is not the key of"),
        ('\nprivate_key = "tls/agent.key"', '\nprivate_key = "edwards.key"', "must be RSA of 2048 bits"),
        ('\nprivate_key = "tls/agent.key"', '\nprivate_key = "readable.key"', "chmod 600"),
        ('"soft.pin"', '"readable.key"', "chmod 600"),
        ('\n[metrics]\nlisten = "127.0.0.1', '\n[metrics]\nlisten = "0.0.0.0', "must be on loopback"),
        ("[clients.one]", "[clients.local]", "is no name for a client"),
        ("[clients.one]", "[clients.agent]", "is no name for a client"),
        ("clients/one.crt", "ca.crt", "holds only a CA's certificate"),
        ("clients/one.crt", "clients/two.crt", "also names one"),
        ('"soft/one"', '"one"', 'must be "TOKEN/LABEL"'),
        ('"soft/one"', '"soft/*one"', 'must be "TOKEN/LABEL"'),
        ('["enrol"]', '["enroll"]', "may hold only"),
    ],
)
def test_unsafe_or_useless_settings_are_refused(new_home, old, new, expected):
    home = Served(new_home()).add("one", '"soft/one" = ["enrol"]').add("two").home
    openssl("genpkey", "-algorithm", "ed25519", "-out", home.path / "edwards.key")
    shutil.copy(home.path / "tls/agent.key", home.path / "readable.key").chmod(0o640)
    settings.load(Home(home.path))
    with pytest.raises(BadInput) as caught:
        settings.load(Home(home.edit_settings(old, new).path))
    assert expected in caught.value.message


def test_a_home_that_others_can_enter_is_refused(new_home):
    home = new_home()
    home.path.chmod(0o750)
    assert "chmod 700" in home.daemon("serve", status=2).stderr


def test_check_names_clients_that_cannot_work(new_home):
    served = Served(new_home()).add("sound", SIGNS).add("typo", '"sotf/*" = ["sign"]')
    tls = served.home.path / "tls"
    Authority(tls, datetime.now(UTC) - timedelta(days=9)).issue_client(
        "old", served.clients / "old", 1, renew=False
    )
    certify(tls / "clients", "foreign", "extendedKeyUsage=serverAuth")
    output = served.name("old").name("foreign").home.daemon("check", status=2).stdout
    assert [line for line in output.splitlines() if line.startswith("Problem")] == [
        "Problem: clients.old.certificate is outside its validity period.",
        "Problem: The issuer of clients.foreign.certificate is not in tcp.client_ca.",
        "Problem: clients.foreign.certificate lacks the extended key usage clientAuth.",
        "Problem: clients.typo.rights names the token 'sotf', which is not under [tokens].",
    ]


@pytest.fixture(scope="module")
def _reloading(new_module_home):
    served = Served(new_module_home()).add("billing", SIGNS).issue("late")
    make_key(served.home.start(), "company")
    return served


@pytest.fixture
def changing(_reloading):
    """An agent whose settings and TLS files are put back afterwards."""
    home = _reloading.home
    saved = {path: path.read_bytes() for path in (home.path / "config.toml", *home.path.glob("tls/*.*"))}
    yield _reloading
    for path, content in saved.items():
        path.write_bytes(content)
    home.reload()


def test_a_reload_grants_and_withdraws_on_open_connections(changing):
    with changing.connect("billing") as billing, changing.connect("late") as late:
        assert [reason_of(agent.sign, "company", b"") for agent in (billing, late)] == [
            "OK",
            "CLIENT_UNKNOWN",
        ]
        changing.home.edit_settings(
            f"\nrights = {{ {SIGNS} }}", '\nrights = { "soft/company" = ["inspect"] }'
        )
        changing.name("late", SIGNS).home.reload()
        assert [reason_of(agent.sign, "company", b"") for agent in (billing, late)] == ["RIGHT_MISSING", "OK"]


def test_a_reload_stops_streams_that_are_open(changing):
    requests = queue.SimpleQueue()
    item = signing_pb2.SignStreamRequest(items={"items": [{"documents": [{"data": b"invoice"}]}]})
    with changing.channel("billing") as channel:
        watch = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        results = signing_pb2_grpc.SigningServiceStub(channel).SignStream(iter(requests.get, None))
        requests.put(signing_pb2.SignStreamRequest(options={"key": "company"}))
        requests.put(item)
        assert next(results).results[0].signature
        assert next(watch).status == health_pb2.HealthCheckResponse.SERVING

        changing.home.edit_settings(
            '\ncertificate = "tls/clients/billing', '\ncertificate = "tls/clients/late'
        )
        changing.home.reload()
        requests.put(item)
        requests.put(None)
        for stream in (results, watch):
            with pytest.raises(grpc.RpcError) as caught:
                next(stream)
            assert caught.value.code() is grpc.StatusCode.PERMISSION_DENIED


def test_a_certificate_that_expires_stops_working_on_an_open_connection(changing):
    soon = datetime.now(UTC) - timedelta(days=1) + timedelta(seconds=4)
    Authority(changing.home.path / "tls", soon).issue_client(
        "brief", changing.clients / "brief", 1, renew=False
    )
    changing.name("brief", SIGNS).home.reload()
    with changing.connect("brief") as brief:
        wait_until(lambda: reason_of(brief.get_key, "company") != "OK")
        assert reason_of(brief.sign, "company", b"") in ("CLIENT_UNKNOWN", "AGENT_UNREACHABLE")


@pytest.mark.parametrize(
    ("file", "addition"),
    [("config.toml", "[clients"), ("config.toml", "[clients.x]\nright = 1"), ("tls/agent.key", None)],
)
def test_bad_settings_leave_the_old_ones_in_force(changing, file, addition):
    home = changing.name("late", SIGNS).home
    (home.path / file).write_text((home.path / file).read_text() + addition if addition else "")
    home.reload()
    wait_until(lambda: home.audit()[-1]["outcome"] == "failed")
    with changing.connect("billing") as billing, changing.connect("late") as late:
        assert [reason_of(agent.sign, "company", b"") for agent in (billing, late)] == [
            "OK",
            "CLIENT_UNKNOWN",
        ]


def test_a_renewed_certificate_is_served_while_connections_go_on(changing):
    before = shown_certificate(changing)
    with changing.connect("billing") as billing:
        billing.status()
        changing.authority.issue_agent(host_names([]), 30, renew=True)
        changing.home.reload()
        assert before != shown_certificate(changing) == changing.authority.agent_certificate.read_text()
        assert billing.sign("company", b"")


def test_the_client_refuses_an_agent_with_another_name(changing):
    changing.authority.issue_agent(host_names(["sign.example"])[:1], 30, renew=True)
    changing.home.reload()
    with changing.connect("billing") as billing:
        assert reason_of(billing.status) == "TLS_FAILED"


def test_a_reload_moves_to_a_company_s_own_ca_and_shuts_out_the_old_one(changing, tmp_path):
    tls, ca = changing.home.path / "tls", "basicConstraints=critical,CA:TRUE"
    root, issuing = certify(tmp_path, "root", ca), certify(tmp_path, "issuing", ca, issuer="root")
    own = certify(tmp_path, "agent", "subjectAltName=IP:127.0.0.1", issuer="issuing", key="rsa:2048")
    client = certify(tmp_path, "tls", "extendedKeyUsage=clientAuth", issuer="issuing")
    (tmp_path / "ca.crt").write_text(root)
    with changing.connect("billing") as billing:
        billing.status()
        (tls / "ca.crt").write_text(root + issuing)
        (tls / "agent.crt").write_text(own + issuing)
        (tls / "agent.key").write_text((tmp_path / "agent.key").read_text())
        (tls / "clients/company.crt").write_text(client + issuing)
        changing.name("company", SIGNS).home.reload()
        assert reason_of(billing.status) == "CLIENT_UNKNOWN"
    with jitsuin.connect(changing.address, credentials=tmp_path) as company:
        assert company.status().caller == "company"
