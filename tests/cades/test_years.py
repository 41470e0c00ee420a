"""An archive's life through the real agent and commands, with the agent's clock moved by libfaketime."""

import re
from datetime import UTC, datetime
from pathlib import Path

from jitsuin_agent.pki import pem
from support.cades import DOCUMENT, enrol
from support.pki import Clock, practice_pki


def test_an_archive_outlives_its_signer_and_its_first_tsa(new_module_home, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    document, signature, late = (tmp_path / name for name in ("a.txt", "a.txt.p7s", "late.p7s"))
    document.write_bytes(DOCUMENT)
    with practice_pki(Clock.running()) as pki:
        home, first = new_module_home(), pki.tsa
        home.configure(pki.settings(home.path)).start()
        plain = ("verify", signature, "--offline", "--trust", pki.write_anchor(tmp_path))

        def wait(days):
            ahead = round((pki.clock.advance(days=days) - datetime.now(UTC)).total_seconds())
            own = home.stop().environment
            faked = {"LD_PRELOAD": str(library), "FAKETIME": f"+{ahead}", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
            home.daemon("start", env=own | faked)

        enrol(home, pki, "company")
        home.cli("sign", "--key", "company", document, "--level", "a")
        late.write_bytes(signature.read_bytes())

        pki.clock.advance(days=5 * 365 - 2)
        pki.tsa = pki.new_tsa()
        home.edit_settings(first.url, pki.tsa.url)
        wait(days=0)
        home.cli("extend", signature, "--level", "a", "-o", signature, "--force")

        wait(days=4)
        assert first.certificate.not_after < pki.clock()
        pki.requests.clear()
        home.cli(*plain)
        assert pki.requests == []
        refusal = home.cli(
            "extend", late, "--content", document, "--level", "a", "-o", tmp_path / "x", status=3
        )
        assert "expired" in refusal.stderr

        wait(days=2 * 365)
        (problem,) = home.cli(*plain, "--json", status=3).json["signatures"][0]["problems"]
        assert "a CRL of CN=Sample Root CA" in problem["message"]
        (tmp_path / "root.crl").write_bytes(pki.root.crl())
        (tmp_path / "tsa.pem").write_text(pem.wrap(pki.tsa.certificate.raw, "CERTIFICATE"))
        home.cli(*plain, "--evidence", tmp_path / "root.crl")
        home.cli(*plain, "--trust", tmp_path / "tsa.pem")
        home.cli(*plain, "--at", re.search(r"--at (\S+Z)", problem["message"])[1])
