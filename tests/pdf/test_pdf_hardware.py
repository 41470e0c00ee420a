"""One PDF signed by a key in SoftHSM, and then by the virtual My Number card."""

from datetime import UTC, datetime
from io import BytesIO

from pyhanko.pdf_utils.reader import PdfFileReader

from jitsuin_agent import pdf
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.pki.verdicts import Verdict
from support.card import SIGNING_PIN, card_desk
from support.pdf_judges import document, pdfsig_accepts, seal_image

SETTINGS = '[keys."soft/company"]\nsign_digest = true\n[keys."card/sign"]\nsign_digest = true'


class AgentKey:
    """A `Signer` whose key is behind a running agent."""

    def __init__(self, client, name, pin=None):
        self._client, self._name, self._pin = client, name, pin
        self.chain = tuple(map(Certificate, client.export_certificate(name, pin=pin)))
        self.public_key = self.chain[0].public_key

    def sign(self, message, algorithm, content=None):
        return self._client.sign_digest(self._name, algorithm.hash.of(message).value, pin=self._pin).signature


def test_a_token_key_and_then_the_card(new_module_home, tmp_path):
    with card_desk(new_module_home(), SETTINGS) as desk:
        desk.present()
        desk.client.create_key("soft/company")
        desk.client.self_sign("soft/company", "CN=Sample Shoji")
        company, card = AgentKey(desk.client, "soft/company"), AgentKey(desk.client, "card/sign", SIGNING_PIN)
        once = pdf.sign(document(), company, pdf.SignOptions(), datetime.now(UTC))
        twice = pdf.sign(once.data, card, pdf.SignOptions(seal=pdf.Seal(seal_image())), datetime.now(UTC))

    assert pdfsig_accepts(tmp_path, twice.data, 2)
    names = [found.sig_object["/Name"] for found in PdfFileReader(BytesIO(twice.data)).embedded_signatures]
    assert names == ["Sample Shoji", describe(card.chain[0]).jpki.name]
    anchors = (company.chain[0], *read_certificates(desk.ca_file.read_bytes()))
    report = Validator(Policy(anchors, waive_revocation=True)).judge(pdf.gather(twice.data))
    assert [(found.verdict, found.facts.certificate) for found in report.signatures] == [
        (Verdict.VALID, company.chain[0]),
        (Verdict.VALID, card.chain[0]),
    ]
