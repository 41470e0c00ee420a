"""XML against xmlsec1, and PDF against pyHanko, each as a whole process."""

import subprocess
import sys
from functools import partial

from bench.documents import ledger
from bench.measure import Row, alternate, peak_of_workers
from bench.rig import KEY, rig
from bench.verifying import require_valid
from support import pdf_files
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
        small_sign, small_verify, _ = _xml_commands(bench, 15_000, "bes")
        yield _tenfold(bench, "Signing 9 MB of XML", sign, small_sign)
        yield _tenfold(bench, "Verifying it", verify, small_verify)


PYHANKO = """
import pathlib, sys
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.sign import signers
folder, path = map(pathlib.Path, sys.argv[1:])
key = signers.SimpleSigner.load(folder / "key.pem", folder / "0.der", [folder / "1.der", folder / "2.der"])
with path.open("rb") as file, (folder / "theirs.pdf").open("wb") as out:
    metadata = signers.PdfSignatureMetadata(field_name="Signature1")
    signers.sign_pdf(IncrementalPdfFileWriter(file), metadata, key, output=out)
"""


def pdf():
    with rig() as bench:
        client, path = bench.client, bench.folder / "ledger.pdf"
        large, small = (pdf_files.tagged_ledger(pages, 240) for pages in (137, 14))
        path.write_bytes(large)
        pdf_files.pyhanko_signer(bench.pki, bench.folder)
        ours, theirs = alternate(
            _command(bench, BIN / "jitsuin", "sign", "--key", KEY, "--format", "pdf", "--force", path),
            _command(bench, sys.executable, "-c", PYHANKO, bench.folder, path),
        )
        work, detail = (
            f"Signing a tagged PDF of 137 pages and {len(large) / 1e6:.0f} MB",
            f"{ours:.2f} s and {theirs:.2f} s",
        )
        yield Row(work, "A pyHanko script", ours / theirs, 1, True, detail)

        def sign_and_verify(data):
            return lambda: require_valid(client.verify(client.sign(KEY, data, format="pdf")))

        yield _tenfold(
            bench, "Signing and verifying that PDF", sign_and_verify(large), sign_and_verify(small)
        )
        signed = [small]
        while len(signed) <= 50:
            signed.append(client.sign(KEY, signed[-1], format="pdf"))
        verify = (
            partial(lambda data: require_valid(client.verify(data)), signed[count]) for count in (50, 5)
        )
        yield _tenfold(bench, "Verifying a PDF with 50 signatures", *verify)


def _tenfold(bench, work, large, small):
    seconds, tenth = alternate(large, small)
    peak = peak_of_workers(bench.home, large)
    detail = f"{seconds * 1000:,.0f} ms and {tenth * 1000:,.0f} ms; largest process {peak:.0f} MB"
    return Row(work, "A tenth of that", seconds / tenth, 12, True, detail)
