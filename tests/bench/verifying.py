"""Verifying CAdES-T offline, through the agent and in pyHanko."""

import asyncio
import shutil
import time

from asn1crypto import cms, crl, x509
from pyhanko.sign.validation import async_validate_detached_cms
from pyhanko_certvalidator import ValidationContext

from bench.measure import ROUNDS, Row, alternate
from bench.rig import KEY, rig
from jitsuin.v1 import report_pb2
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.supplied import read_evidence
from support.cades import judged

DOCUMENT = bytes(1024)


def require_valid(report):
    assert report.verdict == report_pb2.VERDICT_VALID, report


def offline():
    count = 100
    with rig() as bench:
        # Neither side sees a signature twice. Both see the same certificates and CRLs throughout.
        made = [bench.client.sign(KEY, DOCUMENT, level="t") for _ in range(count * (ROUNDS + 1))]
        (crls, context), for_us, for_them = _evidence(bench), list(made), list(made)

        def ours():
            for _ in range(count):
                require_valid(bench.client.verify(for_us.pop(), DOCUMENT, offline=True, evidence=crls))

        def ours_in_process():
            for _ in range(count):
                evidence = ValidationData.join([read_evidence(raw) for raw in crls])
                report = judged(bench.pki, made.pop(), DOCUMENT, offline=True, data=evidence)
                require_valid(report_message(report))

        async def theirs():
            for _ in range(count):
                await _pyhanko(for_them.pop(), DOCUMENT, context)

        agent, pyhanko, direct = alternate(ours, lambda: asyncio.run(theirs()), ours_in_process)
    detail = f"{agent / count * 1000:.1f} ms and {pyhanko / count * 1000:.1f} ms"
    yield Row(
        "Verifying CAdES-T offline, through the agent",
        "pyHanko, in process",
        pyhanko / agent,
        2,
        False,
        detail,
    )
    yield Row(
        "The same without gRPC", "The same", pyhanko / direct, 2, False, f"{direct / count * 1000:.1f} ms"
    )


def folder():
    count = 1000
    with rig() as bench:
        small, large = bench.files(count), bench.folder / "tenfold"
        assert not any(signed.error for signed in bench.client.sign_files(KEY, small, level="t"))
        # Signing 10,000 would take longer than the measuring. A file comes round again only after 999 others.
        for number in range(10):
            shutil.copytree(small[0].parent, large / str(number))
        crls, context = _evidence(bench)
        options = ["--offline"]
        for number, crl_file in enumerate(crls):
            (path := bench.folder / f"{number}.crl").write_bytes(crl_file)
            options += ["--evidence", path]

        def ours(path, valid):
            assert f"\n{valid:,} valid" in bench.home.cli("verify", path, *options).stdout

        async def theirs():
            for path in small:
                await _pyhanko(path.with_suffix(".p7s").read_bytes(), path.read_bytes(), context)

        agent, pyhanko, tenfold = alternate(
            lambda: ours(small[0].parent, count),
            lambda: asyncio.run(theirs()),
            lambda: ours(large, 10 * count),
            rounds=3,
        )
    work, detail = "`jitsuin verify` of a folder of 1,000 CAdES-T files", f"{agent:.2f} s and {pyhanko:.2f} s"
    yield Row(work, "pyHanko, in process", pyhanko / agent, 3, False, detail)
    yield Row("The same with 10,000 files", "1,000 files", tenfold / agent, 12, True, f"{tenfold:.1f} s")


def _evidence(bench):
    """CRLs from after the last time-stamp, and the same for pyHanko."""
    time.sleep(1)
    crls = bench.pki.current_crls().crls
    return crls, ValidationContext(
        trust_roots=[x509.Certificate.load(bench.pki.root.certificate.raw)],
        crls=[crl.CertificateList.load(raw) for raw in crls],
        revocation_mode="require",
    )


async def _pyhanko(signature, document, context):
    status = await async_validate_detached_cms(
        document, cms.ContentInfo.load(signature)["content"], context, context
    )
    assert status.bottom_line
    assert status.timestamp_validity.trusted
