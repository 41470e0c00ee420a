import base64
import hashlib
import io
import os
import struct
import threading
import time
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta

import pexpect
import pytest

import jitsuin
from jitsuin.v1.report_pb2 import VERDICT_INDETERMINATE, VERDICT_INVALID, VERDICT_VALID
from support import pdf_judges
from support.cades import enrol
from support.pki import Clock, practice_pki
from support.records import lines, one_of_each, signed, write_zip
from support.tools import ROOT, openssl
from support.xml_judges import ORDER


def outcomes(home, *paths, **options):
    """The verdict, the error's reason or "unsigned", by the path below the first one's folder."""
    return {
        os.path.relpath(file.path, paths[0] if paths[0].is_dir() else paths[0].parent): (
            file.error.reason if file.error else file.report.verdict if file.report else "unsigned"
        )
        for file in home.client.verify_files(paths, **options)
    }


def test_signed_files_are_found_by_content_and_paired(office, tmp_path):
    made = one_of_each(office, tmp_path)
    for number, path in enumerate(made[2:]):
        path.rename(tmp_path / f"renamed{number}")
    signed(office, tmp_path / "archived.txt", ".sig", level="a", hash="sha384")
    signed(office, tmp_path / "pem.txt", ".pem", pem=True)
    bare = signed(office, tmp_path / "bare.txt", ".b64")
    bare.write_bytes(base64.encodebytes(bare.read_bytes()))
    signed(office, tmp_path / "stem.doc").rename(tmp_path / "stem.p7s")
    (tmp_path / "wide.xml").write_bytes(
        office.client.sign("company", "<a>全角</a>".encode("utf-16"), format="xades")
    )
    (tmp_path / "large.p7m").write_bytes(office.client.sign("company", bytes(2 << 20), attached=True))
    unsigned = {
        "stem.csv": b"another",
        "plain.pdf": pdf_judges.document(),
        "plain.xml": ORDER,
        "schema.xsd": b'<schema><element name="SignedInfo"/></schema>',
        "bundle.p7b": openssl(
            "crl2pkcs7", "-nocrl", "-certfile", office.path / "root.pem", "-outform", "DER"
        ),
        "root.pem": (office.path / "root.pem").read_bytes(),
        "sheet.xlsx": write_zip(io.BytesIO(), {"[Content_Types].xml": "<a/>", "b": ""}).getvalue(),
        "empty": b"",
    }
    for name, data in unsigned.items():
        (tmp_path / name).write_bytes(data)
    os.mkfifo(tmp_path / "pipe")

    valid = ["a.txt.p7s", "2024/b.csv.sig.xml", "renamed0", "renamed1", "renamed2", "archived.txt.sig"]
    valid += ["pem.txt.pem", "bare.txt.b64", "stem.p7s", "wide.xml", "large.p7m"]
    assert outcomes(office, tmp_path) == dict.fromkeys(valid, VERDICT_VALID) | dict.fromkeys(
        unsigned, "unsigned"
    )
    output = office.cli("verify", tmp_path).stdout.splitlines()
    assert f"{tmp_path}/a.txt.p7s: VALID" in output
    assert output[11:] == [
        "11 valid, 0 invalid, 0 indeterminate, 0 not checked.",
        "Files that nothing signs or stamps: 8.",
    ]


def test_one_bad_file_stops_nothing_and_the_status_is_the_gravest(office, tmp_path):
    good, lost, cut, changed = (
        signed(office, tmp_path / name) for name in ("good", "lost", "cut", "changed")
    )
    (tmp_path / "lost").unlink()
    cut.write_bytes(cut.read_bytes()[:500])
    (tmp_path / "changed").write_text("another")
    (tmp_path / "emptied.p7s").write_bytes(b"")
    office.cli("verify", good, tmp_path / "good")
    office.cli("verify", good, lost, status=3)
    office.cli("verify", good, lost, cut, status=2)
    office.cli("verify", good, tmp_path / "absent.txt", status=2)
    found = lines(office.cli("verify", tmp_path, "--json", status=1))
    assert {path: sorted(line) for path, line in found.items()} == {
        **{str(path): ["path", "report"] for path in (good, lost, changed)},
        **{str(path): ["error", "path"] for path in (cut, tmp_path / "emptied.p7s")},
    }
    assert found[str(changed)]["report"]["verdict"] == "VERDICT_INVALID"


def test_a_folder_with_nothing_signed_is_no_success(office, tmp_path):
    (tmp_path / "a.txt").write_text("a")
    assert "No signed or stamped file" in office.cli("verify", tmp_path, status=2).stderr


