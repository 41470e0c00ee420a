"""What vendors' manuals say that their tokens will not do, staged with the faulty module."""

import shutil
from hashlib import sha256

import pytest
from pkcs11 import Mechanism, ObjectClass

import jitsuin
from support import shinsei
from support.agent import wait_until
from support.tools import openssl

CKR_FUNCTION_FAILED = 0x06
CKR_ATTRIBUTE_VALUE_INVALID = 0x13
CKR_ACTION_PROHIBITED = 0x1B
CKR_DATA_LEN_RANGE = 0x21
CKR_DEVICE_ERROR = 0x30
CKR_KEY_FUNCTION_NOT_PERMITTED = 0x68
CKR_MECHANISM_INVALID = 0x70
CKR_USER_ALREADY_LOGGED_IN = 0x100
CKR_USER_NOT_LOGGED_IN = 0x101
CKR_VENDOR = 0x80000123
NEW_CERTIFICATE = f"create.{ObjectClass.CERTIFICATE:d}"


@pytest.fixture(scope="module")
def running(faulty_module_home):
    return faulty_module_home().start()


@pytest.fixture
def home(running):
    running.settle().device.reset_counts()
    yield running
    running.device.heal()


def on_token(home):
    return home.pkcs11_tool("--list-objects").stdout.decode()


def chain_of(*files):
    return [openssl("x509", "-in", file, "-outform", "DER") for file in files]


def p12(authority, name, *options):
    private = authority.new_key(name, *options)
    inputs = ("-inkey", private, "-in", authority.issue(openssl("pkey", "-in", private, "-pubout")))
    return openssl("pkcs12", "-export", *inputs, "-passout", "pass:x")


@pytest.mark.parametrize(
    "code",
    [
        CKR_KEY_FUNCTION_NOT_PERMITTED,
        CKR_ACTION_PROHIBITED,
        CKR_DATA_LEN_RANGE,
        CKR_USER_NOT_LOGGED_IN,
        CKR_VENDOR,
    ],
)
def test_a_lasting_refusal_is_an_answer_and_costs_no_login(home, code):
    home.device.fail("C_SignInit", code)
    home.device.fail("C_DestroyObject", code)
    with pytest.raises(jitsuin.Unsuitable, match="does not allow this key to sign"):
        home.client.sign("company", b"contract")
    with pytest.raises(jitsuin.Unsuitable, match="does not allow deleting this key"):
        home.client.delete_key("company")
    home.device.heal()
    assert [home.outcome() for _ in range(4)] == ["signed"] * 4
    assert (home.device.count("loads"), home.device.count("logins")) == (0, 0)


def test_a_vendors_passing_error_is_not_taken_for_a_refusal(home):
    home.device.fail("C_SignInit", CKR_VENDOR, times=1)
    assert (home.outcome(), home.device.count("faults")) == ("signed", 1)


@pytest.mark.parametrize(
    ("where", "code"),
    [
        ("C_DecryptInit", CKR_MECHANISM_INVALID),
        ("C_DecryptInit", CKR_KEY_FUNCTION_NOT_PERMITTED),
        ("C_DecryptInit", CKR_VENDOR),
        ("C_Decrypt", CKR_FUNCTION_FAILED),
    ],
)
def test_a_token_that_will_not_decrypt_is_found_out_before_the_fee_and_not_blamed_on_the_registrar(
    home, where, code
):
    home.device.fail(where, code)
    for attempt in (
        lambda: home.client.create_shinsei("company", shinsei.FIELDS, shinsei.CODE),
        lambda: home.client.fetch_certificate("company", 1),
    ):
        with pytest.raises(jitsuin.Unsuitable, match="did not decrypt a test message") as caught:
            attempt()
        assert caught.value.reason == "KEY_CANNOT_DECRYPT"
    assert (home.device.count("signatures"), home.device.count("loads")) == (0, 0)


def test_check_writes_nothing_and_its_trial_finds_what_the_list_hides(home):
    before = on_token(home)
    home.device.hide_mechanism(Mechanism.ECDSA)
    home.device.fail("C_DecryptInit", CKR_MECHANISM_INVALID)
    home.device.fail(NEW_CERTIFICATE, CKR_ACTION_PROHIBITED)
    said = home.daemon("check").stdout
    assert "Key types that it creates: rsa2048, rsa3072, rsa4096\n" in said
    assert "Decryption for the registrar: the token lists the mechanism" in said
    assert (home.device.count("changes"), home.device.count("logins")) == (0, 0)

    said = home.daemon("check", "--trial").stdout
    for line in ("Import of keys: yes", "Certificates: kept in the home", "Decryption for the registrar: no"):
        assert line in said
    assert sorted(on_token(home).splitlines()) == sorted(before.splitlines())
    assert list(home.path.glob("certificates/soft/*")) == []


