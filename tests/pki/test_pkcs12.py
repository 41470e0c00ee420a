""".p12 files as other programs write them. OpenSSL and Java's keytool make the files, or their encrypted parts."""

import hashlib
import os
from pathlib import Path

import pytest
from cryptography.hazmat.decrepit.ciphers.algorithms import RC2
from cryptography.hazmat.primitives.ciphers import Cipher, modes

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.pkcs12 import rc2
from jitsuin_agent.pki.pkcs12.reading import read_pkcs12
from support.tools import openssl, run

PASSWORD = "practice"
DATA = der.oid("1.2.840.113549.1.7.1")
KEY_ID = der.oid("2.5.29.14"), der.octet_string(der.octet_string(bytes(20)))


class Material:
    """A key with a self-signed certificate."""

    def __init__(self, authority, name):
        self.key = authority.new_key(name)
        self.spki = openssl("pkey", "-in", self.key, "-pubout", "-outform", "der")
        self.certificate = openssl("req", "-x509", "-key", self.key, "-subj", "/CN=Mihon", "-outform", "der")
        self.pkcs8 = openssl("pkcs8", "-topk8", "-nocrypt", "-in", self.key, "-outform", "der")

    def export(self, *options, certificate=None, password=PASSWORD):
        file = self.key.with_suffix(".der")
        file.write_bytes(certificate or self.certificate)
        providers = ("-provider", "default", "-provider", "legacy")
        inputs = ("-inkey", self.key, "-in", file, "-passout", f"pass:{password}")
        return openssl("pkcs12", "-export", *providers, *inputs, *options)

    def shrouded(self, *options, password=PASSWORD):
        command = ("pkcs8", "-topk8", "-in", self.key, "-outform", "der", "-passout", f"pass:{password}")
        return bag(2, openssl(*command, *options))

    def with_field(self, index, encoded):
        """The certificate with one field of its TBSCertificate replaced."""
        tbs, *rest = der.read(self.certificate).children
        fields = [field.raw for field in tbs.children]
        fields[index] = encoded
        return der.sequence(der.sequence(*fields), *(field.raw for field in rest))


@pytest.fixture(scope="module")
def material(authority):
    return Material(authority, "p12-first")


def bag(number, value):
    return der.sequence(der.oid(f"1.2.840.113549.1.12.10.1.{number}"), der.explicit(0, value))


def certificate_bag(raw):
    return bag(3, der.sequence(der.oid("1.2.840.113549.1.9.22.1"), der.explicit(0, der.octet_string(raw))))


def plain(*members):
    return der.sequence(DATA, der.explicit(0, der.octet_string(der.sequence(*members))))


def encrypted(*bags):
    key = hashlib.pbkdf2_hmac("sha1", PASSWORD.encode(), bytes(8), 2, 32)
    sealed = openssl("enc", "-aes-256-cbc", "-K", key.hex(), "-iv", "00" * 16, stdin=der.sequence(*bags))
    salt_and_count = der.sequence(der.octet_string(bytes(8)), der.integer(2))
    derivation = der.sequence(der.oid("1.2.840.113549.1.5.12"), salt_and_count)
    cipher = der.sequence(der.oid("2.16.840.1.101.3.4.1.42"), der.octet_string(bytes(16)))
    pbes2 = der.sequence(der.oid("1.2.840.113549.1.5.13"), der.sequence(derivation, cipher))
    content = der.sequence(der.integer(0), der.sequence(DATA, pbes2, der.tlv(0x80, sealed)))
    return der.sequence(der.oid("1.2.840.113549.1.7.6"), der.explicit(0, content))


def pfx(*parts):
    return der.sequence(der.integer(3), plain(*parts))


def contents(data, password=PASSWORD):
    bundle = read_pkcs12(data, password)
    return bundle.public_key.spki, [certificate.raw for certificate in bundle.certificates]


def refusal(data, password=PASSWORD):
    with pytest.raises(BadInput) as raised:
        read_pkcs12(data, password)
    return raised.value


def lax(material):
    """Its one extension spells out `critical FALSE`."""
    extension = der.sequence(KEY_ID[0], der.boolean(False), KEY_ID[1])
    return material.with_field(7, der.explicit(3, der.sequence(extension)))


@pytest.mark.parametrize("password", [PASSWORD, "合言葉𠮷", "", "x" * 100], ids=range(4))
@pytest.mark.parametrize(
    ("cipher", "mac"),
    [
        ("AES-256-CBC", "sha256"),
        ("AES-192-CBC", "sha512"),
        ("AES-128-CBC", "sha3-256"),
        ("DES-EDE3-CBC", "sha384"),
        ("DES-CBC", "md5"),
        ("PBE-SHA1-3DES", "sha1"),
        ("PBE-SHA1-2DES", "sha224"),
        ("PBE-SHA1-RC2-40", "sha1"),
        ("PBE-SHA1-RC2-128", None),
        ("PBE-SHA1-RC4-40", "sha1"),
        ("PBE-SHA1-RC4-128", None),
        ("NONE", "sha256"),
    ],
)
def test_a_lax_certificate_is_read_under_each_common_protection(material, cipher, mac, password):
    options = ("-keypbe", cipher, "-certpbe", cipher, *(("-macalg", mac) if mac else ("-nomac",)))
    file = material.export(*options, certificate=lax(material), password=password)
    assert contents(file, password) == (material.spki, [lax(material)])
    assert refusal(file, "wrong").reason == "PKCS12_PASSWORD"


