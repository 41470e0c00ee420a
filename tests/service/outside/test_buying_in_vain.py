"""What can be known is refused before a stamp is bought, and a stamp that was bought is not thrown away."""

import shlex
import time
from functools import partial

import pytest

import jitsuin
from support.pdf_judges import document as blank_pdf
from support.stamping import StampingAgent, import_signer, publish_crl, recorded
from support.tls import Served, make_key, reason_of


@pytest.fixture(scope="module")
def slow_ca(stamping, pki, tmp_path_factory):
    """The CA of the key `slow`. It has no responder, and publishes a CRL only when it is told to."""
    ca = pki.new_ca("Slow CA", parent=pki.root, ocsp=False)
    import_signer(stamping.home, tmp_path_factory.mktemp("slow"), "slow", pki, ca=ca)
    return partial(publish_crl, pki, ca)


def test_a_level_without_revocation_data_is_refused_before_the_key_or_the_tsa(
    home, tsa, pki, files, tmp_path
):
    ca = pki.new_ca("Silent CA", parent=pki.root, ocsp=False, crl=False)
    import_signer(home, tmp_path, "silent", pki, ca=ca)
    plain = {
        "cades": home.client.sign("silent", b"a", attached=True),
        "xades": home.client.sign("silent", b"<a/>", format="xades"),
        "pdf": home.client.sign("silent", blank_pdf(), format="pdf"),
    }
    before = len(recorded(home, "sign"))
    output = home.cli("sign", "--key", "silent", "--level", "lt", *files, status=3)
    assert (output.stderr.count("names no CRL"), "waive" in output.stderr) == (1, False)
    batch = home.client.sign_many("silent", files, level="lt")
    assert [one.error.reason for one in batch] == ["REVOCATION_UNKNOWN"] * len(files)
    with pytest.raises(jitsuin.Indeterminate, match="chain to a trust anchor"):
        list(home.client.sign_many("silent", files, level="lt", trust=[pki.tsa.certificate.raw]))
    pki.clock.advance(seconds=-60)
    earlier = ca.crl()
    pki.clock.advance(seconds=60)
    for signature in plain.values():
        for options, reason in [
            ({}, "REVOCATION_UNKNOWN"),
            ({"evidence": [earlier]}, "REVOCATION_TOO_EARLY"),
            ({"trust": [pki.new_ca("Other CA").certificate.raw]}, "CERTIFICATE_UNTRUSTED"),
        ]:
            with pytest.raises(jitsuin.Indeterminate) as caught:
                home.client.extend(signature, "lt", **options)
            assert caught.value.reason == reason
    assert (tsa.requests, len(recorded(home, "sign"))) == ([], before)


def test_a_tsa_without_an_anchor_costs_one_stamp(home, tsa, pki):
    def kept():
        with pytest.raises(jitsuin.Indeterminate, match="The TSA's certificate does not chain") as caught:
            home.client.sign("company", b"a", level="lt", trust=[pki.ca.certificate.raw])
        return caught.value.unfinished is not None

    assert (kept(), kept(), len(tsa.tokens)) == (True, False, 1)


def stamped_twice(home):
    """A file of each format with two signers, both at level t."""
    forms = {"attached": True}, {"format": "xades", "packaging": "enveloping"}, {"format": "pdf"}
    first = (home.client.sign("company", blank_pdf(), level="t", **form) for form in forms)
    return [home.client.add_signature("company", file, level="t") for file in first]