def test_a_trial_names_the_key_that_it_could_not_remove(home):
    home.device.fail("C_DestroyObject", CKR_ACTION_PROHIBITED)
    said = home.daemon("check", "--trial", status=4).stdout
    home.device.heal()
    (left,) = [key.name for key in home.client.list_keys().keys if "trial" in key.name]
    assert f"The key {left} may be left" in said
    home.client.delete_key(left)


def test_issuers_are_stored_once_and_go_with_the_last_key(home, authority):
    before = on_token(home)
    for name in ("one", "two"):
        home.client.create_key(name, "p256")
        certificate = authority.certify(home, name)
    assert on_token(home).count("CN=Test Root") == 1
    home.client.delete_key("one")
    assert home.client.export_certificate("two") == chain_of(
        certificate, authority.intermediate, authority.root
    )
    home.client.delete_key("two")
    assert sorted(on_token(home).splitlines()) == sorted(before.splitlines())
    assert home.device.count("logins") == 0


def test_changes_that_a_module_shows_to_every_process_cost_no_login(faulty_home):
    home = faulty_home(workers=3).start().settle()
    home.device.reset_counts()
    for name in ("one", "two", "three"):
        home.client.create_key(name, "p256")
        home.client.self_sign(name, "CN=Namesake")
    home.client.delete_key("two")
    assert [home.outcome(name) for name in ("one", "two", "three")] == ["signed", "KEY_NOT_FOUND", "signed"]
    assert (home.device.count("loads"), home.device.count("logins")) == (0, 0)


def test_issuers_in_the_released_layout_are_read_shared_and_outlive_their_key(home, authority):
    old, key_id = authority.new_key("old"), b"\x77"
    public = openssl("pkey", "-in", old, "-pubout")
    spki, certificate = openssl("pkey", "-in", old, "-pubout", "-outform", "DER"), authority.issue(public)
    issuers_id = b"chain:" + sha256(spki + key_id).digest()[:14]
    for kind, path, label, object_id in (
        ("privkey", old, "old", key_id),
        ("cert", certificate, "old", key_id),
        ("cert", authority.intermediate, "old issuer 1", issuers_id),
        ("cert", authority.root, "old issuer 2", issuers_id),
    ):
        home.pkcs11_tool("--write-object", path, "--type", kind, "--label", label, "--id", object_id.hex())
    assert home.client.export_certificate("old") == chain_of(
        certificate, authority.intermediate, authority.root
    )
    home.client.create_key("new", "p256")
    certificate = authority.certify(home, "new")
    assert on_token(home).count("CN=Test Root") == 1
    home.client.delete_key("old")
    assert home.client.export_certificate("new") == chain_of(
        certificate, authority.intermediate, authority.root
    )
    home.client.delete_key("new")
    assert "Test Root" not in on_token(home)


def test_a_chain_outlives_the_key_of_its_own_ca(home, authority):
    export = (
        "pkcs12",
        "-export",
        "-inkey",
        authority.folder / "intermediate.key",
        "-in",
        authority.intermediate,
    )
    home.client.import_key("ca", openssl(*export, "-passout", "pass:x"), "x")
    home.client.create_key("issued", "p256")
    certificate = authority.certify(home, "issued")
    home.client.delete_key("ca")
    assert home.client.export_certificate("issued") == chain_of(
        certificate, authority.intermediate, authority.root
    )
    home.client.delete_key("issued")
    assert "Test Issuing CA" not in on_token(home)


def test_a_certificate_is_replaced_on_a_token_with_one_certificate_to_an_id(home, authority):
    home.device.refuse_shared_certificate_ids()
    home.client.create_key("carded", "p256")
    authority.certify(home, "carded")
    renewed = chain_of(authority.certify(home, "carded", days=100), authority.intermediate, authority.root)
    assert home.client.export_certificate("carded") == renewed
    assert home.pkcs11_tool("--read-object", "--type", "cert", "--label", "carded").stdout == renewed[0]
    assert list(home.path.glob("certificates/soft/*")) == []
    home.client.delete_key("carded")


@pytest.mark.parametrize("code", [CKR_ATTRIBUTE_VALUE_INVALID, CKR_USER_NOT_LOGGED_IN])
def test_certificates_that_the_token_refuses_are_kept_in_the_home(home, authority, code):
    home.device.fail(NEW_CERTIFICATE, code)
    home.device.fail(f"find.{ObjectClass.CERTIFICATE:d}", CKR_ATTRIBUTE_VALUE_INVALID)
    home.client.create_key("homed", "p256")
    certificate = authority.certify(home, "homed")
    assert home.client.export_certificate("homed") == chain_of(
        certificate, authority.intermediate, authority.root
    )
    home.require_valid(home.client.sign("homed", b"contract"), b"contract")
    assert home.client.get_key("homed").certificate_in_home
    assert len(list(home.path.glob("certificates/soft/*"))) == 1
    home.client.delete_key("homed")
    assert list(home.path.glob("certificates/soft/*")) == []


