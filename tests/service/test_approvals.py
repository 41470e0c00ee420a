"""A key with approvers, through an agent that serves named clients over TLS."""

import hashlib
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from jitsuin.v1 import approval_pb2 as pb
from jitsuin.v1 import common_pb2, signing_pb2
from jitsuin_agent import der
from support.agent import wait_until
from support.records import EGOV_FORM, egov_structure
from support.tls import EVERY_RIGHT, Served, make_key, reason_of, signed_content
from support.tools import ROOT, openssl

STORED = Path(__file__).parents[1] / "released"
PDF = (STORED / "stored-1/order.signed.pdf").read_bytes()
SETTINGS = """
[keys."soft/seal"]
approvers = ["manager", "director"]
sign_digest = true
[keys."soft/other"]
approvers = ["manager"]
[keys."soft/brief"]
approvers = ["manager"]
approval_seconds = 2
[keys."soft/egov"]
approvers = ["manager"]
[keys."soft/registry"]
approvers = ["manager"]
"""


class Office(Served):
    def __init__(self, home):
        super().__init__(home)
        for name in ("billing", "sales", "director", "flood"):
            self.add(name, f'"soft/*" = {EVERY_RIGHT}')
        self.add("manager")
        home.configure(SETTINGS).start()
        for key in ("seal", "other", "brief", "free"):
            make_key(home, key)
        self.billing, self.sales, self.director, self.manager = (
            self.connect(name, retries=8) for name in ("billing", "sales", "director", "manager")
        )

    def approved(self, *documents, key="seal"):
        approval = self.billing.request_approval(key, documents)
        return self.manager.grant_approval(approval.id, documents).id

    def signing(self, approval, document=b"lease", key="seal", **options):
        return reason_of(self.billing.sign, key, document, approval=approval, **options)

    def cli(self, name, *arguments, **options):
        return self.home.cli(
            "--agent", self.address, "--credentials", self.clients / name, *arguments, **options
        )


@pytest.fixture(scope="module")
def office(new_module_home):
    office = Office(new_module_home())
    with office.billing, office.sales, office.director, office.manager:
        yield office


def digest(name, data):
    return common_pb2.Digest(
        algorithm=f"HASH_ALGORITHM_{name.upper()}", value=hashlib.new(name, data).digest()
    )


def test_the_commands_take_a_document_from_request_to_signature(office, tmp_path):
    lease, read = tmp_path / "lease.txt", tmp_path / "as-read.txt"
    lease.write_bytes(b"lease")
    sign = ("sign", "--key", "seal", lease)
    office.cli("billing", *sign, status=5)
    note = "Osaka\x1b[2J\nState  granted\u202e"
    (approval,) = office.cli(
        "billing", "approval", "request", "--key", "seal", lease, "--note", note
    ).stdout.split()
    listed = office.cli("manager", "approval", "list").stdout
    assert "Osaka\\x1b[2J\\nState  granted\\u202e" in listed
    assert f"{hashlib.sha256(b'lease').hexdigest()}  lease.txt" in listed

    read.write_bytes(b"another lease")
    assert "lease.txt" in office.cli("manager", "approval", "grant", approval, read, status=5).stderr
    read.write_bytes(b"lease")
    office.cli("manager", "approval", "grant", approval, read)
    office.cli("billing", *sign, "--approval", approval)
    assert signed_content((tmp_path / "lease.txt.p7s").read_bytes(), lease) == b"lease"
    assert office.signing(approval) == "APPROVAL_SPENT"

    records = [record for record in office.home.audit() if record.get("approval") == approval]
    done = [record for record in records if record["outcome"] == "done"]
    assert [(record["operation"], record["caller"]) for record in done] == [
        ("approval.request", "billing"),
        ("approval.grant", "manager"),
        ("sign", "billing"),
    ]
    assert {(record["key"], record["digest"][7:]) for record in done} == {
        ("soft/seal", hashlib.sha256(b"lease").hexdigest())
    }
    assert not [text for text in ("Osaka", "lease.txt") if text in str(records)]


