import errno
import os

import pytest

import jitsuin
from jitsuin._disk import writing
from jitsuin._disk.text import decode, printable, read_pin, read_secret, read_text

TEXT = 'name = "髙橋～"\nmonths = 3\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp932"]
)
def test_text_is_read_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


@pytest.mark.parametrize(
    ("saved", "secret"),
    [(b"\xef\xbb\xbfab c\r\n", "ab c"), (b" ab \n", " ab "), (b"ab\n\n", "ab\n"), (b"ab", "ab")],
)
def test_a_secret_loses_only_its_mark_and_final_line_end(tmp_path, saved, secret):
    (tmp_path / "f").write_bytes(saved)
    assert read_secret(tmp_path / "f") == secret


@pytest.mark.parametrize("saved", [b"", b"\n", b"1234 \n", b"12\n34\n"])
def test_a_pin_file_with_a_slip_is_refused_without_showing_it(tmp_path, saved):
    (tmp_path / "f").write_bytes(saved)
    with pytest.raises(jitsuin.BadInput) as caught:
        read_pin(tmp_path / "f")
    assert "12" not in caught.value.message.removeprefix(str(tmp_path))


def test_a_write_that_fails_midway_leaves_the_old_file_and_no_other(tmp_path):
    def pieces():
        yield b"new"
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "f").write_text("old")
    with pytest.raises(jitsuin.BadInput, match="No space"):
        writing.write(tmp_path / "f", pieces(), force=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"f": "old"}


def test_a_file_system_without_hard_links_is_written_and_not_overwritten(tmp_path, monkeypatch):
    def link(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)
    writing.write(tmp_path / "f", b"first")
    with pytest.raises(jitsuin.AlreadyExists):
        writing.write(tmp_path / "f", b"second")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"f": "first"}


def test_control_characters_are_shown_as_escapes():
    assert printable("法務\u3000\x1b[2J\x9b\u202e\n") == "法務\u3000\\x1b[2J\\x9b\\u202e\\n"


def test_a_private_file_stays_private_when_it_is_replaced(tmp_path):
    (tmp_path / "f").touch(0o600)
    writing.write(tmp_path / "f", b"new", force=True)
    assert (tmp_path / "f").stat().st_mode & 0o777 == 0o600


def test_the_line_of_a_stray_byte_is_named():
    with pytest.raises(jitsuin.BadInput, match="at line 3"):
        decode(TEXT.encode() + b"\x81 ", "f")
