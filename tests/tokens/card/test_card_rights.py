import pytest

import jitsuin
from support.card import SIGNING_PIN, card_desk
from support.ports import free_port
from support.tools import openssl

SETTINGS = """
[tcp]
listen = "127.0.0.1:{port}"
certificate = "agent.crt"
private_key = "agent.key"
client_ca = "ca.crt"
[clients.logins]
certificate = "tls.crt"
rights = {{ "card/auth" = ["inspect", "manage"] }}
"""


def test_a_client_with_rights_on_one_key_learns_and_spends_nothing_of_the_other(new_home):
    home = new_home()
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
    for name, options in (("ca", ""), ("agent", signed), ("tls", signed)):
        new = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} {options}"
        openssl(*new.split(), "-keyout", f"{name}.key", "-out", f"{name}.crt", cwd=home.path)
    port = free_port()
    with (
        card_desk(home.configure(SETTINGS.format(port=port))) as desk,
        jitsuin.connect(f"127.0.0.1:{port}", credentials=home.path) as client,
    ):
        card = desk.present()
        desk.client.unlock("card", SIGNING_PIN)
        assert [key.name for key in client.card_status().keys] == ["card/auth"]
        with pytest.raises(jitsuin.Refused) as raised:
            client.change_card_pin("WRONG123", "NEWPASS1")
        assert (raised.value.reason, card.pins_received) == ("RIGHT_MISSING", 1)
        client.change_card_pin("1234", "4321", key_label="auth")
        assert card.authentication_pin.value == "4321"
