"""XML signatures as a user makes, extends and verifies them, through a real agent on SoftHSM."""

import hashlib
import unicodedata

import grpc
import pytest
from lxml import etree

import jitsuin
from jitsuin._transfer.signature_file import find_in
from jitsuin.v1 import common_pb2, formats_pb2, report_pb2, signing_pb2, signing_pb2_grpc
from jitsuin.v1 import verification_pb2 as pb
from jitsuin.v1.verification_pb2_grpc import VerificationServiceStub
from jitsuin_agent.content import Content
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from support.cades import enrol
from support.pki import running_pki
from support.xml_judges import (
    DSIG,
    ENVELOPED,
    ORDER,
    kept,
    template,
    xmlsec_accepts,
    xmlsec_sign,
)

VALID = report_pb2.VERDICT_VALID
SIGN = ("sign", "--key", "president", "--format", "xades")
FORM = "様式 1.txt"


pki = running_pki("module")


@pytest.fixture(scope="module")
def home(new_module_home, pki):
    home = new_module_home()
    home.configure(pki.settings(home.path)).start()
    public_key = PublicKey(home.client.create_key("president").public_key)
    certificate = pki.ca.issue(Name.parse("CN=president,O=Sample,C=JP"), public_key)
    home.client.import_certificate("president", certificate.raw, pki.ca.certificate.raw)
    enrol(home, pki, "director")
    return home


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "order.xml").write_bytes(ORDER)
    (tmp_path / "work" / FORM).write_bytes(b"form\r\n")
    return tmp_path / "work"


def outside(folder, *names):
    return [Content((folder / name).read_bytes(), name=name) for name in names]


def level_of(report):
    return report_pb2.SignatureLevel.Name(report.signatures[0].level).rpartition("_")[2].lower()


def sha256(data):
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


@pytest.mark.parametrize("packaging", ["enveloped", "enveloping", "detached"])
@pytest.mark.parametrize("level", ["plain", "bes", "epes", "t", "c", "x1", "x2", "xl", "a", "lt", "lta"])
def test_xmlsec1_accepts_each_level_and_packaging(home, pki, folder, tmp_path, level, packaging):
    paths, output = [folder / "order.xml", folder / FORM], folder / "out.xml"
    policy = {"policy": "2.999.1", "policy_document": b"rules"} if level == "epes" else {}
    home.client.sign_file(
        "president", paths, output, format="xades", level=level, packaging=packaging, **policy
    )
    assert home.audit()[-1]["digest"] == sha256(ORDER)
    assert xmlsec_accepts(pki, tmp_path, output.read_bytes(), outside(folder, "order.xml", FORM))
    self_contained = level in ("xl", "a", "lt", "lta")
    report = home.client.verify(output, offline=self_contained)
    assert (report.verdict, level_of(report)) == (VALID, level)
    warnings = {warning.reason for warning in report.signatures[0].warnings}
    assert warnings <= (set() if self_contained else {"REFERENCE_UNRESOLVED"})


def test_a_batch_keeps_each_encoding_and_reports_each_file(home, pki, folder, tmp_path):
    codecs = {"UTF-8": "utf-8-sig", "UTF-16": "utf-16", "Shift_JIS": "shift_jis", "EUC-JP": "euc_jp"}
    for label, codec in codecs.items():
        text = ORDER.decode().replace("UTF-8", label).replace("12000", "1〜2")
        (folder / f"{label}.xml").write_bytes(text.encode(codec))
    paths = [folder / f"{label}.xml" for label in codecs]
    result = home.cli(*SIGN, *paths, folder / FORM, "--level", "a", "--role", "<髙橋 & 😀>", status=2)
    assert [FORM in line for line in result.stderr.splitlines() if line.startswith("Error")] == [True]
    assert [line.count("programs read differently") for line in result.stderr.splitlines()] == [1, 1, 0]
    for path in paths:
        signed = path.with_suffix(".signed.xml")
        assert kept(path.read_bytes(), signed.read_bytes())
        assert xmlsec_accepts(pki, tmp_path, signed.read_bytes())
        report = home.client.verify(signed)
        assert (report.verdict, report.signatures[0].properties.claimed_roles) == (VALID, ["<髙橋 & 😀>"])
    with pytest.warns(UserWarning, match="XML_ENCODING_AMBIGUOUS"):
        home.client.sign("president", folder / "Shift_JIS.xml", format="xades", reading="java")


