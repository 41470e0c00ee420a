import codecs
import csv
import hashlib
import io
from datetime import UTC, datetime

import lxml.html
import pytest

from jitsuin._folders.report import as_csv
from jitsuin._folders.report.rows import Row, Run, Status
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.pki.names import Name
from jitsuin_agent.sandbox.ca import YEAR
from support.cades import sign
from support.pki import shared_key
from support.records import signed
from support.tools import run

ODD_NAME = '=cmd|"a",<img src=x onerror=document.body.remove()>\n次の行'


@pytest.fixture(scope="module")
def folder(office, tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    signed(office, folder / "a 請求書.txt", level="t")
    signed(office, folder / "z changed.txt")
    (folder / "z changed.txt").write_text("another")
    (folder / "memo.txt").write_text("memo")
    name = Name.parse(r"CN=\=1\+1\<b\>,O=\=見本商事")
    signer = office.pki.ca.certify(name, shared_key(KeyType.P256), lifetime=YEAR)
    (folder / ODD_NAME).write_bytes(sign(office.pki, attached=True, signer=signer))
    return folder


def report(office, folder, path):
    office.cli(
        "verify", ".", "--report", path, "--from", "2001-01-01", "--waive-revocation", cwd=folder, status=1
    )
    return path.read_bytes()


def test_the_csv_is_one_table_of_text_with_problems_first(office, folder, tmp_path):
    data = report(office, folder, tmp_path / "report.csv")
    assert data.startswith(codecs.BOM_UTF8)
    changed, memo, odd, good = csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline=""))
    assert (changed["File"], changed["Verdict"]) == ("z changed.txt.p7s", "invalid")
    assert "CONTENT_MISMATCH" in changed["Cause"]
    assert changed["Signer"].endswith("(not confirmed)")
    assert (memo["File"], memo["Verdict"]) == ("memo.txt", "unsigned")
    assert (odd["File"], odd["Company"]) == (f"'{ODD_NAME}", "'=見本商事")
    assert (good["Document"], good["Source of the time"]) == ("a 請求書.txt", "time-stamp")
    for column, name in (("Digest", "File"), ("Document's digest", "Document")):
        assert good[column] == f"sha256:{hashlib.sha256((folder / good[name]).read_bytes()).hexdigest()}"
    assert hashlib.sha256(office.pki.root.certificate.raw).hexdigest() in good["Trust anchor"]
    assert good["Renew by"] > good["Time"]
    assert good["Options"].startswith("verify --from 2001-01-01")


def test_no_cell_is_longer_than_excel_holds():
    found = Row("a", Status.INVALID, signers=["𠮷" * 20_000, "=1+1"])
    [row] = csv.reader(io.StringIO(as_csv.row(Run(datetime.now(UTC), [], [], []), found).decode()))
    assert (len(row[3].encode("utf-16-le")) // 2 < 32_767, row[3][-2:]) == (True, "𠮷…")


def test_the_html_shows_text_loads_nothing_and_prints(office, folder, tmp_path):
    page = tmp_path / "report.html"
    report(office, folder, page)
    browser = (
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        f"--user-data-dir={tmp_path}/profile",
    )
    offline = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    dom = run(*browser, *offline, "--dump-dom", f"--print-to-pdf={tmp_path}/report.pdf", page.as_uri()).stdout
    shown = lxml.html.fromstring(dom.decode())
    assert not shown.xpath("//*[@src or @href] | //script | //b")
    assert "url(" not in shown.xpath("string(//style)")
    rows = shown.xpath("//tbody/tr")
    assert [row.get("class") for row in rows] == ["invalid", "unsigned", "valid", "valid"]
    assert rows[2][0][0].text_content() == ODD_NAME
    printed = run("pdftotext", "-layout", tmp_path / "report.pdf", "-").stdout.decode()
    for expected in ("Invalid: 1", "--waive-revocation", "CN=Sample Root CA", "請求書.txt.p7s", "Renew by"):
        assert expected in printed


def test_one_file_prints_as_ever_and_a_report_replaces_nothing_unasked(office, folder, tmp_path):
    signature, path = tmp_path / "moved.p7s", tmp_path / "report.csv"
    signature.write_bytes((folder / "a 請求書.txt.p7s").read_bytes())
    command = ("verify", signature, "--content", folder / "a 請求書.txt", "--report")
    assert "Signer 1: VALID" in office.cli(*command, path).stdout
    assert "moved.p7s" in path.read_text()
    assert "--force" in office.cli(*command, path, status=2).stderr
    assert ".html or .csv" in office.cli(*command, tmp_path / "report.txt", status=2).stderr
