"""Other programs' PDFs, each with the right answer that its manifest gives."""

import json
import re

from jitsuin_agent import pdf
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_judges import pdfsig_accepts, render, seal_image, sign, verify
from support.tools import run, samples

SAMPLES = samples() / "pdf"
OF_TRUST = ("CERTIFICATE_", "REVOCATION_", "WEAK_", "TIMESTAMP_UNPROVEN")


def rows(*expected):
    listed = json.loads((SAMPLES / "manifest.json").read_text())
    return [(row["file"], row["expect"]) for row in listed if row["expect"].startswith(expected)]


def test_verdicts(pki):
    wrong = {}
    for name, expected in rows("clean", "not-invalid", "invalid"):
        report = verify(pki, (SAMPLES / name).read_bytes(), offline=True)
        stamps = [*report.timestamps, *(stamp for found in report.signatures for stamp in found.timestamps)]
        parts = [*report.signatures, *stamps]
        problems = [p for part in parts for p in part.problems if not p.reason.startswith(OF_TRUST)]
        is_invalid = any(problem.verdict is Verdict.INVALID for problem in problems)
        is_clean = parts and all(part.intact for part in parts) and not problems
        if not {"clean": is_clean, "not-invalid": not is_invalid, "invalid": is_invalid}[expected]:
            wrong[name] = problems
    assert wrong == {}


def test_signing(pki, tmp_path):
    for name, expected in rows("signed", "seal-shown"):
        path, seal = SAMPLES / name, pdf.Seal(seal_image())
        try:
            signed = sign(pki, path.read_bytes(), seal=seal)
        except BadInput as error:
            if expected != "signed-or-advice":
                raise
            *command, _, _ = re.search("`(qpdf .*)`", error.message)[1].split()
            signed = sign(pki, run(*command, path, "-").stdout, seal=seal)
        assert pdfsig_accepts(tmp_path, signed), name
        assert (255, 0, 0) in {colour for _, colour in render(signed).getcolors(1 << 20)}, name
