"""A key's .p12 copy: made at its birth, completed with its chain, and opened by OpenSSL and Java's keytool."""

import re
import resource
import stat

import pexpect
import pytest

import jitsuin
from support.tools import ROOT, openssl, run

PASSWORD = "pass word, 4711!"


@pytest.fixture(scope="module")
def home(new_module_home):
    return new_module_home().start()


@pytest.fixture
def password(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    return "--password-file", tmp_path / "password"


def opened(copy, *options):
    return openssl("pkcs12", "-in", copy, "-passin", f"pass:{PASSWORD}", "-nodes", *options)


def public_half(copy):
    return openssl("pkey", "-pubout", "-outform", "der", stdin=opened(copy, "-nocerts"))


def keytool(command, copy, *options):
    return run("keytool", command, "-keystore", copy, "-storepass", PASSWORD, *options).stdout.decode()


def certificates_in(text):
    return re.findall("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", text.replace("\r", ""), re.S)


def names(home):
    return [key.label for key in home.client.list_keys().keys]


@pytest.mark.parametrize("kind", ["rsa2048", "p384"])
def test_a_copy_is_made_at_birth_and_later_gets_the_chain(home, authority, tmp_path, password, kind):
    copy = tmp_path / "copy.p12"
    assert "--into" in home.cli("key", "create", kind, "--type", kind, "--copy-to", copy, *password).stdout
    key = home.client.get_key(kind)
    assert (public_half(copy), key.sensitive, key.extractable) == (key.public_key, True, False)
    assert stat.S_IMODE(copy.stat().st_mode) == 0o600
    assert "PrivateKeyEntry" in keytool("-list", copy)
    assert (
        "has no certificate" in home.cli("cert", "export", kind, "--into", copy, *password, status=2).stderr
    )

    authority.certify(home, kind)
    copy.chmod(0o644)
    (link := tmp_path / "link.p12").symlink_to(copy)
    assert home.cli("cert", "export", kind, "--into", link, *password, "--json").json["key"]["has_copy"]
    chain = certificates_in(home.cli("cert", "export", kind, "--chain").stdout)
    assert certificates_in(opened(copy).decode()) == certificates_in(keytool("-list", copy, "-rfc")) == chain
    assert (len(chain), public_half(copy), stat.S_IMODE(copy.stat().st_mode)) == (3, key.public_key, 0o600)
    # Java signs the request, so it has decrypted the key.
    assert "REQUEST" in keytool("-certreq", copy, "-alias", kind)

    records = [record for record in home.audit() if record.get("key") == key.name and "target" in record]
    assert [(record["operation"], record["outcome"], record["target"]) for record in records] == [
        ("key.create", "started", "copy"),
        ("key.create", "done", "copy"),
        ("certificate.export", "refused", "copy"),
        ("certificate.export", "done", "copy"),
    ]
    assert records[1]["public_key"] == records[3]["public_key"] == key.fingerprint
    assert not [name for name in ("audit.jsonl", "agent.log") if PASSWORD in (home.path / name).read_text()]


def test_the_mark_outlasts_the_file_a_new_certificate_a_restart_and_a_restore(home, tmp_path):
    home.client.create_key("inside", "p256")
    home.client.create_key_with_copy("marked", tmp_path / "copy.p12", PASSWORD, "p256")
    home.client.import_key("restored", tmp_path / "copy.p12", PASSWORD)
    (tmp_path / "copy.p12").unlink()
    home.client.self_sign("marked", "CN=Sample Shoji")
    rows = {line.split()[0]: line for line in home.stop().start().cli("key", "list").stdout.splitlines()}
    assert ["copy" in rows[f"soft/{name}"] for name in ("inside", "marked", "restored")] == [
        False,
        True,
        True,
    ]


def test_the_password_is_asked_for_at_a_terminal(home, tmp_path):
    def answer(prompts, *arguments):
        terminal = home.terminal(*arguments, tmp_path / "copy.p12")
        for prompt in prompts:
            terminal.expect(prompt)
            terminal.waitnoecho()
            terminal.sendline(PASSWORD)
        terminal.expect(pexpect.EOF)
        assert (terminal.wait(), PASSWORD in terminal.before) == (0, False)

    answer(["New password", "Repeat"], "key", "create", "asked", "--type", "p256", "--copy-to")
    home.client.self_sign("asked", "CN=Sample Shoji")
    answer(["Password of"], "cert", "export", "asked", "--into")
    assert len(certificates_in(opened(tmp_path / "copy.p12").decode())) == 1


def test_no_key_is_left_without_its_copy_nor_a_copy_without_its_key(home, tmp_path, password):
    def refusal(name, copy, *options, **more):
        return home.cli(
            "key", "create", name, "--copy-to", tmp_path / copy, *options, status=2, **more
        ).stderr

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    home.client.create_key("taken", "p256")
    assert "exists" in refusal("taken", "copy.p12", *password)
    assert "never replaces" in refusal("never", "password", *password)
    assert "does not exist" in refusal("never", "missing/copy.p12", *password)
    assert "--password-file" in refusal("never", "copy.p12")
    assert "removed again" in refusal("never", "copy.p12", *password, preexec_fn=fill_the_disk)
    for unfit in ("", "合言葉", "two\nlines", "x" * 257):
        with pytest.raises(jitsuin.BadInput, match="printable ASCII"):
            home.client.create_key_with_copy("never", tmp_path / "copy.p12", unfit)
    assert ("never" in names(home), [path.name for path in tmp_path.iterdir()]) == (False, ["password"])


def test_a_file_that_is_not_just_this_keys_copy_is_left_untouched(home, tmp_path):
    def refusal(key, password=PASSWORD):
        before = copy.read_bytes()
        with pytest.raises(jitsuin.BadInput) as raised:
            home.client.export_certificate_into(key, copy, password)
        assert copy.read_bytes() == before
        return raised.value.reason

    home.client.create_key_with_copy("own", copy := tmp_path / "copy.p12", PASSWORD, "p256")
    home.client.create_key("other", "p256")
    for name in ("own", "other"):
        home.client.self_sign(name, "CN=Sample Shoji")
    assert (refusal("other"), refusal("own", "wrong")) == ("PKCS12_OTHER_KEY", "PKCS12_PASSWORD")
    assert not home.client.export_certificate_into("own", copy, PASSWORD).warnings
    home.client.self_sign("own", "CN=Renewed", replace=True)
    assert "CN=Sample Shoji" in home.client.export_certificate_into("own", copy, PASSWORD).warnings[0].message
    keytool("-genseckey", copy, "-alias", "secret", "-keyalg", "AES", "-keysize", "128")
    assert refusal("own") == "PKCS12_OTHER_CONTENT"


def test_an_application_says_before_the_fee_whether_its_key_has_a_copy(home, tmp_path):
    home.client.create_key("applicant")
    home.client.create_key_with_copy("copied", tmp_path / "copy.p12", PASSWORD)
    (tmp_path / "code").write_text("Sample2Code")
    inputs = ("--application", ROOT / "examples/application.toml", "--secret-code-file", tmp_path / "code")
    for key, words in (("applicant", "--copy-to FILE.p12"), ("copied", "has a .p12 copy")):
        output = home.cli("shinsei", "create", "--key", key, *inputs, "-o", tmp_path / key).stdout
        assert output.index(words) < output.index("take it to your registry office")
