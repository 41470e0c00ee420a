import os
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jitsuin_agent.errors import AlreadyExists
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.sandbox.card import Device, PrivatePcscd, namespace
from jitsuin_agent.sandbox.card.chip import AUTHENTICATION_PIN, SIGNING_PIN
from support.card import credentials, driver, new_card, private_pcscd
from support.tools import openssl, run


@pytest.fixture(scope="module")
def pcscd():
    with private_pcscd() as pcscd:
        yield pcscd


@pytest.mark.parametrize("login_persists", [True, False])
@pytest.mark.parametrize(
    ("slot", "key", "pin"), [(0, "01", AUTHENTICATION_PIN), (1, "02", SIGNING_PIN)], ids=["auth", "sign"]
)
def test_opensc_recognises_the_card_and_signs_with_it(pcscd, tmp_path, login_persists, slot, key, pin):
    card = new_card(login_persists=login_persists)
    pcscd.swap(card)
    environment = os.environ | pcscd.environment | {"XDG_CACHE_HOME": str(tmp_path)}
    assert run("opensc-tool", "--name", env=environment).stdout.strip() == b"jpki"

    tool = ("pkcs11-tool", "--slot-index", slot, "--login", "--pin", pin, "--id", key)
    run(
        *tool, "--sign", "-m", "SHA256-RSA-PKCS", "-o", tmp_path / "signature", stdin=b"text", env=environment
    )
    certificate = run(*tool, "--read-object", "--type", "cert", env=environment).stdout
    assert certificate == (card.credentials.signing if slot else card.credentials.authentication).certificate
    (tmp_path / "key").write_bytes(openssl("x509", "-inform", "der", "-pubkey", "-noout", stdin=certificate))
    check = ("dgst", "-sha256", "-verify", tmp_path / "key", "-signature", tmp_path / "signature")
    assert openssl(*check, stdin=b"text") == b"Verified OK\n"


@pytest.mark.parametrize(("device", "kind"), [(Device.CARD, "CARD"), (Device.ANDROID, "PHONE")])
def test_the_certificates_follow_the_profile_and_are_marked_as_tests(device, kind, tmp_path):
    issued = credentials(device=device)
    for credential, purpose in ((issued.signing, "SIGNING"), (issued.authentication, "AUTHENTICATION")):
        profiles = {credential.certificate: f"{kind}_{purpose}", credential.ca_certificate: f"{purpose}_CA"}
        for raw, profile in profiles.items():
            found = describe(Certificate(raw))
            assert (found.profile.name, found.findings) == (f"JPKI_{profile}", ())
            assert (found.jpki_environment.name, found.genuine_jpki_root) == ("TEST", False)
        (tmp_path / "ca").write_text(pem.wrap(credential.ca_certificate, "CERTIFICATE"))
        own = pem.wrap(credential.certificate, "CERTIFICATE").encode()
        assert openssl("verify", "-x509_strict", "-CAfile", tmp_path / "ca", stdin=own) == b"stdin: OK\n"


def test_the_reader_driver_listens_in_no_network_that_we_share(pcscd):
    pcscd.swap(new_card())
    assert not run("ss", "-Hltn", "sport = :35963 or sport = :35964").stdout


def test_the_reader_driver_is_not_started_outside_its_namespaces():
    result = run(
        sys.executable, "-P", namespace.__file__, "true", "/absent", namespace.namespaces(), check=False
    )
    assert (result.returncode, b"Refusing" in result.stderr) == (1, True)


def test_a_folder_in_use_is_left_alone(pcscd):
    socket = Path(pcscd.environment["PCSCLITE_CSOCK_NAME"])
    with pytest.raises(AlreadyExists):
        PrivatePcscd(socket.parent, driver()).start()
    assert socket.exists()


def test_the_counter_blocks_and_a_login_outlives_a_warm_reset_only():
    card = new_card()

    def verify(pin):
        card.transmit(bytes.fromhex("00A4040C0AD392F000260100000001"))
        card.transmit(bytes.fromhex("00A4020C020018"))
        return card.transmit(bytes.fromhex("0020008004") + pin).hex()

    assert [verify(b"0000"), verify(b"1234")] == ["63c2", "9000"]
    card.reset()
    assert card.logged_in
    card.power_off()
    assert not card.logged_in
    assert [verify(pin) for pin in (b"0000", b"0000", b"0000", b"1234")] == ["63c2", "63c1", "63c0", "6984"]


HEADERS = ["", "00a4020c0200", "00b0", "00200080", "00240180", "802a0080", "00c00000"]


@given(st.lists(st.tuples(st.sampled_from(HEADERS), st.binary(max_size=4))))
def test_any_command_gets_a_status_word(commands):
    card = new_card(staged_answers=True)
    card.transmit(bytes.fromhex("00A4040C0AD392F000260100000001"))
    for header, rest in commands:
        assert card.transmit(bytes.fromhex(header) + rest)[-2] >> 4 in (6, 9)
