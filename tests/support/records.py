"""An agent for the tests of folders, and the files that they need."""

import json
import zipfile

import pytest

from support import pdf_judges
from support.cades import enrol
from support.pki import Clock, practice_pki
from support.xml_judges import ORDER

EGOV_PROCEDURE = "950A000000000001"
EGOV_FORM = "<申請書属性情報><申請書ファイル名称>form_01.xml</申請書ファイル名称></申請書属性情報>"


@pytest.fixture(scope="session")
def office(_new_session_home):
    """A running agent with a time-stamp authority, trust in `office.pki`, and the certified key `company`."""
    with practice_pki(Clock.running()) as pki:
        home = _new_session_home()
        home.configure(pki.settings(home.path)).start()
        home.pki = pki
        enrol(home, pki, "company")
        yield home.wait_for_workers()


def stamps_bought(pki):
    return sum(path.startswith("/tsa") for path in pki.requests)


def signed(home, path, ending=".p7s", **options):
    """Write a document at `path`, and its signature beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(f"請求書 {path.name}".encode())
    home.client.sign_file("company", path, signature := path.with_name(path.name + ending), **options)
    return signature


def one_of_each(home, folder, **options):
    """The paths of a signature of each form."""
    client, made = home.client, [signed(home, folder / "a.txt", **options)]
    made.append(
        signed(home, folder / "2024" / "b.csv", ".sig.xml", format="xades", packaging="detached", **options)
    )
    for name, document, form in (
        ("c.p7m", b"inside", {"attached": True}),
        ("d.xml", ORDER, {"format": "xades"}),
        ("e.pdf", pdf_judges.document(), {"format": "pdf"}),
    ):
        made.append(folder / name)
        made[-1].write_bytes(client.sign("company", document, **form, **options))
    return made


def lines(output):
    """Of `--json`, by path."""
    return {found["path"]: found for found in map(json.loads, output.stdout.splitlines())}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class _ShiftJisName(zipfile.ZipInfo):
    def _encodeFilenameFlags(self):
        return self.filename.encode("cp932"), self.flag_bits


def write_zip(path, files, *, shift_jis=False):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(_ShiftJisName(name) if shift_jis else name, data)
    return path


def egov_structure(inside):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<DataRoot>\n<構成情報 ID="構成情報"><管理情報><手続番号>'
        f"<手続ID>{EGOV_PROCEDURE}</手続ID></手続番号></管理情報>{inside}</構成情報>\n<その他/></DataRoot>"
    )