def test_only_another_caller_who_is_an_approver_decides(office):
    own = office.director.request_approval("seal", b"lease").id
    assert reason_of(office.director.grant_approval, own, b"lease") == "APPROVAL_OWN"
    approval = office.billing.request_approval("other", b"lease").id
    for client, reason in (
        (office.billing, "RIGHT_MISSING"),
        (office.home.client, "RIGHT_MISSING"),
        (office.sales, "APPROVAL_UNKNOWN"),
        (office.director, "APPROVAL_UNKNOWN"),
    ):
        assert reason_of(client.grant_approval, approval, b"lease") == reason
        assert reason_of(client.deny_approval, approval) == reason
    assert office.signing(approval, key="other") == "APPROVAL_WAITING"
    assert approval not in str(office.sales.list_approvals() + office.director.list_approvals())
    assert reason_of(office.manager.sign, "seal", b"lease") == "RIGHT_MISSING"
    assert reason_of(office.manager.request_approval, "seal", b"lease") == "RIGHT_MISSING"


def test_a_denial_is_final_and_takes_back_a_grant(office):
    waiting, granted = office.billing.request_approval("seal", b"lease").id, office.approved(b"lease")
    assert reason_of(office.director.grant_approval, granted, b"lease") == "APPROVAL_GRANTED"
    office.cli("manager", "approval", "deny", waiting)
    office.director.deny_approval(granted)
    assert office.signing(waiting) == office.signing(granted) == "APPROVAL_DENIED"
    assert reason_of(office.manager.grant_approval, waiting, b"lease") == "APPROVAL_DENIED"
    assert {found.id: found.state for found in office.billing.list_approvals()}[
        waiting
    ] == pb.APPROVAL_STATE_DENIED
    assert waiting not in str(office.manager.list_approvals())


def test_a_grant_needs_exactly_the_requested_documents(office):
    approval = office.billing.request_approval("seal", [b"a", b"b"]).id
    for documents in ([b"a"], [b"a", b"c"], [b"a", b"b", b"c"]):
        assert reason_of(office.manager.grant_approval, approval, documents) == "APPROVAL_MISMATCH"
    assert office.manager.grant_approval(approval, [b"b", b"a"]).state == pb.APPROVAL_STATE_GRANTED


def test_an_approval_is_for_one_caller_one_key_and_its_documents(office):
    approval = office.approved(b"lease")
    assert reason_of(office.sales.sign, "seal", b"lease", approval=approval) == "APPROVAL_UNKNOWN"
    for client in (office.director, office.home.client):
        assert reason_of(client.sign, "seal", b"lease", approval=approval) == "APPROVAL_MISMATCH"
    assert reason_of(office.home.client.sign, "seal", b"lease") == "APPROVAL_NEEDED"
    assert (
        office.signing(approval, key="other") == office.signing(approval, key="free") == "APPROVAL_MISMATCH"
    )
    assert (
        office.signing(approval, b"loan")
        == office.signing(approval, PDF, format="pdf")
        == "APPROVAL_MISMATCH"
    )
    assert office.signing(approval, hash="sha512") == "OK"
    assert reason_of(office.billing.request_approval, "free", b"lease") == "APPROVAL_NOT_NEEDED"


def test_digests_of_two_documents_do_not_pass_as_one(office):
    call, mixed = office.billing._connection.call, [digest("sha256", b"lease"), digest("sha384", b"loan")]
    request = pb.RequestApprovalRequest(key="seal", documents=[pb.ApprovalDocument(digests=mixed)])
    approval = call(request, pb.RequestApprovalResponse).approval.id
    assert reason_of(office.manager.grant_approval, approval, b"lease") == "APPROVAL_MISMATCH"
    # An approver who gives one hash approves nothing in another.
    grant = pb.GrantApprovalRequest(id=approval, documents=[pb.ApprovalDocument(digests=mixed[:1])])
    office.manager._connection.call(grant, pb.GrantApprovalResponse)
    assert office.signing(approval, b"loan", hash="sha384") == "APPROVAL_MISMATCH"
    for more in ({}, {"format": "SIGNATURE_FORMAT_XADES", "xml": {"packaging": "XML_PACKAGING_DETACHED"}}):
        request = signing_pb2.SignRequest(
            options={"key": "seal", "approval": approval, "hash": "HASH_ALGORITHM_SHA384", **more},
            item={"documents": [{"name": "a", "digest": each} for each in mixed]},
        )
        assert reason_of(call, request, signing_pb2.SignResponse) == "APPROVAL_MISMATCH"


