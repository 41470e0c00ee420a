import re
from concurrent.futures import ThreadPoolExecutor

import pexpect
import pytest

import jitsuin
from jitsuin_agent import der
from jitsuin_agent.tokens.pkcs11.objects import bare_point
from support.tools import openssl

NONCE = bytes(range(32))
RSA = ("-algorithm", "RSA", "-pkeyopt", "rsa_keygen_bits:2048")


def assert_signs_as(agent, key, public_pem, tmp_path, **options):
    (tmp_path / "public.pem").write_bytes(public_pem)
    (tmp_path / "signature").write_bytes(agent.client.sign_challenge(key, NONCE, **options).signature)
    verify = ("dgst", "-sha256", "-verify", tmp_path / "public.pem", "-signature", tmp_path / "signature")
    assert openssl(*verify, stdin=b"jitsuin challenge v1\0" + NONCE) == b"Verified OK\n"


def private_objects(agent):
    listing = agent.pkcs11_tool("--list-objects", "--type", "privkey").stdout.decode()
    return {re.search(r"label: +(.*)", entry)[1]: entry for entry in listing.split("Private Key Object")[1:]}


@pytest.mark.parametrize(
    ("kind", "description"),
    [
        ("rsa2048", b"(2048 bit)"),
        ("rsa3072", b"(3072 bit)"),
        ("rsa4096", b"(4096 bit)"),
        ("p256", b"P-256"),
        ("p384", b"P-384"),
    ],
)
def test_each_type_of_key_is_created_protected_and_signs(agent, tmp_path, kind, description):
    agent.cli("key", "create", f"new-{kind}", "--type", kind)
    public = agent.cli("key", "public", f"soft/new-{kind}").stdout.encode()
    assert description in openssl("pkey", "-pubin", "-text", stdin=public)
    assert "sensitive, always sensitive, never extractable, local" in private_objects(agent)[f"new-{kind}"]
    assert_signs_as(agent, f"new-{kind}", public, tmp_path)


def test_a_name_is_never_overwritten_even_in_a_race(agent):
    def create(_):
        try:
            return agent.client.create_key("実印", "p256")
        except jitsuin.AlreadyExists:
            return None

    with ThreadPoolExecutor(4) as pool:
        made = list(filter(None, pool.map(create, range(4))))
    assert made == [agent.client.get_key("実印")]
    assert "exists" in agent.cli("key", "create", "実印", status=2).stderr


@pytest.mark.parametrize("name", ["", " a", "a\nb", "a*", "x" * 65, "id:00", "soft/"])
def test_an_unusable_name_is_refused(agent, name):
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.create_key(name, "p256")
    assert caught.value.field == "name"


def test_delete_asks_first_and_removes_only_that_keys_objects(agent, authority):
    for name in ("doomed", "spared"):
        agent.client.create_key(name, "p256")
        authority.certify(agent, name)
    assert "--yes" in agent.cli("key", "delete", "doomed", status=2).stderr
    for answer, status in (("n", 2), ("y", 0)):
        assert b"doomed" in agent.pkcs11_tool("--list-objects").stdout
        terminal = agent.terminal("key", "delete", "doomed")
        terminal.expect("Destroy soft/doomed and its certificate")
        terminal.sendline(answer)
        terminal.expect(pexpect.EOF)
        assert terminal.wait() == status
    assert b"doomed" not in agent.pkcs11_tool("--list-objects").stdout
    assert len(agent.client.export_certificate("spared")) == 3


def test_delete_spares_a_key_with_another_fingerprint(agent):
    with pytest.raises(jitsuin.Unsuitable, match="not deleted"):
        agent.client.delete_key("company", fingerprint="0" * 64)


