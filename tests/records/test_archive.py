import errno
import fcntl
import os
import resource
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from jitsuin import Verdict
from jitsuin.v1 import report_pb2 as pb
from jitsuin_agent.pki import pem
from jitsuin_agent.sandbox.ca import YEAR
from support import pdf_judges
from support.agent import BIN
from support.cades import enrol
from support.pki import Clock, practice_pki
from support.records import contents, lines, one_of_each, signed, stamps_bought, write_zip
from support.tools import ROOT, run
from support.xml_judges import ORDER

FOR_EVER = timedelta(days=36_500)


def archive(home, folder, **options):
    return {os.path.relpath(file.path, folder): file for file in home.client.archive(folder, **options)}


def actions(home, folder, **options):
    found = archive(home, folder, **options)
    return {name: file.error.reason if file.error else file.action for name, file in found.items()}


@contextmanager
def at_stamp(pki, number, action):
    """Run `action` when the authority is asked for that stamp from now. What it returns replaces the answer."""
    route, first = pki.route(pki.tsa.url), stamps_bought(pki)
    honest = pki.routes[route]
    pki.routes[route] = lambda request: (stamps_bought(pki) - first == number and action()) or honest(request)
    try:
        yield
    finally:
        pki.routes[route] = honest


def test_every_form_is_archived_once_at_the_price_that_the_dry_run_names(office, tmp_path):
    made = one_of_each(office, tmp_path)
    office.client.add_signature_file("company", made[0], made[0], force=True)
    office.client.add_signature_file("company", made[2], made[2], force=True, counter_sign=True)
    baseline = signed(office, tmp_path / "f.txt", level="lt")
    made[0].chmod(0o440)
    before, bought = contents(tmp_path), stamps_bought(office.pki)

    assert "Time-stamps that it would take: 14." in office.cli("archive", tmp_path, "--dry-run").stdout
    assert (contents(tmp_path), stamps_bought(office.pki)) == (before, bought)
    assert "6 archived, 0 renewed" in office.cli("archive", tmp_path).stdout
    assert stamps_bought(office.pki) == bought + 14
    levels = [
        office.client.verify_or_raise(path, offline=True).signatures[0].level for path in (*made, baseline)
    ]
    assert levels == [pb.SIGNATURE_LEVEL_A] * 4 + [pb.SIGNATURE_LEVEL_LTA] * 2
    assert made[0].stat().st_mode & 0o7777 == 0o440

    after = contents(tmp_path)
    assert {line["action"] for line in lines(office.cli("archive", tmp_path, "--json")).values()} == {"none"}
    assert (contents(tmp_path), stamps_bought(office.pki), set(after)) == (after, bought + 14, set(before))


def test_a_renewal_that_gained_no_time_is_not_bought_again(office, tmp_path):
    signed(office, tmp_path / "a", level="lta")
    assert actions(office, tmp_path, within=FOR_EVER) == {"a.p7s": "renew"}
    (tmp_path / "a.p7s").rename(copy := tmp_path / "copy")
    (tmp_path / "a.p7s").write_bytes(copy.read_bytes())
    copy.unlink()
    signed(office, tmp_path / "b").chmod(0o440)
    assert actions(office, tmp_path, within=FOR_EVER, level="lta") == {"a.p7s": "wait", "b.p7s": "archive"}
    assert actions(office, tmp_path, within=FOR_EVER) == {"a.p7s": "wait", "b.p7s": "wait"}
    assert (tmp_path / "b.p7s").stat().st_mode & 0o7777 == 0o440


def test_what_cannot_be_renewed_or_is_not_valid_is_untouched_and_reported(office, tmp_path):
    client = office.client
    signed(office, tmp_path / "changed")
    (tmp_path / "changed").write_text("another")
    (tmp_path / "plain.xml").write_bytes(client.sign("company", ORDER, format="xades", level="plain"))
    (tmp_path / "under.pdf").write_bytes(client.sign("company", pdf_judges.document(), format="pdf"))
    (tmp_path / "under.stamp").write_bytes(client.timestamp(tmp_path / "under.pdf", detached=True))
    write_zip(tmp_path / "a.zip", {"a.p7m": client.sign("company", b"a", attached=True)})
    before, bought = contents(tmp_path), stamps_bought(office.pki)
    fixed = dict.fromkeys(("a.zip/a.p7m", "plain.xml", "under.pdf", "under.stamp"), "cannot-renew")
    assert actions(office, tmp_path) == fixed | {"changed.p7s": "none"}
    output = office.cli("archive", tmp_path, status=1).stdout
    assert "changed.p7s: INVALID" in output
    expiry = office.pki.tsa.certificate.not_after.astimezone()
    assert (
        f"under.stamp: runs out at {expiry:%Y-%m-%d %H:%M:%S %Z}. A bare time-stamp cannot be renewed."
        in output
    )
    assert (contents(tmp_path), stamps_bought(office.pki)) == (before, bought)


