"""The rules that PDF shares with the other formats, on what is odd or cannot be read."""

from types import SimpleNamespace

import pytest

from jitsuin_agent import pdf
from jitsuin_agent.errors import Indeterminate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from support.facts import outcome
from support.oddities import with_negative_modulus
from support.pdf_judges import document, sign, verify


@pytest.mark.parametrize(("commitments", "expected"), [((), []), (("approval",), ["PDF_REASON_NOT_PADES"])])
def test_a_reason_beside_a_commitment_is_signed_with_a_warning(pki, commitments, expected):
    options = pdf.SignOptions(pades=True, reason="承認", properties=Properties(commitments=commitments))
    signed = pdf.sign(document(), pki.signer(), options, pki.clock(), pki.extender())
    assert [warning.reason for warning in signed.findings] == expected
    assert outcome(verify(pki, signed.data)) == ("valid",)


def test_an_expired_signer_is_not_stamped_even_with_no_anchor(pki):
    signed = sign(pki)
    pki.clock.advance(days=400)
    with pytest.raises(Indeterminate, match="expired"):
        pdf.extend(signed, Level.T, pki.extender(anchors=()), "")


def test_a_document_time_stamp_does_not_make_an_expired_signer_invalid(pki):
    signed = sign(pki)
    pki.clock.advance(days=400)
    for later in (pdf.stamp(signed, pki.extender(), ""), sign(pki, signed, pades=True, level=Level.LTA)):
        assert outcome(verify(pki, later)) == ("indeterminate", "CERTIFICATE_EXPIRED")


def test_a_key_that_cannot_be_read_is_no_forgery_and_hides_none(pki):
    signer = pki.signer()
    odd = SimpleNamespace(
        chain=(with_negative_modulus(pki, signer), *signer.chain[1:]),
        public_key=signer.public_key,
        sign=signer.sign,
    )
    signed = sign(pki, signer=odd)
    assert outcome(verify(pki, signed)) == ("indeterminate", "PUBLIC_KEY_UNREADABLE")
    assert {"invalid", "CONTENT_MISMATCH"} <= set(
        outcome(verify(pki, signed.replace(b"%PDF-1.", b"%PDF-2.", 1)))
    )
