"""Levels and counter-signatures with a My Number card, whose PIN tries must not be wasted."""

import pytest

import jitsuin
from jitsuin.v1 import report_pb2
from support.cades import DOCUMENT, sign
from support.card import SIGNING_PIN, VERIFY, card_desk, intervene
from support.pki import running_pki

pki = running_pki("module")


@pytest.fixture(scope="module")
def desk(new_module_home, pki):
    home = new_module_home()
    settings = f'[timestamp]\nurl = "{pki.tsa.url}"\nhash = "sha384"'
    with card_desk(home.configure(settings)) as desk:
        yield desk


def pins_sent(card):
    """A list that grows with each PIN that the card receives."""
    sent = []
    for number in range(1, 10):
        intervene(card, VERIFY, lambda: sent.append(1), at=number)
    return sent


def test_a_card_counter_signs_at_level_t_and_its_holder_is_reported(desk, pki):
    desk.present()
    signature = desk.client.add_signature(
        "card/sign", sign(pki), DOCUMENT, counter_sign=True, level="t", pin=SIGNING_PIN
    )
    trust = [desk.ca_file, pki.root.certificate.raw]
    report = desk.client.verify(signature, DOCUMENT, trust=trust, offline=True, waive_revocation=True)
    (counter,) = report.signatures[0].counter_signatures
    assert (report.verdict, counter.level) == (report_pb2.VERDICT_VALID, report_pb2.SIGNATURE_LEVEL_T)
    assert counter.signer.jpki.name
    report = desk.client.verify(signature, DOCUMENT, trust=trust, offline=True)
    assert (
        "only to verifiers that it has approved"
        in report.signatures[0].counter_signatures[0].problems[0].message
    )


def test_a_level_that_cannot_be_reached_costs_no_try(desk):
    sent = pins_sent(desk.present())
    with pytest.raises(jitsuin.Indeterminate, match="trust anchor"):
        desk.client.sign("card/sign", DOCUMENT, level="xl", pin="WRONG123")
    assert not sent


def test_a_batch_that_must_send_more_digests_goes_through_and_a_wrong_pin_is_sent_once(desk):
    def batch(pin):
        return list(desk.client.sign_many("card/sign", [DOCUMENT] * 3, content_timestamp=True, pin=pin))

    desk.present()
    assert [result.error for result in batch(SIGNING_PIN)] == [None] * 3
    sent = pins_sent(desk.present())
    with pytest.raises(jitsuin.PinError):
        batch("WRONG123")
    assert len(sent) == 1