def test_a_batch_signs_each_approved_document_once(office):
    approval = office.approved(b"a", b"b", b"c")
    results = list(office.billing.sign_many("seal", [b"a", b"x", b"b", b"a"], approval=approval))
    reasons = [
        result.error.reason if result.error else "OK" for result in sorted(results, key=lambda r: r.index)
    ]
    assert reasons == ["OK", "APPROVAL_MISMATCH", "OK", "APPROVAL_SPENT"]
    assert office.signing(approval, b"c") == "OK"


@pytest.mark.parametrize("options", [{}, {"format": "xades"}])
def test_of_calls_at_once_only_one_spends_it(office, options):
    approval = office.approved(b"<a/>", b"spare")
    with ThreadPoolExecutor(8) as threads:
        reasons = threads.map(lambda _: office.signing(approval, b"<a/>", **options), range(8))
    assert sorted(reasons) == ["APPROVAL_SPENT"] * 7 + ["OK"]


def test_a_call_that_fails_before_the_signature_leaves_spends_nothing(office):
    approval = office.approved(b"lease")
    assert office.signing(approval, format="xades") == "XML_MALFORMED"
    assert office.signing(approval, scheme="rsa-pss") != "OK"
    office.home.client.lock("soft")
    assert office.signing(approval) == "TOKEN_LOCKED"
    assert office.approved(b"requested while locked")
    office.home.client.unlock("soft", office.home.pin)
    (obstacle := office.home.path / f"approvals/.{approval}.json.new").mkdir()
    assert office.signing(approval) == "APPROVAL_UNWRITABLE"
    obstacle.rmdir()
    assert office.signing(approval) == "OK"


def test_a_repeated_request_gets_the_same_signature_and_no_second_one(office):
    options = {"approval": office.approved(b"lease"), "request_id": "lease-1"}
    first, again = (office.billing.sign("seal", b"lease", **options) for _ in range(2))
    assert first == again
    assert office.signing(options["approval"], request_id="lease-2") == "APPROVAL_SPENT"
    assert office.signing(None, b"loan", request_id="lease-1") == "REQUEST_ID_REUSED"


def test_one_xml_signature_needs_all_its_documents_approved(office):
    both, options = {"a": b"a", "b": b"b"}, {"format": "xades", "packaging": "detached"}
    assert office.signing(office.approved(b"a"), both, **options) == "APPROVAL_MISMATCH"
    approval = office.approved(b"a", b"b")
    assert office.signing(approval, both, **options) == "OK"
    assert office.signing(approval, b"b") == "APPROVAL_SPENT"


@pytest.mark.parametrize(
    ("options", "content", "counter_sign", "needed"),
    [
        ({}, True, False, ["document"]),
        ({}, True, True, ["file"]),
        ({"attached": True}, False, False, ["file"]),
        ({"format": "xades"}, False, False, ["file"]),
        ({"format": "xades"}, False, True, ["file"]),
        ({"format": "xades", "packaging": "detached"}, True, False, ["file", "document"]),
        ({"format": "pdf"}, False, False, ["file"]),
    ],
)
def test_a_further_signature_needs_an_approval_too(office, options, content, counter_sign, needed):
    document = PDF if options.get("format") == "pdf" else b"<a/>"
    given = {"a": document} if "packaging" in options else document
    parts = {"document": document, "file": office.billing.sign("free", given, **options), "other": b"other"}

    def adding(approval):
        arguments = ("seal", parts["file"], given if content else None)
        return reason_of(
            office.billing.add_signature, *arguments, counter_sign=counter_sign, approval=approval
        )

    assert adding(None) == "APPROVAL_NEEDED"
    for missing in needed:
        assert (
            adding(office.approved(*(parts[name] for name in parts if name != missing)))
            == "APPROVAL_MISMATCH"
        )
    approval = office.approved(*(parts[name] for name in needed))
    assert (adding(approval), adding(approval)) == ("OK", "APPROVAL_SPENT")


def test_bare_signatures_are_refused_and_enrolment_still_works(office):
    billing = office.billing
    assert reason_of(billing.sign_challenge, "seal", bytes(16)) == "APPROVAL_NEEDED"
    assert reason_of(billing.sign_digest, "seal", bytes(32)) == "APPROVAL_NEEDED"
    openssl("req", "-inform", "DER", "-verify", "-noout", stdin=billing.create_csr("seal", "CN=Seal"))
    billing.create_key("registry")
    application = ROOT / "examples/application.toml"
    shinsei = billing.create_shinsei("registry", application, "Sample2Code").shinsei
    assert reason_of(billing.sign_cert_request, "registry", cert_request_in(shinsei)) == "APPROVAL_NEEDED"