def test_a_fault_of_the_options_is_raised_once(office, tmp_path):
    signed(office, tmp_path / "a")
    with pytest.raises(jitsuin.BadInput) as raised:
        outcomes(office, tmp_path, trust=[b"no certificate"])
    assert raised.value.field == "anchors"


def test_a_file_that_stops_its_worker_takes_no_other_with_it(new_home, office, tmp_path):
    home = new_home().configure(office.pki.settings(tmp_path))
    home.environment["PYTHONPATH"] = str(ROOT / "tests/support/stand_in")
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.p7s").write_bytes(b"#!stand-in\nos._exit(9)")
    signed(office, tmp_path / "in/b")
    assert outcomes(home.start(), tmp_path / "in") == {"a.p7s": "WORKER_CRASHED", "b.p7s": VERDICT_VALID}


def test_the_period_goes_by_the_stamp_then_the_claim_and_drops_no_unknown_time(office, tmp_path):
    signed(office, tmp_path / "claimed")
    late = signed(office, tmp_path / "stamped-later")
    (tmp_path / "timeless.xml").write_bytes(
        office.client.sign("company", ORDER, format="xades", level="plain")
    )
    (tmp_path / "damaged.p7s").write_bytes(b"0")
    time.sleep(1)
    between = datetime.now(UTC).replace(microsecond=0)
    office.client.extend_file(late, "t", late, force=True)

    def chosen(**period):
        files = office.client.verify_files(tmp_path, **period)
        return {os.path.basename(file.path) for file in files if file.in_period} - {
            "timeless.xml",
            "damaged.p7s",
        }

    assert chosen(since=between) == {"stamped-later.p7s"}
    assert chosen(until=between - timedelta(microseconds=1)) == {"claimed.p7s"}
    days = [f"{moment.astimezone():%Y-%m-%d}" for moment in (between - timedelta(days=1), datetime.now(UTC))]
    assert (
        len(lines(office.cli("verify", tmp_path, "--json", "--from", days[0], "--to", days[1], status=2)))
        == 4
    )
    old = office.cli("verify", tmp_path, "--json", "--to", "2001-01-01", status=2)
    assert set(lines(old)) == {str(tmp_path / "timeless.xml"), str(tmp_path / "damaged.p7s")}
    assert "outside the period: 2" in old.stderr


def test_a_zip_with_shift_jis_names_and_a_zip_inside(office, tmp_path):
    document = "ソ表".encode()
    xml = office.client.sign("company", {"添付/表.csv": document}, format="xades", packaging="detached")
    cms = office.client.sign("company", document)
    inner = write_zip(io.BytesIO(), {"ソ.txt": b"changed", "ソ.txt.p7s": cms, "lost.p7s": cms})
    files = {
        "公文書/鑑.xml": xml,
        "公文書/添付/表.csv": document,
        "案内.txt": "a",
        "内.zip": inner.getvalue(),
    }
    path = write_zip(tmp_path / "office.bin", files, shift_jis=True)
    expected = {
        "office.bin/公文書/鑑.xml": VERDICT_VALID,
        "office.bin/内.zip/ソ.txt.p7s": VERDICT_INVALID,
        "office.bin/内.zip/lost.p7s": VERDICT_INDETERMINATE,
    }
    assert outcomes(office, path) == expected | {"office.bin/案内.txt": "unsigned"}
    assert f"{path}/公文書/鑑.xml: VALID" in office.cli("verify", path, status=1).stdout
    office.client.sign_file("company", path, tmp_path / "office.bin.p7s")
    assert outcomes(office, tmp_path) == expected | {"office.bin.p7s": VERDICT_VALID}


def _nested(depth):
    return write_zip(io.BytesIO(), {"in.zip": _nested(depth - 1)} if depth > 1 else {"a": "a"}).getvalue()


def _stating(size, count=1):
    """A zip whose directory states that size for each file."""
    data = bytearray(write_zip(io.BytesIO(), {f"{n}.p7s": bytes(1 << 20) for n in range(count)}).getvalue())
    at = 0
    while (at := data.find(b"PK\1\2", at + 1)) > 0:
        struct.pack_into("<I", data, at + 24, size)
    return bytes(data)


def _with(name, **attributes):
    entry = zipfile.ZipInfo(name)
    for attribute, value in attributes.items():
        setattr(entry, attribute, value)
    return write_zip(io.BytesIO(), {entry: "a"}).getvalue()


