"""The Node client, built from a clean copy and run against a real agent."""

import json
import shutil
from datetime import UTC, datetime

import pytest

import jitsuin
from jitsuin.v1 import report_pb2
from jitsuin_agent.cli.tls_ca import Authority
from support import pdf_judges
from support.agent import wait_until
from support.cades import enrol
from support.dropping_proxy import dropping_proxy
from support.pki import Clock, practice_pki
from support.ports import free_port
from support.stamping import StampingAgent, authority, import_signer, publish_crl, recorded
from support.tls import Served, make_key, signed_content
from support.tools import ROOT, run
from support.xml_judges import xmlsec_accepts

SOURCE = ROOT / "clients/node"

pytestmark = pytest.mark.timeout(600)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    if not shutil.which("npm"):
        run(ROOT / "softhsm/install.sh", "fallback/npm")
    root = tmp_path_factory.mktemp("node")
    shutil.copytree(ROOT / "proto", root / "proto")
    built = shutil.ignore_patterns("node_modules", "dist", "generated")
    folder = shutil.copytree(SOURCE, root / "clients/node", ignore=built)
    run("npm", "ci", "--prefer-offline", "--no-audit", "--no-fund", cwd=folder)
    return folder


def test_the_lock_file_names_no_registry_and_the_version_is_the_project_s():
    lock = json.loads((SOURCE / "package-lock.json").read_text())
    assert not [name for name, entry in lock["packages"].items() if "resolved" in entry]
    assert json.loads((SOURCE / "package.json").read_text())["version"] == jitsuin.__version__


def test_the_types_accept_right_calls_and_refuse_wrong_ones(package):
    options = (
        "--ignoreConfig",
        "--noEmit",
        "--strict",
        "--skipLibCheck",
        "--module",
        "node16",
        "--types",
        "node",
    )
    run(package / "node_modules/.bin/tsc", *options, "test/types.ts", cwd=package)


def test_the_client_works_and_openssl_accepts_its_signatures(package, served, tmp_path):
    Authority(tmp_path / "ca", datetime.now(UTC)).issue_client(
        "foreign", served.clients / "foreign", 1, renew=False
    )
    environment = served.home.environment | {
        "WORK": str(tmp_path),
        "TCP": served.address,
        "DEAD": f"127.0.0.1:{free_port()}",
        "CLIENTS": str(served.clients),
    }
    run("node", "test/client.test.js", cwd=package, env=environment)

    document = tmp_path / "document"
    for name in ("bytes.p7s", "file.p7s"):
        assert signed_content((tmp_path / name).read_bytes(), document) == document.read_bytes()
    assert signed_content((tmp_path / "file.p7m").read_bytes()) == document.read_bytes()
    document.write_bytes(b"streamed")
    assert signed_content((tmp_path / "streamed.p7s").read_bytes(), document) == b"streamed"


@pytest.fixture(scope="module")
def stamping(new_module_home):
    """An agent whose time-stamp authority uses another hash than the client's default, and its PKI."""
    with practice_pki(Clock.running()) as pki:
        home = new_module_home()
        home.configure(pki.settings(home.path).replace("[timestamp]", '[timestamp]\nhash = "sha384"')).start()
        enrol(home, pki, "president")
        yield home, pki


def test_a_full_disk_costs_no_stamp(package, stamping, tmp_path):
    script = """
        const agent = require(".").connect();
        agent.signXml("president", Buffer.from("<a/>"), process.argv[1], { level: "SIGNATURE_LEVEL_T" })
          .catch((error) => process.stdout.write(error.reason)).finally(() => agent.close());
    """
    home, _ = stamping
    before, command = recorded(home, "timestamp.buy"), ("node", "-e", script, tmp_path / "a.xml")
    assert (
        run("prlimit", "--fsize=100", *command, cwd=package, env=home.environment).stdout
        == b"FILE_UNWRITABLE"
    )
    assert recorded(home, "timestamp.buy") == before


def test_the_document_is_sent_when_its_digest_will_not_do(package, stamping):
    script = """
        const agent = require(".").connect();
        agent.sign("president", Buffer.from("archive"), { level: "SIGNATURE_LEVEL_A", attached: true })
          .then((signature) => process.stdout.write(signature)).finally(() => agent.close());
    """
    home, _ = stamping
    signature = run("node", "-e", script, cwd=package, env=home.environment).stdout
    assert any(entry.get("outcome") == "CONTENT_NEEDED" for entry in home.log())
    (verified,) = home.client.verify(signature, b"archive").signatures
    assert (verified.intact, verified.level) == (True, report_pb2.SIGNATURE_LEVEL_A)