def cert_request_in(shinsei):
    _header, body = der.read(shinsei).children
    return body.inner().children[0].children[0].raw


def test_it_expires_and_is_then_deleted(office):
    granted, waiting = (
        office.approved(b"lease", key="brief"),
        office.billing.request_approval("brief", b"a").id,
    )
    time.sleep(2)
    assert office.signing(granted, key="brief") == "APPROVAL_EXPIRED"
    assert reason_of(office.manager.grant_approval, waiting, b"a") == "APPROVAL_EXPIRED"
    assert waiting not in str(office.manager.list_approvals())
    office.approved(b"next")
    wait_until(lambda: not (office.home.path / f"approvals/{granted}.json").exists())


def test_waiting_requests_are_bounded_for_each_caller_and_listed_in_pages(office):
    with office.connect("flood") as flood:
        assert reason_of(flood.request_approval, "other", b"a", note="x" * 1001) == "TOO_LARGE"
        assert reason_of(flood.request_approval, "other", []) == "FIELD_INVALID"
        documents = {f"{number:あ>255}": b"a" for number in range(20)}
        made = [flood.request_approval("other", documents).id for _ in range(100)]
        assert reason_of(flood.request_approval, "other", b"a") == "APPROVAL_LIMIT"
        assert [found.id for found in flood.list_approvals()] == made
        office.billing.request_approval("other", b"a")
        office.manager.deny_approval(made[0])
        flood.request_approval("other", b"a")


def test_approvals_survive_a_crash_and_end_with_their_approver(office):
    approval, waiting = office.approved(b"a", b"b", b"c"), office.billing.request_approval("seal", b"d").id
    assert office.signing(approval, b"a") == "OK"
    shutil.copytree(STORED / "stored-2/approvals", office.home.path / "approvals", dirs_exist_ok=True)
    (office.home.path / "approvals/damaged.json").write_text("[")
    office.home.kill().start()
    assert (office.signing(approval, b"a"), office.signing(approval, b"b")) == ("APPROVAL_SPENT", "OK")
    assert office.signing("5be1c07a9d3342f8") == "OK"
    office.director.grant_approval(waiting, b"d")
    office.home.edit_settings('["manager", "director"]', '["director"]').reload()
    assert (office.signing(approval, b"c"), office.signing(waiting, b"d")) == ("APPROVAL_DENIED", "OK")
    office.home.edit_settings('["director"]', '["manager", "director"]').reload()


@pytest.mark.parametrize("setting", ["approvers = []", "approval_seconds = 60", 'approvers = "manager"'])
def test_a_setting_that_would_leave_the_key_unguarded_is_refused(new_home, setting):
    assert (
        "approvers" in new_home().configure(f'[keys."soft/seal"]\n{setting}').daemon("check", status=2).stderr
    )


def test_audit_find_names_who_asked_and_who_approved(office, tmp_path):
    signature = office.billing.sign("seal", b"deed", approval=office.approved(b"deed"), reference="D-1")
    (tmp_path / "deed.p7s").write_bytes(signature)
    found = office.home.daemon("audit", "find", tmp_path / "deed.p7s").stdout
    assert "with soft/seal, for billing.\n  Reference: D-1\n  Approved by: manager\n" in found


def test_an_egov_application_needs_its_structure_and_every_signed_file_approved(office, tmp_path):
    (folder := tmp_path / "application").mkdir()
    (structure := folder / "kousei.xml").write_text(egov_structure(EGOV_FORM))
    (form := folder / "form_01.xml").write_text("<a>lease</a>")
    make_key(office.home, "egov", "rsa2048")

    def signing(approval):
        return reason_of(office.billing.sign_egov, "egov", folder, tmp_path / "a.zip", approval=approval)

    assert signing("") == "APPROVAL_NEEDED"
    for one in (structure, form):
        assert signing(office.approved(one, key="egov")) == "APPROVAL_MISMATCH"
    assert signing(office.approved(structure, form, key="egov")) == "OK"