def test_a_tsa_that_is_known_to_have_no_anchor_sells_no_archive_stamp(home, tsa, pki):
    files, stranger = stamped_twice(home), pki.new_tsa(ca=pki.new_ca("Stranger"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pki, "tsa", stranger)
        home.client.timestamp(b"a")
        bought = len(tsa.tokens)
        for file in files:
            with pytest.raises(jitsuin.Indeterminate, match="no time-stamp was bought"):
                home.client.extend(file, "lta")
    assert len(tsa.tokens) == bought


@pytest.mark.usefixtures("within_one_day")
def test_a_daily_limit_does_not_stop_an_archive_halfway(pki, tsa, new_home, tmp_path):
    agent = StampingAgent(new_home(), pki, tmp_path)
    cms, xml, _ = stamped_twice(home := agent.use(tsa))
    pdf, bought = home.client.sign("company", blank_pdf(), format="pdf"), len(tsa.tokens)
    agent.use(tsa, f"daily_limit = {bought + 1}")
    for file in (cms, xml, pdf):
        with pytest.raises(jitsuin.Refused, match="this needs 2"):
            home.client.extend(file, "lta")
    assert len(tsa.tokens) == bought
    agent.use(tsa, f"daily_limit = {bought + 6}")
    for file in (cms, xml, pdf):
        home.client.extend(file, "lta")


def test_a_further_signer_buys_no_content_stamp_for_a_file_that_was_not_approved(tsa, new_home, tmp_path):
    served = Served(home := new_home())
    served.add("manager")
    home.configure(f'[timestamp]\nurl = "{tsa.url}"\n[keys."soft/seal"]\napprovers = ["manager"]').start()
    for key in ("seal", "free"):
        make_key(home, key)
    approved, other = (home.client.sign("free", document, attached=True) for document in (b"a", b"b"))
    (document := tmp_path / "a.txt").write_text("c")
    home.client.sign_file("free", document, detached := tmp_path / "a.txt.p7s")

    def adding(*files):
        with served.connect("manager") as manager:
            approval = manager.grant_approval(home.client.request_approval("seal", files).id, files)
        return partial(home.client.add_signature, "seal", approval=approval.id, content_timestamp=True)

    add = adding(approved, detached)
    assert [reason_of(add, file) for file in (other, detached)] == ["APPROVAL_MISMATCH"] * 2
    assert tsa.tokens == []
    add(approved)
    assert reason_of(add, approved) == "APPROVAL_SPENT"
    adding(document)(detached)
    assert len(tsa.tokens) == 2


def test_a_batch_buys_one_stamp_and_the_printed_command_finishes_it(slow_ca, home, tsa, files):
    slow_ca(60)
    output = home.cli("sign", "--key", "slow", "--level", "lt", *files, status=3)
    cause, advice = output.stderr.splitlines()
    assert ("10 files" in cause, "too early" in cause, len(tsa.tokens)) == (True, True, 1)
    assert [path.name for path in files[0].parent.glob("*.p7s*")] == ["請求書 0.txt.p7s.unfinished"]
    time.sleep(1)
    slow_ca(0)
    home.cli(*shlex.split(advice.partition("later with: jitsuin")[2]))
    assert "CAdES-LT" in home.cli("verify", f"{files[0]}.p7s").stdout.replace("B-", "")
    assert len(tsa.tokens) == 1


def test_every_kind_of_call_hands_over_its_stamped_signature(slow_ca, home, tsa):
    slow_ca(60)
    client, large = home.client, bytes(2 << 20)
    plain = client.sign("slow", large, attached=True)
    calls = [
        (lambda: client.sign("slow", b"a", level="xl", pem=True), b"a"),
        (lambda: client.sign("slow", large, level="a", attached=True), None),
        (lambda: client.sign("slow", b"<a/>", level="lt", format="xades"), None),
        (lambda: client.sign("slow", {"a": b"<a/>", "b": b"b"}, level="lt", format="xades"), {"b": b"b"}),
        (lambda: client.sign("slow", blank_pdf(), level="lta", format="pdf"), None),
        (lambda: client.extend(plain, "lt"), None),
        (lambda: client.extend(client.sign("slow", blank_pdf(), format="pdf"), "lt"), None),
    ]
    kept = []
    for call, content in calls:
        with pytest.raises(jitsuin.Indeterminate) as caught:
            call()
        assert (caught.value.reason, bool(caught.value.retry_at)) == ("REVOCATION_TOO_EARLY", True)
        kept.append((caught.value.unfinished, content))
    time.sleep(1)
    slow_ca(0)
    for unfinished, content in kept:
        client.verify_or_raise(client.extend(unfinished, "lt", content), content)
    assert len(tsa.tokens) == len(calls)


def test_extend_saves_beside_its_output_and_replaces_nothing(slow_ca, home, files):
    slow_ca(60)
    signature = files[0].with_name(f"{files[0].name}.p7s")
    signature.write_bytes(plain := home.client.sign("slow", files[0]))
    signature.with_name(f"{signature.name}.unfinished").write_text("earlier")
    output = home.cli("extend", signature, "--level", "a", "-o", signature, "--force", status=3)
    assert shlex.split(output.stderr.partition("later with: ")[2]) == [
        *("jitsuin", "extend", f"{signature}.2.unfinished", "--level", "a"),
        *("-o", str(signature), "--force", "--content", str(files[0])),
    ]
    assert signature.read_bytes() == plain