def test_a_lost_reply_is_repeated_and_a_deadline_and_an_unfinished_file_are_kept(
    package, new_home, tmp_path_factory
):
    script = """
        const assert = require("node:assert/strict"), { connect } = require(".");
        const agent = connect({ address: process.env.PROXY }), hurried = connect({ deadlineMs: 500 });
        const document = Buffer.from("document"), failure = (call) => call.then(assert.fail, (error) => error);
        (async () => {
          await agent.sign("company", document, { level: "SIGNATURE_LEVEL_T" });
          const levelOf = async (error) => (await agent.verify(error.unfinished)).signatures[0].level;
          const early = await failure(agent.sign("slow", document, { level: "SIGNATURE_LEVEL_LT", attached: true }));
          assert.equal(await levelOf(early), "SIGNATURE_LEVEL_T");
          const plain = await agent.sign("slow", document, { attached: true });
          assert.equal(await levelOf(await failure(agent.extend(plain, "SIGNATURE_LEVEL_LT"))), "SIGNATURE_LEVEL_T");
          const held = [plain, "SIGNATURE_LEVEL_T", { requestId: "held" }];
          assert.equal((await failure(hurried.extend(...held))).reason, "AGENT_TIMEOUT");
          // The hurried call may or may not have reached the authority. With its repeat, it costs one stamp.
          require("node:fs").writeFileSync(process.env.GO_ON, "");
          await agent.extend(...held);
        })().finally(() => (agent.close(), hurried.close()));
    """
    folder = tmp_path_factory.mktemp("n")
    go_on = folder / "go-on"
    with practice_pki(Clock.running()) as pki, authority(pki) as tsa:
        home = StampingAgent(new_home(), pki, folder).use(tsa)
        ca = pki.new_ca("Slow CA", parent=pki.root, ocsp=False)
        import_signer(home, folder, "slow", pki, ca=ca)
        publish_crl(pki, ca, seconds_ago=60)
        tsa.fault = lambda reply: reply if len(tsa.tokens) < 4 or wait_until(go_on.exists) else b""
        with dropping_proxy(folder / "s", home.socket) as proxy:
            proxy.drop_when = lambda data: b"Sample Signer" in data
            variables = {"PROXY": str(folder / "s"), "GO_ON": str(go_on)}
            try:
                run("node", "-e", script, cwd=package, env=home.environment | variables)
            finally:
                go_on.touch()
    assert (proxy.cuts, len(tsa.tokens)) == (1, 4)


def test_other_programs_accept_the_files_that_it_streams(package, stamping, agent, tmp_path):
    home, pki = stamping
    large = pdf_judges.document(more={20: pdf_judges.stream(bytes(17 << 20))})
    (tmp_path / "large.pdf").write_bytes(large)
    (tmp_path / "order.xml").write_text("<order>注文</order>")
    (tmp_path / "stranger.der").write_bytes(agent.client.export_certificate("company")[0])
    run("node", "test/documents.test.js", cwd=package, env=home.environment | {"WORK": str(tmp_path)})

    assert pdf_judges.pdfsig_accepts(tmp_path, (tmp_path / "large.signed.pdf").read_bytes())
    assert xmlsec_accepts(pki, tmp_path, (tmp_path / "order.signed.xml").read_bytes())
    stamp = ("-data", tmp_path / "order.xml", "-in", tmp_path / "order.xml.tsr")
    run("openssl", "ts", "-verify", *stamp, "-CAfile", pki.write_anchor(tmp_path))
    assert [record.get("reference") for record in recorded(home, "timestamp")] == ["node"] * 2


def test_approvals_and_logins_work_and_answers_pass_between_the_languages(package, new_home, tmp_path):
    served = Served(home := new_home()).add("manager")
    home.configure('[keys."soft/seal"]\napprovers = ["manager"]').start()
    for key in ("seal", "company"):
        make_key(home, key)
    (tmp_path / "command.json").write_text(
        home.cli("challenge", "--key", "company", "00" * 16, "--json").stdout
    )
    variables = {"WORK": str(tmp_path), "TCP": served.address, "CLIENTS": str(served.clients)}
    run("node", "test/applications.test.js", cwd=package, env=home.environment | variables)
    trust = home.client.export_certificate("company")
    report = home.client.verify_challenge(tmp_path / "node.json", bytes(16), audience="shop", trust=trust)
    assert report.verdict == report_pb2.VERDICT_VALID
    assert "INV-1" in [record.get("reference") for record in home.audit()]
