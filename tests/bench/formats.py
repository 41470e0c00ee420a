"""XML against xmlsec1, and PDF against pyHanko, each as a whole process."""

import subprocess

from bench.documents import ledger
from bench.measure import Row, alternate, peak_of_workers
from bench.rig import KEY, rig
from support.agent import BIN

XMLSEC = "`xmlsec1 --verify`"


def _command(bench, *command):
    return lambda: subprocess.run(command, env=bench.home.environment, check=True, capture_output=True)


def _xml_commands(bench, rows, level):
    path, signed = (bench.folder / f"{rows}-{level}{suffix}.xml" for suffix in ("", ".signed"))
    path.write_bytes(ledger(rows))
    sign = ("sign", "--key", KEY, "--format", "xades", "--level", level, "--force", "-o", signed, path)
    theirs = (
        "xmlsec1",
        "--verify",
        "--trusted-pem",
        bench.folder / "root.pem",
        "--id-attr:Id",
        "SignedProperties",
    )
    ours = (_command(bench, BIN / "jitsuin", *arguments) for arguments in (sign, ("verify", signed)))
    return *ours, _command(bench, *theirs, signed)


def xml():
    with rig() as bench:
        for level in ("plain", "bes"):
            sign, verify, xmlsec = _xml_commands(bench, 150_000, level)
            signing, verifying, theirs = alternate(sign, verify, xmlsec, rounds=7)
            work, detail = (
                f"Signing 9 MB of XML, enveloped, at `{level}`",
                f"{signing:.2f} s and {theirs:.2f} s",
            )
            yield Row(work, XMLSEC, signing / theirs, 1.5, True, detail)
            yield Row("Verifying it", XMLSEC, verifying / theirs, 1.2, True, f"{verifying:.2f} s")
        peak = peak_of_workers(bench.home, sign, verify)
        yield Row("The largest process's memory meanwhile", "350 MB", peak / 350, 1, True, f"{peak:.0f} MB")
        *large, small_signing, small_verifying = alternate(
            sign, verify, *_xml_commands(bench, 15_000, "bes")[:2]
        )
        for work, ours, small in zip(
            ("Signing", "Verifying"), large, (small_signing, small_verifying), strict=True
        ):
            detail = f"{ours * 1000:,.0f} ms and {small * 1000:,.0f} ms"
            yield Row(f"{work} 9 MB of XML", "A tenth of that", ours / small, 12, True, detail)