@pytest.mark.parametrize(
    ("name", "key_options", "export_options", "password"),
    [
        ("modern", RSA, (), "pass word"),
        ("rc2", RSA, ("-legacy",), "secret"),
        ("des", (), ("-keypbe", "PBE-SHA1-3DES", "-certpbe", "PBE-SHA1-3DES", "-macalg", "sha1"), "合言葉"),
        ("open", (), (), ""),
    ],
)
def test_a_p12_file_is_imported_with_its_chain(
    agent, authority, tmp_path, name, key_options, export_options, password
):
    private, bundle = authority.new_key(name, *key_options), tmp_path / "key.p12"
    public = openssl("pkey", "-in", private, "-pubout")
    certificate = authority.issue(public)
    inputs = ("-inkey", private, "-in", certificate, "-certfile", authority.intermediate)
    openssl("pkcs12", "-export", *inputs, *export_options, "-passout", f"pass:{password}", "-out", bundle)
    before = bundle.read_bytes()
    (tmp_path / "password").write_bytes(f"{password}\r\n".encode("utf-8-sig"))

    agent.cli(
        "key", "import", name, bundle, *(("--password-file", tmp_path / "password") if password else ())
    )

    assert bundle.read_bytes() == before
    assert re.search(r"Access: +sensitive\n", private_objects(agent)[name])
    assert agent.cli("cert", "export", name, "--chain").stdout == (
        certificate.read_text() + authority.intermediate.read_text()
    )
    assert_signs_as(agent, name, public, tmp_path)
    with pytest.raises(jitsuin.AlreadyExists):
        agent.client.import_key(name, bundle, password)


@pytest.mark.parametrize(
    ("key_options", "export_options", "password", "reason"),
    [
        ((), (), "wrong", "PKCS12_PASSWORD"),
        ((), (), "ri\0ght", "PKCS12_PASSWORD"),
        (("-algorithm", "RSA-PSS"), (), "right", "KEY_TYPE_UNSUPPORTED"),
        ((), ("-nokeys",), "right", "PKCS12_NO_KEY"),
        (("-algorithm", "RSA", "-pkeyopt", "rsa_keygen_bits:1024"), (), "right", "KEY_TYPE_UNSUPPORTED"),
        (("-algorithm", "ED25519"), (), "right", "KEY_TYPE_UNSUPPORTED"),
    ],
)
def test_an_unusable_p12_file_leaves_nothing_behind(
    agent, authority, key_options, export_options, password, reason
):
    private = authority.new_key("unusable", *key_options)
    inputs = ("-inkey", private, "-in", authority.issue(openssl("pkey", "-in", private, "-pubout")))
    bundle = openssl("pkcs12", "-export", *inputs, *export_options, "-passout", "pass:right")
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.import_key("unusable", bundle, password)
    assert caught.value.reason == reason
    assert b"unusable" not in agent.pkcs11_tool("--list-objects").stdout


def test_a_p12_file_that_would_take_minutes_to_open_is_refused(agent, authority):
    export = ("pkcs12", "-export", "-nocerts", "-inkey", authority.new_key("slow"), "-passout", "pass:x")
    bundle = openssl(*export, "-iter", 0x010101).replace(b"\x02\x03\x01\x01\x01", b"\x02\x03\x7f\xff\xff")
    with pytest.raises(jitsuin.BadInput, match="rounds of key derivation"):
        agent.client.import_key("slow", bundle, "x")


def test_a_p12_file_with_two_keys_is_refused(agent, authority):
    # OpenSSL writes one key to a file, so two files' safes are joined, as keytool stores two aliases.
    safes = []
    for name in ("first", "second"):
        export = ("pkcs12", "-export", "-nocerts", "-nomac", "-inkey", authority.new_key(name))
        kind, content = der.read(openssl(*export, "-passout", "pass:x")).children[1].children
        safes.append(der.read(content.inner().octets()).content)
    safe = der.sequence(kind.raw, der.explicit(0, der.octet_string(der.sequence(*safes))))
    with pytest.raises(jitsuin.BadInput, match="2 private keys") as caught:
        agent.client.import_key("two", der.sequence(der.integer(3), safe), "x")
    assert caught.value.reason == "PKCS12_SEVERAL_KEYS"


def test_a_pem_key_is_told_from_a_damaged_p12_file(agent, authority):
    assert (
        "openssl pkcs12 -export" in agent.cli("key", "import", "k", authority.new_key("pem"), status=2).stderr
    )