def test_the_setting_chooses_the_home_or_insists_on_the_token(faulty_home, authority):
    home = faulty_home(workers=1, token='certificates = "home"').start()
    assert home.outcome() == "signed"
    certificate = authority.certify(home, "company")
    assert home.device.count("changes") == 0

    home.stop().edit_settings('certificates = "home"', 'certificates = "token"').start()
    home.device.fail(NEW_CERTIFICATE, CKR_ATTRIBUTE_VALUE_INVALID)
    with pytest.raises(jitsuin.Unsuitable, match='set `certificates = "home"`'):
        authority.certify(home, "company")
    assert home.client.export_certificate("company")[:1] == chain_of(certificate)


@pytest.mark.parametrize("options", [(), ("-algorithm", "RSA")], ids=["ec", "rsa"])
def test_a_token_that_takes_no_plain_key_gets_it_wrapped(home, authority, options):
    home.device.fail(f"create.{ObjectClass.PRIVATE_KEY:d}", CKR_ATTRIBUTE_VALUE_INVALID)
    home.client.import_key("wrapped", p12(authority, "wrapped", *options), "x")
    assert home.device.count("faults") == 1
    home.require_valid(home.client.sign("wrapped", b"contract"), b"contract")
    home.client.delete_key("wrapped")
    assert "wrapped" not in on_token(home)


def test_a_token_that_takes_no_public_key_imports_what_it_can_describe(home, authority):
    home.device.fail(f"create.{ObjectClass.PUBLIC_KEY:d}", CKR_ATTRIBUTE_VALUE_INVALID)
    home.client.import_key("alone", p12(authority, "alone", "-algorithm", "RSA"), "x")
    assert home.outcome("alone") == "signed"
    with pytest.raises(jitsuin.Unsuitable, match="does not allow importing"):
        home.client.import_key("pointless", p12(authority, "pointless"), "x")
    assert "pointless" not in on_token(home)


def test_no_key_is_stored_that_the_token_has_no_mechanism_for(home, authority):
    home.device.hide_mechanism(Mechanism.ECDSA)
    with pytest.raises(jitsuin.Unsuitable, match="cannot sign with p256 keys"):
        home.client.import_key("useless", p12(authority, "useless"), "x")
    with pytest.raises(jitsuin.Unsuitable, match="It lists: rsa2048, rsa3072, rsa4096"):
        home.client.create_key("useless", "p384")
    assert home.device.count("changes") == 0


def test_a_padded_label_is_listed_under_a_name_that_is_found(home):
    for label, key_id in (("padded    ", "21"), ("twin ", "22"), ("twin  ", "23")):
        home.pkcs11_tool("--keypairgen", "--key-type", "EC:prime256v1", "--label", label, "--id", key_id)
    listed = {key.label for key in home.client.list_keys().keys}
    assert {"padded", "id:22", "id:23"} <= listed
    home.client.self_sign("padded", "CN=Sample Shoji")
    assert (home.outcome("padded"), home.outcome("twin")) == ("signed", "KEY_AMBIGUOUS")
    with pytest.raises(jitsuin.AlreadyExists):
        home.client.create_key("padded", "p256")


def test_a_fault_in_another_slot_does_not_hide_the_token(home):
    home.device.add_broken_slot()
    home.kill_workers()
    wait_until(lambda: home.device.count("logins") == 2)
    assert home.outcome() == "signed"


def test_a_slot_that_cannot_even_be_listed_is_named_as_a_possible_cause(faulty_home):
    home = faulty_home(workers=1)
    home.device.add_broken_slot()
    home.device.fail("C_GetSlotInfo", CKR_DEVICE_ERROR)
    assert "(DeviceError). The fault may lie in another slot" in home.daemon("check", status=4).stdout


def test_a_login_that_stands_already_serves_but_proves_no_callers_pin(faulty_home):
    home = faulty_home(workers=1)
    home.device.fail("C_Login.after", CKR_USER_ALREADY_LOGGED_IN)
    assert home.start().outcome() == "signed"
    home.client.lock("soft")
    home.device.fail("C_Login.after", CKR_USER_ALREADY_LOGGED_IN, times=1)
    assert home.outcome(pin="wrong-pin") == "PIN_INCORRECT"
    home.device.fail("C_Login.after", CKR_USER_ALREADY_LOGGED_IN, times=1)
    assert home.outcome(pin=home.pin) == "signed"


def test_a_missing_folder_of_softhsm_is_named(new_home):
    home = new_home()
    shutil.rmtree(home.path / "soft/tokens")
    assert "soft/tokens is missing. Restore it" in home.daemon("check", status=4).stdout
