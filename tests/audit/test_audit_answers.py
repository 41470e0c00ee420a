"""What a record says about a signature: its documents, format, level and the caller's reference."""

import hashlib

import pytest

import jitsuin
from jitsuin_agent.audit.file import AuditFile
from jitsuin_agent.audit.records import Event, Outcome
from jitsuin_agent.audit.verify import verify
from support.pki import running_pki
from support.tls import reason_of

pki = running_pki("function")


def digest(data, name="sha256"):
    return f"{name}:{hashlib.new(name, data).hexdigest()}"


def said(record, *members):
    return tuple(record.get(member) for member in members)


def test_a_record_has_the_format_the_level_and_the_reference(agent):
    agent.client.sign("company", b"invoice", reference="請求書 412\n")
    agent.client.sign("company", b"<a/>", format="xades", level="plain")
    agent.client.sign("company", b"a", policy="1.2.3", policy_document=b"rules", reference="x" * 200)
    assert [said(record, "signature_format", "level", "reference") for record in agent.audit()[-3:]] == [
        ("cades", "bes", "請求書 412\n"),
        ("xades", "plain", None),
        ("cades", "epes", "x" * 200),
    ]


@pytest.mark.parametrize("options", [{}, {"format": "xades", "packaging": "enveloping"}])
def test_each_item_of_a_batch_has_its_own_reference_or_the_calls(agent, options):
    documents, own = [b"one", b"two", b"three", b"four"], ["1", "", "x" * 201, "4"]
    results = agent.client.sign_many("company", documents, references=own, reference="run", **options)
    assert {result.index: result.error.field for result in results if result.error} == {2: "reference"}
    done = [record for record in agent.audit()[-4:] if record["outcome"] == "done"]
    assert {record["digest"]: record["reference"] for record in done} == {
        digest(b"one"): "1",
        digest(b"two"): "run",
        digest(b"four"): "4",
    }


def test_a_refusal_has_the_reference_too(agent):
    assert reason_of(agent.client.sign, "missing", b"a", reference="INV-9") == "KEY_NOT_FOUND"
    assert said(agent.audit()[-1], "outcome", "reference") == ("refused", "INV-9")
    with pytest.raises(jitsuin.BadInput, match="one reference for each"):
        list(agent.client.sign_many("company", [b"a", b"b"], references=["1"]))


def test_the_command_takes_one_reference_or_one_for_each_file(agent, tmp_path):
    for name in "abc":
        (tmp_path / name).write_text(name)
    sign = ("sign", "--key", "company", "--force", "--reference", "1")
    agent.cli(*sign, "--reference", "2", "a", "b", cwd=tmp_path)
    agent.cli(*sign, "c", cwd=tmp_path)
    agent.cli(*sign, "--reference", "2", "a", "b", "c", cwd=tmp_path, status=2)
    assert {said(record, "digest", "reference") for record in agent.audit()[-3:]} == {
        (digest(b"a"), "1"),
        (digest(b"b"), "2"),
        (digest(b"c"), "1"),
    }


@pytest.mark.parametrize("packaging", ["enveloped", "enveloping", "detached"])
def test_every_document_of_an_xml_signature_is_recorded(agent, packaging):
    documents = {
        f"{number}.xml": b"<a>%d</a>" % number for number in range(250 if packaging == "detached" else 3)
    }
    agent.client.sign("company", documents, format="xades", packaging=packaging, hash="sha384")
    wanted = [digest(data, "sha384") for data in documents.values()]
    assert said(agent.audit()[-1], "digest", "digests") == (wanted[0], wanted)


def test_a_further_signature_is_recorded_with_what_it_signs(agent):
    cms = agent.client.sign("company", b"terms")
    xml = agent.client.sign("company", {"terms": b"terms"}, format="xades", packaging="detached")
    agent.client.add_signature("company", cms, b"terms")
    agent.client.add_signature("company", cms, b"terms", counter_sign=True)
    agent.client.add_signature("company", xml, {"terms": b"terms"}, reference="second")
    assert [said(record, "signature_format", "digest", "digests") for record in agent.audit()[-3:]] == [
        ("cades", digest(b"terms"), None),
        ("cades", digest(cms), None),
        ("xades", digest(xml), [digest(xml), digest(b"terms")]),
    ]


def test_extend_records_the_file_that_it_extended(new_home, pki, tmp_path):
    home = new_home().configure(pki.settings(tmp_path)).start()
    home.client.create_key("company", "p256")
    home.client.self_sign("company", "CN=Sample Shoji")
    signature = home.client.sign("company", b"<a/>", format="xades")
    (tmp_path / "a.xml").write_bytes(signature)
    home.cli("extend", "a.xml", "--level", "t", "-o", "t.xml", "--reference", "INV-1", cwd=tmp_path)
    members = ("operation", "digest", "signature_format", "level", "reference")
    assert said(home.audit()[-1], *members) == ("extend", digest(signature), "xades", "t", "INV-1")


def test_the_chain_goes_on_after_the_longest_record(tmp_path):
    digests = tuple(digest(b"%d" % number, "sha512") for number in range(1001))
    for _ in range(3):
        file = AuditFile(tmp_path / "audit.jsonl")
        file.append([Event("local", "sign", Outcome.DONE, digests=digests)], 1 << 30)
        file.close()
        (tmp_path / "audit.head").unlink()
    verdict = verify(tmp_path / "audit.jsonl")
    assert (verdict.records, verdict.problem) == (3, "")