@pytest.mark.parametrize("cover", ["a.p7s", "a.tsr", "cover.xml"])
@pytest.mark.parametrize("named", ["real/a.pdf", "link.pdf"])
def test_a_file_that_is_named_alone_is_not_replaced_under_another_signature(office, tmp_path, cover, named):
    client, pdf = office.client, tmp_path / "real/a.pdf"
    pdf.parent.mkdir()
    pdf.write_bytes(client.sign("company", pdf_judges.document(), format="pdf"))
    (tmp_path / "link.pdf").symlink_to(pdf)
    xml = {"format": "xades", "packaging": "detached"} if cover == "cover.xml" else {}
    made = client.timestamp(pdf, detached=True) if cover == "a.tsr" else client.sign("company", pdf, **xml)
    pdf.with_name(cover).write_bytes(made)
    before = contents(tmp_path)
    assert [file.action for file in client.archive(tmp_path / named)] == ["cannot-renew"]
    assert contents(tmp_path) == before
    pdf.with_name(cover).rename(tmp_path.with_suffix(".elsewhere"))
    assert [file.action for file in client.archive(tmp_path / named)] == ["archive"]


def test_a_backup_beside_a_signature_does_not_keep_it_from_being_archived(office, tmp_path):
    signature = signed(office, tmp_path / "a.txt")
    Path(f"{signature}.bak").write_bytes(signature.read_bytes())
    assert [file.action for file in office.client.archive(signature)] == ["archive"]


def test_a_leftover_unfinished_signature_is_valid_and_keeps_nothing_from_being_archived(office, tmp_path):
    signature, leftovers = signed(office, tmp_path / "a.txt", level="t"), ("unfinished", "2.unfinished")
    for ending in leftovers:
        (leftover := Path(f"{signature}.{ending}")).write_bytes(signature.read_bytes())
        assert office.client.verify(leftover).verdict == Verdict.VALID
    assert "3 valid, 0 invalid" in office.cli("verify", tmp_path).stdout
    fixed = {f"a.txt.p7s.{ending}": "cannot-renew" for ending in leftovers}
    assert actions(office, tmp_path) == fixed | {"a.txt.p7s": "archive"}


def test_the_deadline_ends_the_wait_for_another_run(office, tmp_path):
    signed(office, tmp_path / "a")
    before, other_run = contents(tmp_path), os.open(tmp_path, os.O_RDONLY)
    try:
        fcntl.flock(other_run, fcntl.LOCK_EX)
        office.cli("archive", tmp_path, "--deadline", 1, status=4)
    finally:
        os.close(other_run)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["a", "a.p7s"])
def test_a_file_that_changes_meanwhile_stays_as_its_writer_left_it(office, tmp_path, name):
    signed(office, tmp_path / "a", level="t")
    expected = contents(tmp_path) | {tmp_path / name: b"new"}
    with at_stamp(office.pki, 1, lambda: (tmp_path / name).write_bytes(b"new") and None):
        assert actions(office, tmp_path, level="lta") == {"a.p7s": "FILE_CHANGED"}
    assert contents(tmp_path) == expected


def test_an_authority_that_fails_halfway_loses_no_stamp(office, tmp_path):
    signature = signed(office, tmp_path / "a")
    with at_stamp(office.pki, 2, lambda: b"out of order"):
        office.cli("archive", tmp_path, status=4)
    assert office.client.verify_or_raise(signature).signatures[0].level == pb.SIGNATURE_LEVEL_T
    assert archive(office, tmp_path)["a.p7s"].stamps == 1


def test_a_signer_keeps_the_stamp_that_was_bought_before_the_next_one_failed(office, tmp_path):
    signature = signed(office, tmp_path / "a")
    office.client.add_signature_file("company", signature, signature, force=True)
    with at_stamp(office.pki, 2, lambda: b"out of order"):
        office.cli("archive", tmp_path, status=4)
    levels = {signer.level for signer in office.client.verify_or_raise(signature).signatures}
    assert levels == {pb.SIGNATURE_LEVEL_BES, pb.SIGNATURE_LEVEL_T}
    assert archive(office, tmp_path)["a.p7s"].stamps == 3


