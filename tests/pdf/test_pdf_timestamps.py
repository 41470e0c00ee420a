"""A PDF with document time-stamps and no signature is a signed file."""

import pytest

from jitsuin_agent import pdf
from jitsuin_agent.errors import InvalidSignature
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.pdf_files import order_form, stamped_by_pyhanko
from support.pdf_judges import latest, sign, text_stream, update, verify


def test_it_is_reported_apart_from_signatures(pki):
    report = verify(pki, stamped_by_pyhanko(pki, order_form()))
    (stamp,) = report.timestamps
    assert (report.verdict, report.signatures, report.problems) == (Verdict.VALID, (), ())
    assert (stamp.intact, stamp.facts.token.time) == (True, pki.clock())
    assert report.renew_by == stamp.certificate.not_after


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda data: data.replace(b"Pay 100", b"Pay 900"), Verdict.INVALID),
        (lambda data: update(data, {4: text_stream(b"Pay 900 yen")}), Verdict.INVALID),
        (lambda data: update(data, {n: latest(order_form(), n) for n in (3, 6)}), Verdict.INVALID),
        (lambda data: update(data, {5: latest(data, 5).replace(b"(100)", b"(900)")}), Verdict.INDETERMINATE),
    ],
    ids=["bytes", "page", "removed", "filled in"],
)
def test_a_change_counts_against_it_even_under_a_new_stamp(pki, change, verdict):
    changed = change(stamped_by_pyhanko(pki, order_form()))
    for data in (changed, stamped_by_pyhanko(pki, changed)):
        report = verify(pki, data)
        assert (report.verdict, report.timestamps[0].verdict) == (verdict, verdict)
    if verdict is Verdict.INVALID:
        with pytest.raises(InvalidSignature):
            pdf.extend(changed, Level.LTA, pki.extender())


def test_a_signature_after_a_change_does_not_hide_it(pki):
    changed = update(stamped_by_pyhanko(pki, order_form()), {4: text_stream(b"Pay 900 yen")})
    (stamp,) = verify(pki, sign(pki, changed)).signatures[0].timestamps
    assert [finding.reason for finding in stamp.findings] == ["PDF_CHANGED_AFTER_SIGNING"]


def test_renewed_in_time_it_outlives_its_authority(pki):
    stamped = stamped_by_pyhanko(pki, order_form())
    assert pdf.extend(stamped, Level.T, pki.extender()) == stamped
    pki.clock.advance(days=4 * 365)
    pki.tsa = pki.new_tsa()
    renewed = pdf.extend(stamped, Level.LTA, pki.extender())
    pki.clock.advance(days=3 * 365)

    report = verify(pki, renewed, offline=True, data=pki.current_crls())
    assert [stamp.verdict for stamp in report.timestamps] == [Verdict.VALID] * 2
    assert (report.verdict, pdf.gather(renewed)[0].level) == (Verdict.VALID, Level.LTA)
    assert verify(pki, stamped).verdict is not Verdict.VALID
