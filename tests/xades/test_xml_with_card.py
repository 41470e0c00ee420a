from support.card import SIGNING_PIN, card_desk
from support.tools import run


def test_xmlsec1_accepts_xades_by_the_card_and_only_while_it_is_unchanged(new_home, tmp_path):
    with card_desk(new_home()) as desk:
        card = desk.present()
        signed = desk.client.sign("card/sign", "<注文>百円</注文>".encode(), format="xades", pin=SIGNING_PIN)
    assert card.pins_received == 1

    def accepted(document):
        (tmp_path / "signed.xml").write_bytes(document)
        options = ("--trusted-pem", desk.ca_file, "--id-attr:Id", "SignedProperties")
        return run("xmlsec1", "--verify", *options, tmp_path / "signed.xml", check=False).returncode == 0

    assert accepted(signed)
    assert not accepted(signed.replace("百".encode(), "千".encode()))