def test_an_e_gov_style_file_is_one_command(home, pki, folder, tmp_path):
    structure = '<DataRoot><構成情報 ID="構成情報"><手続>950A</手続></構成情報><署名情報/></DataRoot>'
    (folder / "kousei.xml").write_text(structure)
    options = (
        "--level",
        "plain",
        "--parent",
        "署名情報",
        "--element-id",
        "構成情報",
        "--xml-id",
        "20260401120000",
    )
    command = (*SIGN, *options, "--together", "kousei.xml", FORM)
    home.cli(*command, cwd=folder)
    assert xmlsec_accepts(pki, tmp_path, (folder / "kousei.signed.xml").read_bytes(), outside(folder, FORM))

    home.cli(*command, "--escape-ids", "--force", cwd=folder)
    (signature,) = etree.parse(folder / "kousei.signed.xml").find("署名情報")
    assert signature.get("Id") == "20260401120000"
    assert [found.get("URI") for found in signature.iter(f"{{{DSIG}}}Reference")] == [
        "#%E6%A7%8B%E6%88%90%E6%83%85%E5%A0%B1",
        "%E6%A7%98%E5%BC%8F%201.txt",
    ]
    tree = home.cli("verify", folder / "kousei.signed.xml").stdout
    for words in (
        "VALID, plain XML-DSig",
        "Covers: #構成情報 (the element at /DataRoot/構成情報)",
        f"Covers: {FORM}",
    ):
        assert words in tree
    (folder / FORM).write_bytes(b"other")
    assert f"Covers: {FORM} (changed)" in home.cli("verify", folder / "kousei.signed.xml", status=1).stdout


def test_a_detached_signature_is_joined_extended_and_renewed_with_its_file_beside_it(
    home, pki, folder, tmp_path
):
    signature = folder / f"{FORM}.sig.xml"
    home.cli(*SIGN, "--packaging", "detached", "--hash", "sha512", "--xml-id", "first", folder / FORM)
    home.cli("sign", "--key", "director", "--add-to", signature, "--force", "--xml-id", "second")
    home.client.add_signature_file(
        "president", signature, signature, counter_sign="second", level="t", force=True
    )
    with pytest.raises(jitsuin.BadInput, match="also an input"):
        home.client.extend_file(signature, "t", folder / FORM, force=True)
    assert "at level a" in home.cli("extend", signature, "--level", "a", "-o", signature, "--force").stdout
    home.client.extend_file(signature, "a", signature, force=True)

    assert xmlsec_accepts(pki, tmp_path, signature.read_bytes(), outside(folder, FORM))
    first, second = home.cli("verify", signature, "--offline", "--json").json["signatures"]
    assert [(found["id"], len(found["timestamps"])) for found in (first, second)] == [
        ("first", 3),
        ("second", 3),
    ]
    assert len(second["counter_signatures"]) == 1

    renamed = (folder / FORM).rename(tmp_path / "renamed")
    assert home.client.verify(signature, renamed).verdict == VALID
    assert home.client.verify(signature).verdict == report_pb2.VERDICT_INDETERMINATE
    with pytest.raises(jitsuin.BadInput, match=FORM) as raised:
        home.client.extend(signature, "a")
    assert raised.value.reason == "CONTENT_MISSING"


def test_extending_one_signer_tells_that_signers_level(home, folder):
    signature = folder / "order.signed.xml"
    home.cli(*SIGN, folder / "order.xml")
    home.client.add_signature_file("director", signature, signature, xml_id="second", force=True)

    def extend(level):
        summary = home.client.extend_file(signature, level, signature, signature_id="second", force=True)
        return summary.level, [warning.reason for warning in summary.warnings]

    assert extend("c") == (report_pb2.SIGNATURE_LEVEL_C, ["XADES_DATA_NOT_KEPT"])
    assert extend("xl") == (report_pb2.SIGNATURE_LEVEL_XL, [])


def test_a_file_that_is_partly_missing_is_not_valid_and_the_rest_is_still_checked(home, folder):
    output = folder / "both.xml"
    home.client.sign_file(
        "president", [folder / "order.xml", folder / FORM], output, format="xades", packaging="detached"
    )
    (folder / FORM).unlink()
    covers = home.client.verify(output).signatures[0].covers
    assert [(item.name, item.HasField("intact")) for item in covers[:2]] == [
        ("order.xml", True),
        (FORM, False),
    ]
    (folder / "order.xml").write_bytes(b"other")
    assert home.client.verify(output).verdict == report_pb2.VERDICT_INVALID


def test_a_file_given_beside_an_enveloping_signature_must_be_one_that_it_holds(home):
    signature = home.client.sign("president", b"held", format="xades", attached=True, hash="sha512")
    assert home.client.verify(signature, b"held").verdict == VALID
    (problem,) = home.client.verify(signature, b"other").signatures[0].problems
    assert problem.reason == "CONTENT_NOT_COVERED"


