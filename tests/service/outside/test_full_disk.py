"""No time-stamp is bought for a result that the caller's disk cannot take."""

import errno
import os
import resource
import shutil

import pytest


def limited_to(size):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


@pytest.mark.parametrize(
    "command",
    [
        "sign --key company --level t a.xml",
        "sign --key company --content-timestamp a.xml",
        "sign --key company --level t --format xades --together a.xml b.xml",
        "sign --key company --level t --add-to a.p7m --force",
        "extend --level t a.p7m -o stamped.p7m",
    ],
)
def test_a_full_disk_is_met_before_the_stamp(home, tsa, tmp_path, command):
    folder = tmp_path / "full"
    folder.mkdir()
    before = {"a.xml": b"<a/>", "b.xml": b"<b/>", "a.p7m": home.client.sign("company", b"a", attached=True)}
    for name, data in before.items():
        (folder / name).write_bytes(data)
    output = home.cli(*command.split(), status=2, cwd=folder, **limited_to(100))
    assert "cannot be written" in output.stderr
    assert (tsa.requests, {path.name: path.read_bytes() for path in folder.iterdir()}) == ([], before)


def test_a_document_that_does_not_fit_is_left_out_and_the_others_are_signed(home, tsa, files):
    files[0].write_bytes(bytes(100_000))
    command = "sign", "--key", "company", "--level", "t", "--attached", *files[:3]
    output = home.cli(*command, status=2, **limited_to(50_000))
    assert (output.stderr.count("cannot be written"), output.stdout.count("Wrote"), len(tsa.tokens)) == (
        1,
        2,
        2,
    )


def test_one_output_that_fails_does_not_cost_the_others_their_stamps(home, tsa, files, tmp_path):
    (folder := tmp_path / "removed").mkdir()
    outputs = {path: path.with_suffix(".p7s") for path in files} | {files[0]: folder / "a.p7s"}

    def remove_folder(answer):
        shutil.rmtree(folder, ignore_errors=True)
        return answer

    tsa.fault = remove_folder
    failed = [
        result.source for result in home.client.sign_files("company", outputs, level="t") if result.error
    ]
    assert (failed, len(list(tmp_path.glob("*.p7s"))), len(tsa.tokens)) == (files[:1], 9, 10)


def test_a_disk_that_fills_during_a_batch_ends_it(home, tsa, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    paths = [tmp_path / str(number) for number in range(2000)]
    for path in paths:
        path.write_text(path.name)
    monkeypatch.setattr(os, "fsync", full)
    results = list(home.client.sign_files("company", paths, level="t"))
    assert sorted(result.source for result in results) == sorted(paths)
    assert {result.error.reason for result in results} == {"FILE_UNWRITABLE"}
    assert results[-1].error.shared
    assert len(tsa.tokens) < len(paths) / 2