def test_keys_with_no_identifier_can_be_told_apart_certified_and_deleted(new_home, authority, tmp_path):
    home = new_home()
    for names in ((), ("--label", "twin"), ("--label", "twin")):
        home.pkcs11_tool("--keypairgen", "--key-type", "rsa:2048", *names)
    home.pkcs11_tool("--write-object", authority.new_key("bare"), "--type", "privkey", "--label", "bare")
    home.start()

    with pytest.raises(jitsuin.Unsuitable, match="does not give the public half"):
        home.client.import_certificate("bare", authority.root)
    home.client.delete_key("bare")
    keys = home.client.list_keys().keys
    assert [key.label for key in keys] == [f"id::{key.fingerprint[:16]}" for key in keys]
    certificates = {key.name: home.client.self_sign(key.name, "CN=x").certificate for key in keys}
    assert len(certificates) == 3
    for name, certificate in certificates.items():
        assert home.client.export_certificate(name) == [certificate]
        assert_signs_as(
            home, name, openssl("x509", "-inform", "DER", "-noout", "-pubkey", stdin=certificate), tmp_path
        )
        home.client.delete_key(name)
    assert home.pkcs11_tool("--list-objects").stdout == b""


def test_keys_that_opensc_made_are_listed_and_sign(new_home, authority, tmp_path):
    home = new_home()
    make = ("--keypairgen", "--key-type")
    home.pkcs11_tool(*make, "EC:prime256v1", "--label", "no id")
    home.pkcs11_tool(*make, "rsa:2048", "--label", "each/time", "--id", "01", "--always-auth")
    home.pkcs11_tool(*make, "EC:prime256v1", "--id", "02")
    home.pkcs11_tool(*make, "EC:secp384r1", "--label", "twin", "--id", "03")
    home.pkcs11_tool(*make, "EC:secp384r1", "--label", "twin", "--id", "04")
    home.pkcs11_tool(*make, "rsa:1024", "--label", "weak", "--id", "05")
    private = authority.new_key("foreign")
    public = openssl("pkey", "-in", private, "-pubout")
    # As on a smart card: an EC key whose public half is only in its certificate, and an issuer beside it.
    for kind, path, names in (
        ("privkey", private, ("--label", "carded", "--id", "06")),
        ("cert", authority.issue(public), ("--label", "Certificate", "--id", "06")),
        ("cert", authority.intermediate, ("--label", "CA", "--id", "07")),
    ):
        home.pkcs11_tool("--write-object", path, "--type", kind, *names)
    home.start()

    keys = {key.label: key for key in home.client.list_keys().keys}
    assert keys.keys() == {"no id", "each/time", "id:02", "id:03", "id:04", "weak", "carded"}
    assert keys["each/time"].always_authenticate
    assert keys["carded"].certificate.issuer_count == 1
    assert_signs_as(home, "carded", public, tmp_path)
    for name, selector in (("no id", "--label=no id"), ("each/time", "--id=01"), ("id:04", "--id=04")):
        exported = home.pkcs11_tool("--read-object", "--type", "pubkey", selector, check=False).stdout
        assert exported in (b"", keys[name].public_key)
        assert_signs_as(home, name, home.cli("key", "public", name).stdout.encode(), tmp_path)
    assert "id:03" in home.cli("key", "public", "twin", status=2).stderr
    with pytest.raises(jitsuin.Unsuitable, match="RSA 1024"):
        home.client.sign_challenge("weak", NONCE)
    with pytest.raises(jitsuin.PinError, match="rejected the PIN"):
        home.client.sign_challenge("each/time", NONCE, pin="wrong-pin")
    assert home.client.sign_challenge("each/time", NONCE, pin=home.pin).signature


@pytest.mark.parametrize("point", [b"\x04" + bytes(range(64)), b"\x04\x3f" + bytes(63), b"\x04" + bytes(96)])
def test_an_ec_point_is_read_wrapped_or_bare(point):
    assert bare_point(point) == bare_point(bytes((4, len(point))) + point) == point
