import base64
import hashlib
import re
import zipfile
from datetime import datetime

import pytest
from lxml import etree

import jitsuin
from jitsuin import Verdict
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from support.card import SIGNING_PIN, card_desk
from support.records import EGOV_FORM, EGOV_PROCEDURE, contents, egov_structure, lines
from support.tools import samples
from support.xml_judges import DSIG


def attachment(name, kind="添付", submitted="1"):
    return (
        f"<添付書類属性情報><添付種別>{kind}</添付種別><添付書類ファイル名称>{name}</添付書類ファイル名称>"
        f"<提出情報>{submitted}</提出情報></添付書類属性情報>"
    )


USUAL = attachment("名簿~1.csv") + attachment("", "別送") + attachment("later.txt", submitted="") + EGOV_FORM


def application(folder, inside=USUAL):
    folder.mkdir()
    (folder / "kousei.xml").write_text(egov_structure(inside))
    for name in ("form_01.xml", "名簿~1.csv", "later.txt"):
        (folder / name).write_text(f"<a>{name}</a>")
    return folder


def structure_in(path):
    with zipfile.ZipFile(path) as archive:
        return etree.fromstring(
            archive.read(next(name for name in archive.namelist() if name.endswith("kousei.xml")))
        )


def references(root):
    return [
        (found.get("URI"), found.findtext("{*}DigestValue")) for found in root.iter(f"{{{DSIG}}}Reference")
    ]


@pytest.fixture(scope="module")
def key(office):
    public_key = PublicKey(office.client.create_key("egov").public_key)
    certificate = office.pki.root.issue(Name.parse("CN=Sample Shoji"), public_key)
    office.client.import_certificate("egov", certificate.raw, office.pki.root.certificate.raw)
    return "egov"


def test_the_zip_has_the_layout_that_egov_takes_and_a_second_signer_joins(office, key, tmp_path):
    folder, output = application(tmp_path / "application"), tmp_path / "a.zip"
    (folder / "notes.txt").write_text("private")
    before, started = contents(folder), f"{datetime.now().astimezone():%Y%m%d%H%M%S}"
    assert "notes.txt is not in the zip" in office.cli("egov", folder, "--key", key, "-o", output).stderr
    assert contents(folder) == before
    with zipfile.ZipFile(output) as archive:
        names = ("", "form_01.xml", "kousei.xml", "later.txt", "名簿~1.csv")
        assert archive.namelist() == [f"{EGOV_PROCEDURE}/{name}" for name in names]
        archive.extractall(tmp_path)

    root = structure_in(output)
    assert [child.tag for child in root] == ["構成情報", "署名情報", "その他"]
    (signature,) = root[1]
    assert (signature.prefix, len(signature.findall(".//{*}X509Certificate"))) == (None, 1)
    assert re.fullmatch(r"\d{14}", signature.get("Id"))
    assert signature.get("Id") >= started
    signed = {
        "#%E6%A7%8B%E6%88%90%E6%83%85%E5%A0%B1": etree.tostring(root[0], method="c14n"),
        "form_01.xml": before[folder / "form_01.xml"],
        "%E5%90%8D%E7%B0%BF%7E1.csv": before[folder / "名簿~1.csv"],
    }
    assert references(root) == [
        (uri, base64.b64encode(hashlib.sha256(data).digest()).decode()) for uri, data in signed.items()
    ]

    office.client.sign_egov(key, tmp_path / EGOV_PROCEDURE, output, force=True)
    report = next(office.client.verify_files(output)).report
    assert (report.verdict, len({signer.id for signer in report.signatures})) == (Verdict.VALID, 2)
    (tmp_path / EGOV_PROCEDURE / "form_01.xml").write_text("changed")
    with pytest.raises(jitsuin.InvalidSignature):
        office.client.sign_egov(key, tmp_path / EGOV_PROCEDURE, output, force=True)


@pytest.mark.parametrize(
    ("inside", "reason"),
    [
        (attachment("absent.pdf") + EGOV_FORM, "EGOV_FILE_MISSING"),
        *(
            (attachment(name) + EGOV_FORM, "EGOV_NAME_FORBIDDEN")
            for name in ("a b", "a\u3000b", "a#1", "../a", "")
        ),
        (attachment("kousei20260401.xml") + EGOV_FORM, "EGOV_FORM_UNSUPPORTED"),
        (attachment("form_01.xml"), "EGOV_FORM_UNSUPPORTED"),
        (f"{EGOV_FORM}</構成情報><構成情報>", "EGOV_MALFORMED"),
    ],
)
def test_a_faulty_application_is_refused_before_any_key_is_looked_for(office, tmp_path, inside, reason):
    with pytest.raises(jitsuin.BadInput) as raised:
        office.client.sign_egov("no-such-key", application(tmp_path / "a", inside), tmp_path / "a.zip")
    assert raised.value.reason == reason
    assert not (tmp_path / "a.zip").exists()


def test_a_key_that_is_not_rsa_and_a_zip_inside_the_folder_are_refused(office, key, tmp_path):
    folder = application(tmp_path / "a")
    with pytest.raises(jitsuin.Unsuitable, match="RSA"):
        office.client.sign_egov("company", folder, tmp_path / "a.zip")
    with pytest.raises(jitsuin.BadInput, match="application's folder"):
        office.client.sign_egov(key, folder, folder / "a.zip")


def test_a_card_signs_with_one_pin(new_home, tmp_path):
    with card_desk(new_home()) as desk:
        card = desk.present()
        desk.client.sign_egov("card/sign", application(tmp_path / "a"), tmp_path / "a.zip", pin=SIGNING_PIN)
        file = next(desk.client.verify_files(tmp_path / "a.zip", trust=[desk.ca_file], waive_revocation=True))
    assert (card.pins_received, file.report.verdict) == (1, Verdict.VALID)


def test_our_references_are_those_of_a_working_client(office, key, tmp_path):
    theirs, ours = samples() / "egov/signed-2015.zip", tmp_path / "ours.zip"
    with zipfile.ZipFile(theirs) as archive:
        archive.extractall(tmp_path)
    (structure,) = tmp_path.glob("*/kousei.xml")
    structure.write_bytes(re.sub("<署名情報>.*</署名情報>".encode(), b"", structure.read_bytes()))
    office.client.sign_egov(key, structure.parent, ours)
    # That client left its attachment unsigned. Today's sign it.
    assert references(structure_in(ours))[:-1] == references(structure_in(theirs))
    assert references(structure_in(ours))[-1][0] == "tenpu.txt"
    found = lines(office.cli("verify", theirs, ours, "--offline", "--json", status=3))
    assert [line["report"]["signatures"][0]["intact"] for line in found.values()] == [True, True]


def test_an_etax_file_gets_a_warning_with_options_that_end_it(office, tmp_path):
    (file := tmp_path / "a.xtx").write_text(
        '<DATA xmlns="http://xml.e-tax.nta.go.jp/XSD/hojin" id="DATA"><RHO0012 id="RHO0012"/></DATA>'
    )
    command = ("sign", "--key", "company", "--format", "xades", "--force", file)
    advice = re.search("--level plain --element-id RHO0012", office.cli(*command).stderr)[0].split()
    assert "e-Tax" not in office.cli(*command, *advice).stderr
    assert "e-Tax" in office.cli(*command, *advice, "--xml-id", "20260401").stderr
