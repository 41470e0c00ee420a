"""A Rust panic ends its call with INTERNAL, whether it happens in a document worker or in the daemon."""

import pytest

import jitsuin
from fuzz import worst_cases

# Python runs this at the agent's start. A NUL in a password makes the cryptography package panic.
SITE = """
from cryptography.hazmat.primitives.serialization import pkcs12
from jitsuin_agent.pki import certificate
from jitsuin_agent.cades.template import Template
from jitsuin_agent.registry.shinsei import SecretCode

def panic(*_):
    pkcs12.load_pkcs12(bytes.fromhex("{file}"), b"a\\0secret")

certificate._unbundle = SecretCode.parse = Template.detached = panic
"""


@pytest.fixture
def home(new_home, tmp_path):
    home = new_home()
    (tmp_path / "sitecustomize.py").write_text(SITE.format(file=worst_cases.pkcs12_with_scrypt().hex()))
    home.environment["PYTHONPATH"] = str(tmp_path)
    return home.start()


def test_a_panic_is_answered_and_logged_without_its_text(home):
    client = home.client
    for call in (lambda: client.describe_certificates(b"\x30\x00"), lambda: client.create_code_change("a")):
        with pytest.raises(jitsuin.Error) as caught:
            call()
        assert caught.value.reason == "INTERNAL"
    assert [entry["type"] for entry in home.log() if entry["event"] == "internal error"] == ["Panic"] * 2
    assert not client.list_keys().keys


def test_a_panic_in_a_batch_fails_its_items_and_not_the_stream(home):
    home.client.create_key("company", "p256")
    home.client.self_sign("company", "CN=Sample Shoji")
    results = home.client.sign_many("company", [b"1", b"2", b"3"])
    assert [result.error.reason for result in results] == ["INTERNAL"] * 3
