"""Verifying CAdES-T offline, through the agent and in pyHanko."""

import asyncio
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
        time.sleep(1)
        crls, for_us, for_them = bench.pki.current_crls().crls, list(made), list(made)
        context = ValidationContext(
            trust_roots=[x509.Certificate.load(bench.pki.root.certificate.raw)],
            crls=[crl.CertificateList.load(raw) for raw in crls],
            revocation_mode="require",
        )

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
                signed_data = cms.ContentInfo.load(for_them.pop())["content"]
                status = await async_validate_detached_cms(DOCUMENT, signed_data, context, context)
                assert status.bottom_line
                assert status.timestamp_validity.trusted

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