def test_a_disk_that_refuses_each_replacement_stops_the_run(office, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    for name in "abcde":
        signed(office, tmp_path / name)
    before, bought = contents(tmp_path), stamps_bought(office.pki)
    monkeypatch.setattr(os, "replace", refuse)
    assert list(actions(office, tmp_path).values()) == ["FILE_UNWRITABLE"] * 5
    assert (contents(tmp_path), stamps_bought(office.pki)) == (before, bought + 3)


def test_stamps_that_do_not_verify_replace_nothing_and_stop_the_run(office, tmp_path):
    for name in "abcde":
        signed(office, tmp_path / name)
    pki, before, bought = office.pki, contents(tmp_path), stamps_bought(office.pki)
    route, stranger = pki.route(pki.tsa.url), pki.new_tsa(ca=pki.new_ca("Stranger"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(pki.routes, route, stranger.service.respond)
        assert list(actions(office, tmp_path).values()) == ["SUCCESSOR_NOT_VALID"] * 5
    assert (contents(tmp_path), stamps_bought(pki)) == (before, bought + 3)


def test_a_full_disk_costs_no_stamp(office, tmp_path):
    signed(office, tmp_path / "a")
    before, bought = contents(tmp_path), stamps_bought(office.pki)
    full = office.cli(
        "archive",
        tmp_path,
        status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)),
    )
    assert "FILE_UNWRITABLE" in full.stdout
    assert (contents(tmp_path), stamps_bought(office.pki)) == (before, bought)


def test_a_killed_run_loses_nothing_and_two_runs_at_once_buy_each_stamp_once(office, tmp_path):
    for name in "abc":
        signed(office, tmp_path / name, level="t")
    before, command = contents(tmp_path), [BIN / "jitsuin", "archive", tmp_path]
    options = {"env": office.environment, "stdout": subprocess.DEVNULL}
    with at_stamp(office.pki, 1, lambda: killed.kill()), subprocess.Popen(command, **options) as killed:
        assert killed.wait() == -9
    assert before.items() < contents(tmp_path).items()

    bought = stamps_bought(office.pki)
    with subprocess.Popen(command, **options) as one, subprocess.Popen(command, **options) as other:
        assert (one.wait(), other.wait()) == (0, 0)
    assert (stamps_bought(office.pki), set(contents(tmp_path))) == (bought + 3, set(before))
    assert set(actions(office, tmp_path).values()) == {"none"}


def test_thirty_years_with_a_grace_period_and_five_changes_of_authority(new_home, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    folder, clock_file = tmp_path / "records", tmp_path / "clock"
    with practice_pki(Clock.running()) as pki:
        home, route = new_home(), pki.route(pki.tsa.url)
        home.configure(f"{pki.settings(home.path)}\n[revocation]\ngrace_seconds = 3600")
        later_root = pki.new_ca("Later Root CA", lifetime=50 * YEAR)
        with open(home.path / "root.pem", "a") as anchors:
            anchors.write(pem.wrap(later_root.certificate.raw, "CERTIFICATE"))
        clock_file.write_text("+0")
        faked = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(clock_file),
            "FAKETIME_NO_CACHE": "1",
        }
        home.daemon("start", env=home.environment | faked | {"FAKETIME_DONT_FAKE_MONOTONIC": "1"})

        def wait(days):
            ahead = (pki.clock.advance(days=days) - datetime.now(UTC)).total_seconds()
            (tmp_path / "next").write_text(f"+{ahead:.0f}")
            (tmp_path / "next").replace(clock_file)

        enrol(home, pki, "company")
        made = one_of_each(home, folder)
        made.append(folder / "stamped.pdf")
        made[-1].write_bytes(home.client.timestamp(pdf_judges.document()))
        assert "5 left for a later run" in home.cli("archive", folder, status=3).stdout
        early = contents(folder)
        assert not any(file.stamps for file in home.client.archive(folder))
        assert contents(folder) == early

        wait(days=1)
        assert sorted(actions(home, folder).values()) == ["archive"] * 5 + ["none"]
        for years in (5, 6, 6, 6, 6):
            wait(days=years * 365 - 100)
            pki.routes[route] = pki.new_tsa(ca=later_root, lifetime=6 * YEAR).service.respond
            assert set(actions(home, folder).values()) == {"renew"}
        wait(days=3 * 365)
        assert set(actions(home, folder).values()) == {"none"}
        assert pki.root.certificate.not_after < pki.clock()
        reports = [home.client.verify(path) for path in made]
        assert [report.verdict for report in reports] == [Verdict.VALID] * 6
        assert len(reports[0].signatures[0].timestamps) == 7


def test_systemd_accepts_the_timer_and_its_service():
    units = [ROOT / f"deploy/jitsuin-archive.{kind}" for kind in ("service", "timer")]
    assert b"jitsuin-archive" not in run("systemd-analyze", "verify", "--man=no", *units).stderr