@pytest.mark.parametrize(
    "options",
    [
        ("-certpbe", "ARIA-256-CBC"),
        ("-keypbe", "CAMELLIA-128-CBC"),
        ("-keypbe", "PBE-MD5-DES"),
        ("-macalg", "sha512-256"),
    ],
)
def test_a_rare_algorithm_is_left_to_the_library(material, options):
    file = material.export(*options)
    assert contents(file) == (material.spki, [material.certificate])
    assert read_pkcs12(file, PASSWORD).has_more
    assert refusal(file, "wrong").reason == "PKCS12_PASSWORD"


@pytest.mark.parametrize(
    ("index", "encoded"),
    [
        (0, der.explicit(0, der.integer(3))),
        (1, b"\x02\x03\x00\x00\x07"),
        (1, b"\x02\x81\x01\x07"),
        (1, der.integer(-7)),
        (4, der.sequence(der.tlv(der.UTC_TIME, b"2501010000Z"), der.tlv(der.UTC_TIME, b"450101000000+0900"))),
        (7, der.explicit(3, der.sequence(der.sequence(KEY_ID[0], b"\x01\x01\x01", KEY_ID[1])))),
    ],
    ids=["version 4", "padded serial", "padded length", "negative serial", "odd times", "true as 1"],
)
def test_a_certificate_that_can_be_shown_is_imported_as_it_is(agent, material, index, encoded):
    certificate = material.with_field(index, encoded)
    assert agent.client.describe_certificates(certificate)
    file = pfx(encrypted(certificate_bag(certificate)), plain(material.shrouded()))
    agent.client.import_key("lax", file, PASSWORD)
    try:
        assert agent.client.export_certificate("lax") == [certificate]
    finally:
        agent.client.delete_key("lax")


def test_several_keys_are_noticed_wherever_they_lie(authority, material):
    first, second = material.shrouded(), bag(1, Material(authority, "p12-second").pkcs8)
    for file in (
        pfx(encrypted(first, second)),
        pfx(plain(first), encrypted(second)),
        pfx(encrypted(first), encrypted(second)),
        pfx(encrypted(first, bag(6, der.sequence(bag(6, der.sequence(second)))))),
    ):
        assert refusal(file).reason == "PKCS12_SEVERAL_KEYS"
    assert contents(pfx(encrypted(bag(6, der.sequence(first))))) == (material.spki, [])


def test_a_key_under_scrypt_or_in_ber_is_read(material):
    assert contents(pfx(plain(material.shrouded("-scrypt"))))[0] == material.spki
    indefinite = b"\x30\x80" + der.read(material.pkcs8).content + b"\0\0"
    assert contents(pfx(plain(bag(1, indefinite))))[0] == material.spki


def test_a_file_with_the_mac_of_rfc_9579_is_read():
    # From OpenSSL 4.0.1: `pkcs12 -export -pbmac1_pbkdf2 -pbmac1_pbkdf2_md sha512`, which Debian's cannot do.
    file = Path(__file__).with_name("pbmac1.p12").read_bytes()
    bundle = read_pkcs12(file, "合言葉")
    assert ([str(found.subject) for found in bundle.certificates], bundle.has_more) == (["CN=Mihon"], False)
    mac = der.read(file).members()[2].members()[0].members()[1].octets()
    assert refusal(file.replace(mac, bytes(len(mac))), "合言葉").reason == "PKCS12_PASSWORD"


def test_a_password_as_old_openssl_encoded_it_opens_the_file(material):
    file = material.export("-legacy", password="合言葉".encode().decode("latin-1"))
    assert contents(file, "合言葉")[0] == material.spki


def test_a_secret_beside_the_key_in_a_file_from_keytool_is_no_second_key(tmp_path):
    store = ("-keystore", tmp_path / "java.p12", "-storepass", PASSWORD)
    run("keytool", "-genkeypair", "-alias", "key", "-keyalg", "EC", "-dname", "CN=Mihon", *store)
    run("keytool", "-genseckey", "-alias", "secret", "-keyalg", "AES", "-keysize", "128", *store)
    bundle = read_pkcs12((tmp_path / "java.p12").read_bytes(), PASSWORD)
    assert [certificate.public_key for certificate in bundle.certificates] == [bundle.public_key]


def test_what_is_wrong_inside_a_file_is_not_blamed_on_the_password(material):
    key = material.shrouded()
    assert refusal(pfx(encrypted(key, certificate_bag(b"\x30\x00")))).reason == "CERTIFICATE_MALFORMED"
    assert "private key is damaged" in refusal(pfx(encrypted(bag(1, der.sequence())))).message
    assert refusal(pfx(encrypted(material.shrouded("-iter", "1").replace(b"\2\1\1", b"\2\1\0")))).reason == (
        "PKCS12_MALFORMED"
    )


def test_a_changed_certificate_fails_the_mac(material):
    file = material.export("-certpbe", "NONE")
    assert refusal(file.replace(b"Mihon", b"Nihon")).reason == "PKCS12_PASSWORD"


def test_rounds_inside_an_encrypted_part_count_towards_the_limit(material):
    slow = material.shrouded("-iter", 0x010101).replace(b"\2\3\1\1\1", b"\2\3\x7f\xff\xff")
    assert "rounds of key derivation" in refusal(pfx(encrypted(slow))).message


def test_rc2_agrees_with_the_library():
    # So many keys reach every entry of the table.
    for _ in range(100):
        key, iv, message = os.urandom(16), os.urandom(8), os.urandom(24)
        assert (
            rc2.decrypt_cbc(key, iv, Cipher(RC2(key), modes.CBC(iv)).encryptor().update(message)) == message
        )
