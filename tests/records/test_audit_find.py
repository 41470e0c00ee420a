import os
import shutil

import pytest

from support import pdf_judges, xml_judges
from support.agent import AgentHome
from support.cades import enrol
from support.records import lines, write_zip
from support.tools import ROOT


def references(home, *paths, status=0):
    found = lines(home.daemon("audit", "find", *paths, "--json", status=status))
    return {
        os.path.basename(path): [one.get("reference") for one in line["records"]]
        for path, line in found.items()
    }


@pytest.fixture(scope="module")
def rotating(new_module_home, office):
    home = new_module_home()
    home.configure(f"{office.pki.settings(home.path)}\n[audit]\nrotate_bytes = 4096").start()
    enrol(home, office.pki, "company")
    return home


def test_signed_files_and_originals_are_found_across_rotated_logs(rotating, office, tmp_path):
    client, pdf, order = rotating.client, pdf_judges.document(), xml_judges.ORDER
    plain = {"format": "xades", "level": "plain"}
    files = {
        "text": b"text",
        "text.p7s": client.extend(
            client.sign("company", b"text", reference="cms", hash="sha512"), "a", b"text"
        ),
        "attached": client.sign("company", b"inside", attached=True, pem=True, reference="attached"),
        "xml": client.sign("company", order, **plain, reference="xml"),
        "second": b"second",
        "together": client.sign(
            "company",
            {"a": b"first", "b": b"second"},
            format="xades",
            packaging="detached",
            reference="together",
        ),
        "pdf": pdf,
        "signed pdf": client.sign("company", pdf, format="pdf", level="lta", reference="pdf"),
        "stamped pdf": client.timestamp(pdf, reference="stamped"),
        "tsr": client.timestamp(b"text", reference="tsr"),
    }
    files["countered"] = client.add_signature(
        "company", files["attached"], counter_sign=True, reference="counter"
    )
    strangers = {
        "unknown": b"never signed",
        # Plain XML-DSig of one document has the same SignedInfo, whoever signs it.
        "another's": office.client.sign("company", order, **plain),
        "changed": files["xml"].replace(b"</", b" </", 1),
        "damaged.p7s": files["text.p7s"][:200],
    }
    for name, data in (files | strangers).items():
        (tmp_path / name).write_bytes(data)
    assert len(list(rotating.stop().path.glob("audit-*.jsonl"))) > 1
    assert references(rotating, *(tmp_path / name for name in files)) == {
        "text": ["cms", "tsr"],
        "text.p7s": ["cms"],
        "attached": ["attached", "counter"],
        "xml": ["xml"],
        "second": ["together"],
        "together": ["together"],
        "pdf": ["pdf", "stamped"],
        "signed pdf": ["pdf"],
        "stamped pdf": ["stamped"],
        "tsr": ["tsr"],
        "countered": ["attached", "counter"],
    }
    assert references(rotating, *(tmp_path / name for name in strangers), status=1) == {
        name: [] for name in strangers
    }
    output = rotating.daemon("audit", "find", tmp_path / "xml", tmp_path / "changed", status=1)
    assert "with soft/company, for local.\n  Reference: xml\n" in output.stdout
    assert "does not hold" in output.stderr


def test_a_zip_is_not_searched_and_that_is_said(office, tmp_path):
    path = write_zip(tmp_path / "a.zip", {"a.p7m": office.client.sign("company", b"a", attached=True)})
    assert "Unpack it" in office.daemon("audit", "find", path, status=1).stderr


def test_the_first_releases_log_is_searched_and_an_edited_record_is_not_believed(tmp_path):
    stored = ROOT / "tests/released/stored-1"
    (tmp_path / "logs").mkdir()
    log, home = shutil.copy(stored / "home/audit.jsonl", tmp_path / "logs"), AgentHome(tmp_path / "logs")
    names = ("order.xml.p7s", "order.signed.xml", "order.signed.pdf", "order.xml")
    found = references(home, *(stored / name for name in names))
    # The PDF has two signers, and the original was signed in two formats.
    assert [len(found[name]) for name in names] == [1, 1, 2, 2]
    with open(log, "r+") as file:
        text = file.read().replace('"caller":"local"', '"caller":"other"')
        file.seek(0)
        file.write(text)
    assert "not whole" in home.daemon("audit", "find", stored / "order.xml", status=1).stderr