def test_many_files_can_each_be_sent_in_two_hashes(home):
    files = {f"{number}.txt": b"%d" % number for number in range(501)}
    once = home.client.sign("president", files, format="xades", packaging="detached", hash="sha384")
    report = home.client.verify(home.client.add_signature("director", once, files), files)
    assert (report.verdict, len(report.signatures)) == (VALID, 2)


def test_nobody_signs_beside_a_broken_second_signer(home):
    once = home.client.sign("president", ORDER, format="xades")
    twice = home.client.add_signature("director", once, roles=["auditor"])
    with pytest.raises(jitsuin.InvalidSignature):
        home.client.add_signature("president", twice.replace(b"auditor", b"manager"))


def test_named_files_are_found_only_inside_the_signatures_folder(home, folder, tmp_path):
    secret, kana = tmp_path / "secret", "ガイド.txt"
    (folder / "sub").mkdir()
    for path in (secret, folder / "sub" / "inner", folder / unicodedata.normalize("NFD", kana)):
        path.write_bytes(b"same")
    (folder / "link").symlink_to(secret)
    (folder / "door").symlink_to(tmp_path)
    barred = ["../secret", "sub/../../secret", str(secret), str(folder / FORM), "link", "door/secret", "sub"]
    assert not list(find_in(folder, [*barred, "", "\0", "x" * 5000, f"file://{secret}"]))
    for name, verdict in (
        ("sub/inner", VALID),
        (kana, VALID),
        ("../secret", report_pb2.VERDICT_INDETERMINATE),
    ):
        signature = home.client.sign("president", {name: b"same"}, format="xades", packaging="detached")
        (folder / "signature.xml").write_bytes(signature)
        assert home.client.verify(folder / "signature.xml").verdict == verdict


@pytest.mark.parametrize(("options", "wanted"), [({"hash": "sha384"}, ["sha384"]), ({"level": "lta"}, [])])
def test_the_agent_asks_for_digests_where_they_will_do(home, options, wanted):
    signature = home.client.sign("president", {"a": b"a"}, format="xades", packaging="detached", **options)
    start = pb.VerifyStart(signature=common_pb2.Document(data=signature), ask_for_contents=True)
    with grpc.insecure_channel(f"unix:{home.socket}") as channel, pytest.raises(grpc.RpcError) as raised:
        VerificationServiceStub(channel).Verify(iter([pb.VerifyRequest(start=start)]))
    error = common_pb2.Error.FromString(dict(raised.value.trailing_metadata())["jitsuin-error-bin"])
    assert (error.reason, [fault.suggestion for fault in error.faults]) == ("CONTENT_NEEDED", wanted)


@pytest.mark.parametrize("each", [False, True])
def test_content_time_stamps_over_several_files(home, each):
    files = {"a": b"a", "b": b"b"}
    signature = home.client.sign(
        "president",
        files,
        format="xades",
        packaging="detached",
        content_timestamp=True,
        timestamp_each_file=each,
    )
    report = home.client.verify(signature, files)
    assert (report.verdict, len(report.signatures[0].timestamps)) == (VALID, 2 if each else 1)


def test_a_signature_by_xmlsec1_is_accepted(home, pki, folder, tmp_path):
    unsigned = ORDER.replace("</注文>".encode(), f"{template(('', ENVELOPED))}</注文>".encode())
    (folder / "theirs.xml").write_bytes(xmlsec_sign(pki.signer(), tmp_path, unsigned))
    assert "Covers: the whole document" in home.cli("verify", folder / "theirs.xml").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--parent", "a"), "--parent applies to xades only"),
        (("--format", "xades", "--pem"), "--pem applies to cades only"),
        (("--format", "xades", "--packaging", "detached", "--element-id", "a"), "takes --element-id"),
        (("--together",), "--together applies"),
        (("--format", "xades", "-o", "order.xml", "--force"), "also an input"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(home, folder, arguments, words):
    assert (
        words in home.cli("sign", "--key", "president", "order.xml", *arguments, cwd=folder, status=2).stderr
    )
    assert sorted(path.name for path in folder.iterdir()) == ["order.xml", FORM]
    assert (folder / "order.xml").read_bytes() == ORDER


def test_the_agent_too_refuses_another_formats_options(home):
    request = signing_pb2.SignRequest(
        options=signing_pb2.SignOptions(key="president", xml=formats_pb2.XmlOptions(parent="a")),
        item=signing_pb2.SignItem(documents=[common_pb2.Document(data=ORDER)]),
    )
    with grpc.insecure_channel(f"unix:{home.socket}") as channel, pytest.raises(grpc.RpcError) as raised:
        signing_pb2_grpc.SigningServiceStub(channel).Sign(request)
    assert dict(raised.value.trailing_metadata())["jitsuin-reason"] == "OPTION_NOT_APPLICABLE"
