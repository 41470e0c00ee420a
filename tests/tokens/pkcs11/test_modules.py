"""A key's whole life on each real module, through an agent with three workers."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import jitsuin
from jitsuin_agent.pki import pem
from support import pdf_judges, shinsei
from support.agent import wait_until
from support.faulty_agent import documents
from support.modules import MODULES, NSS_PIN, home_on, nss_home
from support.sandbox import sandbox
from support.tools import openssl, run

NONCE = bytes(range(32))
RSA = ("-algorithm", "RSA", "-pkeyopt", "rsa_keygen_bits:2048")


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    with sandbox(tmp_path_factory.mktemp("sandbox")) as running:
        yield running


@pytest.fixture(scope="module", params=MODULES)
def home(request, tmp_path_factory, practice):
    with home_on(request.param, tmp_path_factory.mktemp(request.param)) as home:
        home.module = request.param
        yield start(home.configure(practice.settings))


def start(home):
    home.start()
    wait_until(lambda: home.client.status().tokens[0].workers == 3)
    return home


def on_every_worker(call):
    """The outcomes of more calls than there are workers, which take them in turn: results, or reason codes."""

    def outcome(_):
        try:
            return call()
        except jitsuin.Error as error:
            return error.reason

    with ThreadPoolExecutor(3) as threads:
        return list(threads.map(outcome, range(6)))


def labels(home):
    return {key.label for key in home.client.list_keys().keys}


def enrol(home, practice, key):
    """The chain that the registrar issues for a new key."""
    home.client.create_key(key)
    certificate = practice.hand_in(home.client.create_shinsei(key, shinsei.FIELDS, shinsei.CODE).shinsei)
    home.client.fetch_certificate(key, certificate.serial)
    return [certificate.raw, practice.anchors[0].raw]


def require_valid(signature, document, trusted, folder):
    (folder / "content").write_bytes(document)
    verify = ("cms", "-verify", "-binary", "-inform", "DER", "-purpose", "any", "-CAfile", trusted)
    openssl(*verify, "-content", folder / "content", stdin=signature)


def require_each_format(home, key, trusted, folder):
    require_valid(home.client.sign(key, b"contract"), b"contract", trusted, folder)
    assert pdf_judges.pdfsig_accepts(folder, home.client.sign(key, pdf_judges.document(), format="pdf"))
    (folder / "signed.xml").write_bytes(home.client.sign(key, b"<order/>", format="xades"))
    run(
        "xmlsec1",
        "--verify",
        "--trusted-pem",
        trusted,
        "--id-attr:Id",
        "SignedProperties",
        folder / "signed.xml",
    )


def test_a_registry_key_lives_is_renewed_and_goes(home, practice, tmp_path):
    first = enrol(home, practice, "first")
    assert on_every_worker(lambda: home.client.export_certificate("first")) == [first] * 6
    require_each_format(home, "first", practice.trust_file, tmp_path)
    batch = documents(60)
    results = list(home.client.sign_many("first", batch))
    assert [signed.error for signed in results] == [None] * 60
    require_valid(results[-1].signature, batch[results[-1].index], practice.trust_file, tmp_path)

    second = enrol(home, practice, "second")
    home.client.delete_key("first")
    assert set(on_every_worker(lambda: home.client.sign_challenge("first", NONCE))) == {"KEY_NOT_FOUND"}
    assert "worker replaced" not in [entry["event"] for entry in home.log()]

    start(home.stop())
    assert "first" not in labels(home)
    assert home.client.export_certificate("second") == second
    require_valid(home.client.sign("second", b"renewed"), b"renewed", practice.trust_file, tmp_path)
    assert not (home.path / "certificates").exists()


def test_a_p256_key_has_one_name_gains_issuers_later_and_is_recertified(home, authority, tmp_path):
    made = on_every_worker(lambda: home.client.create_key("curve", "p256"))
    assert made.count("KEY_EXISTS") == 5
    public = pem.wrap(home.client.get_key("curve").public_key, "PUBLIC KEY").encode()
    home.client.import_certificate("curve", authority.issue(public))
    home.client.import_certificate("curve", authority.intermediate, authority.root)
    require_each_format(home, "curve", authority.root, tmp_path)

    renewed = authority.issue(public, days=100)
    home.client.import_certificate("curve", renewed, replace=True)
    files = (renewed, authority.intermediate, authority.root)
    chain = [openssl("x509", "-in", file, "-outform", "DER") for file in files]
    assert on_every_worker(lambda: home.client.export_certificate("curve")) == [chain] * 6
    home.client.delete_key("curve")


def test_two_p12_files_under_one_ca_are_imported_or_refused_with_the_way_out(home, authority, tmp_path):
    for name, options in (("imported-rsa", RSA), ("imported-ec", ())):
        private = authority.new_key(name, *options)
        inputs = ("-inkey", private, "-in", authority.issue(openssl("pkey", "-in", private, "-pubout")))
        bundle = openssl(
            "pkcs12", "-export", *inputs, "-certfile", authority.intermediate, "-passout", "pass:x"
        )
        if home.module == "tpm":
            with pytest.raises(jitsuin.Unsuitable, match=r"cannot import.*tpm2_ptool import"):
                home.client.import_key(name, bundle, "x")
            assert name not in labels(home)
        else:
            home.client.import_key(name, bundle, "x")
            # NSS refuses a second copy of the certificate, which so goes to the home.
            home.client.import_key("again", bundle, "x")
            assert len(home.client.export_certificate("again")) == 2
            home.client.delete_key("again")
            require_valid(home.client.sign(name, b"imported"), b"imported", authority.root, tmp_path)
    assert "worker replaced" not in [entry["event"] for entry in home.log()]


def test_a_key_is_made_with_a_marked_copy_or_refused_with_the_way_out(home, tmp_path):
    copy = tmp_path / "copy.p12"
    if home.module == "tpm":
        with pytest.raises(
            jitsuin.Unsuitable, match=r"Use `create_key` for a key with no copy.*tpm2_ptool import"
        ):
            home.client.create_key_with_copy("copied", copy, "x", "p256")
        assert ("copied" in labels(home), copy.exists()) == (False, False)
    else:
        home.client.create_key_with_copy("copied", copy, "x", "p256")
        home.client.self_sign("copied", "CN=Sample Shoji")
        assert home.client.export_certificate_into("copied", copy, "x").key.has_copy


def test_a_reload_shows_every_worker_a_key_that_another_tool_added(home, authority, tmp_path):
    private = authority.new_key("added", *RSA)
    if home.module == "tpm":
        token = (
            "--path",
            home.path / "tpm",
            "--label",
            "tpm",
            "--userpin",
            (home.path / "tpm.pin").read_text()[:-1],
        )
        home.tpm.tool(
            "tpm2_ptool", "import", *token, "--algorithm", "rsa", "--privkey", private, "--key-label", "added"
        )
    elif home.module == "nss":
        certificate = authority.issue(openssl("pkey", "-in", private, "-pubout"), subject="/CN=Added")
        inputs = ("-inkey", private, "-in", certificate)
        openssl(
            "pkcs12",
            "-export",
            *inputs,
            "-name",
            "added",
            "-passout",
            "pass:x",
            "-out",
            tmp_path / "added.p12",
        )
        run("pk12util", "-i", tmp_path / "added.p12", "-d", home.database, "-W", "x", "-K", NSS_PIN)
    else:
        home.pkcs11_tool("--write-object", private, "--type", "privkey", "--label", "added")
    home.reload()
    assert on_every_worker(lambda: "added" in labels(home)) == [True] * 6
    (tmp_path / "signature").write_bytes(home.client.sign_challenge("added", NONCE).signature)
    verify = ("dgst", "-sha256", "-prverify", private, "-signature", tmp_path / "signature")
    openssl(*verify, stdin=b"jitsuin challenge v1\0" + NONCE)


def test_the_trial_of_check_reports_what_the_module_can_do_and_leaves_no_key(home):
    before = labels(home)
    found = home.daemon("check", "--trial", "--json").json["tokens"][0]["abilities"]
    is_tpm = home.module == "tpm"
    assert found["creates"] == ["rsa2048", "rsa3072", *([] if is_tpm else ["rsa4096"]), "p256", "p384"]
    answers = [found[name] for name in ("tried", "imports", "certificates", "decrypts")]
    assert answers == [True, "no" if is_tpm else "yes", "token", "yes"]
    assert labels(home) == before


def test_a_token_with_no_pin_serves_with_login_off_and_cannot_seem_locked(tmp_path):
    home = nss_home(tmp_path, pin="", login=False).start()
    try:
        home.client.create_key("open", "p256")
        assert home.client.sign_challenge("open", NONCE).signature
        assert "no PIN can lock" in home.cli("lock", "nss", status=2).stderr
    finally:
        home.stop()
    home.edit_settings("login = false", "").start()
    try:
        with pytest.raises(jitsuin.PinError, match="set `login = false`"):
            home.client.unlock("nss", "any")
    finally:
        home.stop()


def test_each_failure_of_nss_to_start_names_its_setting(tmp_path):
    home = nss_home(tmp_path, login=False)
    assert "Remove `login = false`" in home.daemon("check", status=4).stdout
    home.edit_settings(home.database, home.database + "/missing")
    assert "Check `init_string`" in home.daemon("check", status=4).stdout
    home.edit_settings("init_string", "# init_string")
    assert "give them as `init_string`" in home.daemon("check", status=4).stdout
    home.edit_settings("libsoftokn3", "libmissing")
    assert "correct `module`" in home.daemon("check", status=4).stdout
