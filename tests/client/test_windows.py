"""The command with its rules for Windows switched on. This stages Windows on Linux, and is no run on Windows."""

import json
import os
import sys
import zipfile

import pytest

from jitsuin import BadInput
from jitsuin._disk import windows, writing
from jitsuin._transfer.signature_file import find_in
from support.agent import Output
from support.tls import signed_content
from support.tools import run

# Windows lacks these modules. subprocess, which gRPC loads, copes with that only on the real one.
STAGED = """
import subprocess, sys
sys.modules.update(dict.fromkeys(("fcntl", "pwd", "grp", "resource", "termios")))
from jitsuin._disk import windows
windows.IS_WINDOWS = True
from jitsuin.cli import main
main()
"""


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)


@pytest.fixture
def cli(served, tmp_path):
    """Runs the command over mutual TLS with its output in CP932, and with variables as cmd.exe sets them."""
    connection = {"JITSUIN_AGENT": f"{served.address} ", "JITSUIN_CREDENTIALS": f'"{served.clients}/billing"'}

    def cli(*arguments, status=0, connected=True):
        environment = (
            served.home.environment | {"PYTHONIOENCODING": "cp932"} | (connection if connected else {})
        )
        result = run(sys.executable, "-c", STAGED, *arguments, env=environment, cwd=tmp_path, check=False)
        result.stdout, result.stderr = (
            data.decode("cp932").encode() for data in (result.stdout, result.stderr)
        )
        assert result.returncode == status, result.stderr.decode()
        return Output(result)

    return cli


def test_wildcards_and_a_final_backslash_work_in_cp932(cli, tmp_path):
    for name in ("請求書表.txt", "𠮷田.txt", "~$open.txt", "other.doc"):
        (tmp_path / name).write_text(name)
    printed = cli("sign", "--key", "company", "*.txt", "-o", "out\\").stdout
    assert printed == "Wrote out/請求書表.txt.p7s\nWrote out/\\U00020bb7田.txt.p7s\n"
    assert signed_content((tmp_path / "out/𠮷田.txt.p7s").read_bytes(), tmp_path / "𠮷田.txt")

    # This is how "my files\" arrives.
    printed = cli("sign", "--key", "company", "𠮷?.txt", "-o", 'my files"', "--json").stdout
    assert printed.isascii()
    assert json.loads(printed)["results"][0]["output"] == "my files/𠮷田.txt.p7s"
    assert "backslash" in cli("sign", "-o", 'my files" --force', "--key", "company", status=2).stderr


def test_brackets_and_text_are_no_patterns(cli, tmp_path):
    for name in ("a1.txt", "a[1].txt"):
        (tmp_path / name).write_text(name)
    assert cli("sign", "--key", "company", "a[1].*", "--role", "*").stdout == "Wrote a[1].txt.p7s\n"
    assert "several files" in cli("extend", "*.txt", "--level", "t", "-o", "x", status=2).stderr
    assert "No file matches *.pdf" in cli("sign", "--key", "company", "*.pdf", status=2).stderr


def test_a_folder_and_a_zip_are_verified_in_cp932(cli, served, tmp_path):
    (tmp_path / "ca.der").write_bytes(served.home.client.export_certificate("company")[0])
    (tmp_path / "帳簿").mkdir()
    (tmp_path / "帳簿/表.txt").write_text("order")
    cli("sign", "--key", "company", "帳簿/*.txt")
    with zipfile.ZipFile(tmp_path / "old.zip", "w") as packed:
        packed.writestr("10:30.txt", "order")
        packed.write(tmp_path / "帳簿/表.txt.p7s", "10:30.txt.p7s")
    printed = cli("verify", "帳簿\\", "*.zip", "--trust", "*.der", "--from", "Ｒ２．４．１").stdout
    assert printed.splitlines()[:2] == ["帳簿/表.txt.p7s: VALID", "old.zip/10:30.txt.p7s: VALID"]


@pytest.mark.parametrize(
    "arguments",
    [
        ("verify", ".", "--report", "con.csv"),
        ("timestamp", "*.txt", "-o", "10:30\\"),
        ("extract", "a.txt", "-o", "nul"),
        ("egov", "application", "--key", "company", "-o", "prn.zip"),
        ("shinsei", "change-code", "-o", "aux"),
    ],
)
def test_every_kind_of_output_is_refused_under_a_forbidden_name(cli, tmp_path, arguments):
    (tmp_path / "a.txt").write_text("order")
    assert "Windows forbids" in cli(*arguments, status=2).stderr
    assert os.listdir(tmp_path) == ["a.txt"]


def test_outputs_that_differ_only_in_case_are_one_file(cli, tmp_path):
    for name in ("a/Order.txt", "b/ORDER.txt"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(name)
    result = cli("sign", "--key", "company", "*/*.txt", "-o", "out\\", "--force", status=2)
    assert "another file's output" in result.stderr
    assert os.listdir(tmp_path / "out") == ["Order.txt.p7s"]


def test_no_advice_is_to_start_an_agent(cli):
    for arguments, status in ((["status"], 4), (["status", "--agent", "C:\\agent.sock"], 4), (["start"], 2)):
        assert "machine" in cli(*arguments, status=status, connected=False).stderr
    # Listing the commands imports them all.
    assert "jitsuin-agent" not in cli("--help").stdout


@pytest.mark.parametrize(
    "name", ["10:30.p7s", "what?.p7s", "NUL", "con.pdf.p7s", "COM1 .txt", "a.p7s.", "a ", "aux/a.p7s", "a\tb"]
)
def test_a_name_that_windows_forbids_is_neither_written_nor_followed(on_windows, tmp_path, name):
    with pytest.raises(BadInput, match="Windows forbids"):
        writing.require_free(tmp_path / name)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    assert list(find_in(tmp_path, [name])) == []


@pytest.mark.parametrize(
    "path",
    [
        "C:\\契約\\a.p7s",
        "E:a",
        "\\\\server\\share\\a",
        "\\\\?\\C:\\a",
        "..\\.\\a",
        "console.p7s",
        "１０：３０",
    ],
)
def test_drives_shares_and_near_misses_are_allowed(on_windows, path):
    assert windows.forbidden_part(path) is None


def test_a_file_that_a_viewer_holds_is_named_early_and_kept(on_windows, tmp_path, monkeypatch):
    held = tmp_path / "minutes.signed.pdf"
    held.write_text("old")

    def refuse(source, target):
        raise PermissionError(13, "The process cannot access the file")

    monkeypatch.setattr(os, "rename", refuse)
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(BadInput, match="open in another program"):
        writing.require_free(held, force=True)
    with pytest.raises(BadInput, match="open in another program"):
        writing.write(held, b"new", force=True)
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(held, "old")]
