"""Archives that the first release made on 2026-12-01, with attributes out of DER order and the enveloped transform."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from jitsuin_agent import xades
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.pki.levels import Level
from support import cades, xml_judges
from support.facts import outcome
from support.pki import Clock, practice_pki

FOLDER = Path(__file__).parent / "stored-1/archives"


@pytest.mark.parametrize("level", ["a", "lta"])
@pytest.mark.parametrize("name", ["contract.a.p7m", "contract.lta-a.p7m", "contract.xl.p7m", "order.a.xml"])
def test_an_archive_verifies_and_is_renewed(name, level):
    data, is_xml = (FOLDER / name).read_bytes(), name.endswith(".xml")
    with practice_pki(Clock(datetime(2026, 12, 2, tzinfo=UTC))) as pki:
        anchors = (*read_certificates((FOLDER / "root.pem").read_bytes()), *pki.anchors)
        trust = {"anchors": anchors, "offline": True}
        for _ in range(3):
            report = xml_judges.verify(pki, data, **trust) if is_xml else cades.judged(pki, data, **trust)
            assert outcome(report) == ("valid",)
            pki.clock.advance(days=1)
            before, trust["data"] = data, pki.current_crls()
            if is_xml:
                data = xades.extend(data, (), xades.ExtendOptions(Level(level)), pki.extender(**trust))
            else:
                data = cades.extended(pki, data, level, **trust)
            assert (xml_judges.kept if is_xml else cades.keeps_every_byte)(before, data)