def _with_false_zip64_locator():
    """Its directory has few entries but is too long, and seems to have a zip64 record that says otherwise."""
    entries = [zipfile.ZipInfo(str(number)) for number in range(300)]
    for entry in entries:
        entry.comment = bytes(65_000)
    entries[-1].comment = bytes(56) + b"PK\6\7" + bytes(16)
    return write_zip(io.BytesIO(), dict.fromkeys(entries, "")).getvalue()


ZIPS = {
    "parent": (lambda: _with("a/../../b"), "ZIP_UNSAFE"),
    "absolute": (lambda: _with("/etc/a"), "ZIP_UNSAFE"),
    "backslash": (lambda: _with("..\\a"), "ZIP_UNSAFE"),
    "drive": (lambda: _with("C:a"), "ZIP_UNSAFE"),
    "link": (lambda: _with("a", external_attr=0o120777 << 16), "ZIP_UNSAFE"),
    "twice": (lambda: write_zip(io.BytesIO(), {"a": "", "./a": ""}).getvalue(), "ZIP_UNSAFE"),
    "large file": (lambda: _stating((256 << 20) + 1), "ZIP_LIMIT"),
    "large in all": (lambda: _stating(256 << 20, 9), "ZIP_LIMIT"),
    "many": (
        lambda: write_zip(io.BytesIO(), dict.fromkeys(map(str, range(50_001)), "")).getvalue(),
        "ZIP_LIMIT",
    ),
    "long directory": (_with_false_zip64_locator, "ZIP_LIMIT"),
    "deep": (lambda: _nested(4), "ZIP_LIMIT"),
    "understated": (lambda: _stating(10), "ZIP_UNREADABLE"),
    "bzip2": (lambda: _with("a", compress_type=zipfile.ZIP_BZIP2), "ZIP_UNREADABLE"),
    "cut": (lambda: _nested(1)[:-30], "ZIP_UNREADABLE"),
}


@pytest.mark.parametrize("case", ZIPS)
def test_a_bad_zip_is_refused_and_the_rest_goes_on(office, tmp_path, case):
    make, reason = ZIPS[case]
    (tmp_path / "bad.zip").write_bytes(make())
    signed(office, tmp_path / "good")
    assert list(outcomes(office, tmp_path).values()) == [reason, VERDICT_VALID]


def test_no_link_is_followed_out_of_the_folder(office, tmp_path):
    folder, outside = tmp_path / "folder", signed(office, tmp_path / "outside" / "a")
    signed(office, folder / "inner" / "b").rename(folder / "b.p7s")
    (folder / "a.p7s").write_bytes(outside.read_bytes())
    for name, target in {"a": "../outside/a", "all": "../outside", "b": "inner/b", "loop": "."}.items():
        (folder / name).symlink_to(target)
    assert outcomes(office, folder) == {
        "a": "LINK_LEAVES_FOLDER",
        "all": "LINK_LEAVES_FOLDER",
        "a.p7s": VERDICT_INDETERMINATE,
        "b.p7s": VERDICT_VALID,
    }


def test_a_terminal_gets_progress_and_then_the_lines(office, tmp_path):
    signed(office, tmp_path / "a\x1b[2J")
    terminal = office.terminal("verify", tmp_path)
    for expected in ("2/2", "a\\x1b[2J.p7s: VALID", "1 valid"):
        terminal.expect_exact(expected)
    terminal.expect(pexpect.EOF)


def test_memory_does_not_grow_with_the_files_done(office, tmp_path):
    attached = office.client.sign("company", bytes(100_000), attached=True)
    for number in range(300):
        (tmp_path / f"{number}.p7m").write_bytes(attached)
    tracemalloc.start()
    try:
        digests = [
            file.sha256
            for file in office.client.verify_files(tmp_path)
            if file.report.verdict == VERDICT_VALID
        ]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert digests == [hashlib.sha256(attached).hexdigest()] * 300
    assert peak < 300 * len(attached) / 3


def test_the_deadline_holds_while_a_ca_is_silent(new_home, tmp_path, monkeypatch):
    released = threading.Event()
    with practice_pki(Clock.running()) as pki:
        home = new_home()
        home.configure(f"{pki.settings(home.path)}\n[network]\ntimeout_seconds = 60").start()
        enrol(home, pki, "company")
        signed(home, tmp_path / "records/a")
        for route, honest in pki.routes.items():
            monkeypatch.setitem(
                pki.routes, route, lambda body, honest=honest: released.wait(60) and honest(body)
            )
        try:
            output = home.cli("verify", tmp_path / "records", "--deadline", 2, status=4, timeout=30)
        finally:
            released.set()
    assert "AGENT_TIMEOUT" in output.stdout
