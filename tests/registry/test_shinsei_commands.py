"""SHINSEI through a real agent on SoftHSM: the commands, the prompts and the library."""

import json
import re
import sys

import pexpect
import pytest

import jitsuin
from support.agent import SOFTHSM
from support.shinsei import CODE, CODE_CHANGE, FIELDS, file_bytes, request_bytes
from support.tools import ROOT, openssl, run

TYPED = FIELDS | {"corporate_address": " 港区1-2 ", "corporate_name_romaji": "ＭＩＨＯＮ"}
# pkcs11-tool cannot turn a usage off, and SoftHSM allows decryption unless told otherwise.
MAKE_SIGNING_KEY = f"""
import pkcs11
with pkcs11.lib({SOFTHSM!r}).get_token(token_label="soft").open(rw=True, user_pin=input()) as session:
    usage = pkcs11.MechanismFlag.SIGN | pkcs11.MechanismFlag.VERIFY
    session.generate_keypair(pkcs11.KeyType.RSA, 2048, label="signing", store=True, capabilities=usage)
"""


def toml(fields):
    return "".join(f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in fields.items())


@pytest.fixture
def create(agent, tmp_path):
    """Runs `shinsei create` in a folder with an application and a code file."""

    def command(*arguments, fields=TYPED, code=CODE, key="company", **options):
        (tmp_path / "code.txt").write_text(f"\ufeff{code}\r\n", encoding="utf-8")
        if fields:
            (tmp_path / "application.toml").write_text(toml(fields), encoding="cp932", newline="\r\n")
            arguments += ("--application", "application.toml")
        common = ("--key", key, "--secret-code-file", "code.txt", "-o", "usb")
        return agent.cli("shinsei", "create", *common, *arguments, cwd=tmp_path, **options)

    return command


@pytest.fixture(scope="module")
def good(agent):
    return agent.client.create_shinsei("company", FIELDS, CODE).shinsei


def test_the_file_is_the_expected_bytes_and_openssl_accepts_its_signature(agent, create, tmp_path):
    output = create()
    data, spki = (tmp_path / "usb/SHINSEI").read_bytes(), agent.client.get_key("company").public_key
    signature = data[-83 - 256 : -83]
    assert data == file_bytes(spki, signature)
    (tmp_path / "key").write_bytes(spki)
    (tmp_path / "signature").write_bytes(signature)
    verify = ("dgst", "-sha256", "-keyform", "DER", "-verify", "key", "-signature", "signature")
    assert b"Verified OK" in openssl(*verify, stdin=request_bytes(spki), cwd=tmp_path)
    for words in (FIELDS["corporate_address"], "converted", "USB stick", "secret code", "Back up", ".p12"):
        assert words in output.stdout
    assert output.stderr == ""


def test_the_agent_records_the_signature_but_no_secret_or_personal_detail(agent, good):
    with pytest.raises(jitsuin.BadInput):
        agent.client.create_shinsei("company", FIELDS | {"representative_name": "髙見花子"}, CODE)
    records = [record for record in agent.audit() if record["operation"] == "shinsei.create"]
    assert {record["outcome"] for record in records} == {"done", "refused"}
    kept = json.dumps([agent.audit(), agent.log()], ensure_ascii=False)
    assert not re.search(f"{CODE}|花子|髙|見本|MIHON", kept)


def test_options_give_the_same_file_and_override_an_application(create, tmp_path, good):
    create(*(f"--{name.replace('_', '-')}={value}" for name, value in TYPED.items()), fields=None)
    assert (tmp_path / "usb/SHINSEI").read_bytes() == good
    assert create("--months", "２７", "--force", "--json").json["application"] == FIELDS | {"months": 27}
    assert (tmp_path / "usb/SHINSEI").read_bytes().endswith(b"\x04\x0227")


def test_every_fault_is_listed_at_once_and_nothing_is_written(create, tmp_path):
    fields = FIELDS | {"corporate_name": "㈱" * 60, "representative_name": "髙見", "representative_title": 5}
    output = create(fields=fields | {"months": True, "month": 3}, code="Zq9 Zq9 Zq9", key="absent", status=2)
    assert output.stderr.count("corporate_name: ㈱") == 60
    assert "representative_name: 髙 (U+9AD9, character 1)" in output.stderr
    for words in ("Write 高", "title: It must be text", "'true'", "no key 'month'", "absent", "Character 4"):
        assert words in output.stderr
    assert len(output.stderr.splitlines()) == 1 + 60 + 6
    assert "Zq9" not in output.stderr
    assert not (tmp_path / "usb").exists()


def test_an_existing_file_is_kept_and_other_files_are_warned_of(agent, create, tmp_path):
    (tmp_path / "usb").mkdir()
    (tmp_path / "usb/SHINSEI").write_text("earlier")
    assert "--force" in create(status=2).stderr
    assert (tmp_path / "usb/SHINSEI").read_text() == "earlier"
    (tmp_path / "usb/code.txt").write_text(CODE)
    warnings = create("--force", "--secret-code-file", "usb/code.txt").stderr
    assert "other files: 'code.txt'" in warnings
    assert "Do not hand it over" in warnings


def test_a_dry_run_of_the_example_signs_and_writes_nothing(agent, create, tmp_path):
    before = len(agent.audit())
    reply = create(
        "--dry-run", "--json", "--application", ROOT / "examples/application.toml", fields=None
    ).json
    assert (reply["faults"], reply["warnings"], reply["application"]["months"]) == ([], [], 12)
    assert len(agent.audit()) == before
    assert not (tmp_path / "usb").exists()


def test_keys_that_could_never_get_a_certificate_are_refused(new_home):
    home = new_home().start().wait_for_workers()
    conf = {"SOFTHSM2_CONF": str(home.path / "soft/softhsm2.conf")}
    run(sys.executable, "-c", MAKE_SIGNING_KEY, stdin=home.pin.encode(), env=home.environment | conf)
    assert b"decrypt" not in home.pkcs11_tool("--list-objects", "--type", "privkey").stdout
    client = home.client
    client.create_key("curve", "p256")
    client.create_key("long", "rsa3072")
    for key, reason in {
        "signing": "KEY_CANNOT_DECRYPT",
        "curve": "KEY_NOT_RSA2048",
        "long": "KEY_NOT_RSA2048",
    }.items():
        with pytest.raises(jitsuin.Unsuitable) as raised:
            client.create_shinsei(key, FIELDS, CODE)
        assert (raised.value.reason, raised.value.field) == (reason, "key")
    with pytest.raises(jitsuin.NotFound):
        client.create_shinsei("absent", FIELDS, CODE)
    with pytest.raises(jitsuin.BadInput) as raised:
        client.create_shinsei("curve", FIELDS | {"months": 2}, "short")
    assert [fault.field for fault in raised.value.faults] == ["months", "key", "secret_code"]


def test_the_library_refuses_an_unknown_key_and_checks_single_fields(agent):
    with pytest.raises(jitsuin.BadInput, match="corporate_name_roman") as raised:
        agent.client.create_shinsei("company", FIELDS | {"corporate_name_roman": "A"}, CODE)
    assert raised.value.faults[0].suggestion == "corporate_name_romaji"
    reply = agent.client.check_application({"corporate_name": "ﾐﾎﾝ"}, fields=["corporate_name"])
    assert (reply.application.corporate_name, len(reply.conversions), len(reply.faults)) == ("ミホン", 3, 0)
    with pytest.raises(jitsuin.BadInput, match="no field 'name'"):
        agent.client.check_application({}, fields=["name"])


def converse(terminal, *turns):
    """Answer each prompt, and return the exit status and all that was shown."""
    shown = ""
    for prompt, answer in turns:
        terminal.expect(f"{prompt}[^\n]*: $")
        shown += terminal.before
        terminal.sendline(answer)
    terminal.expect(pexpect.EOF)
    terminal.close()
    return terminal.exitstatus, shown + terminal.before


def test_prompts_ask_again_until_each_answer_is_right(agent, tmp_path, good):
    status, shown = converse(
        agent.terminal(
            "shinsei", "create", "--key", "company", "--corporate-name", "見本商店", "-o", tmp_path
        ),
        ("Title", "支配人"),
        ("Representative", "髙見花子"),
        ("Representative", "高見花子"),
        ("Address", "港区1-2"),
        ("Title", "取締役"),
        ("Months", "2"),
        ("Months", "３"),
        ("Romanised company", "MIHON"),
        ("Romanised representative", "HANA"),
        ("what the register says", "y"),
        ("Secret code", "Zq9"),
        ("Repeat", "Zq9"),
        ("Secret code", CODE),
        ("Repeat", CODE),
    )
    assert (status, (tmp_path / "SHINSEI").read_bytes()) == (0, good)
    for words in ("Write 高", "（支配人を置いた営業所）", "no period of 2 months", "too short"):
        assert words in shown
    assert not re.search(f"{CODE}|Zq9", shown)


def test_text_that_is_not_confirmed_is_not_written(agent, tmp_path):
    given = (f"--{name.replace('_', '-')}={value}" for name, value in list(FIELDS.items())[:4])
    terminal = agent.terminal("shinsei", "create", "--key", "company", *given, "-o", tmp_path / "usb")
    status, _ = converse(
        terminal, ("Months", "3"), ("Romanised", ""), ("Romanised", ""), ("register says", "n")
    )
    assert (status, list(tmp_path.iterdir())) == (2, [])


def test_without_a_terminal_nothing_is_asked(agent, tmp_path):
    start = ("shinsei", "create", "--key", "company", "-o", tmp_path / "usb")
    assert agent.cli(*start, status=2).stderr.count("It is missing") == 5
    output = agent.cli(*start, "--application", ROOT / "examples/application.toml", status=2)
    assert "--secret-code-file" in output.stderr
    assert list(tmp_path.iterdir()) == []


def test_show_gives_the_keys_of_the_application_and_compares_a_code(agent, tmp_path, good):
    (tmp_path / "SHINSEI").write_bytes(good)
    reply = agent.cli("shinsei", "show", tmp_path / "SHINSEI", "--json").json
    assert reply.items() >= (FIELDS | {"pop_valid": True, "findings": []}).items()
    assert reply["key_fingerprint"] == agent.client.get_key("company").fingerprint
    compare = ("shinsei", "show", tmp_path, "--secret-code-file", "-")
    assert "matches" in agent.cli(*compare, stdin=CODE.encode()).stdout
    assert "DOES NOT MATCH" in agent.cli(*compare, stdin=CODE.upper().encode(), status=1).stdout


def test_show_fails_on_a_bad_signature_and_escapes_control_characters(agent, tmp_path, good):
    (tmp_path / "SHINSEI").write_bytes(good.replace(b"HANA", b"\x1b[2J"))
    shown = agent.cli("shinsei", "show", tmp_path / "SHINSEI", status=1).stdout
    assert "INVALID" in shown
    assert "U+001B" in shown
    assert "\x1b" not in shown
    (tmp_path / "SHINSEI").write_bytes(good[:-1])
    assert "not a SHINSEI" in agent.cli("shinsei", "show", tmp_path / "SHINSEI", status=2).stderr


def test_a_code_change_is_written_and_shown(agent, tmp_path):
    change = ("shinsei", "change-code", "--secret-code-file", "-", "-o", tmp_path / "usb")
    assert "never converted" in agent.cli(*change, stdin=f"{CODE} \n".encode(), status=2).stderr
    assert not (tmp_path / "usb").exists()
    agent.cli(*change, stdin=f"{CODE}\n".encode("utf-16"))
    assert (tmp_path / "usb/SHINSEI").read_bytes() == CODE_CHANGE
    assert "change of the secret code" in agent.cli("shinsei", "show", tmp_path / "usb/SHINSEI").stdout


def test_a_card_key_is_refused_without_the_card(new_home):
    home = new_home().configure('[tokens.card]\nkind = "mynumber"\nreader = "no such reader"').start()
    with pytest.raises(jitsuin.Unsuitable, match="My Number card") as raised:
        home.client.create_shinsei("card/sign", FIELDS, CODE)
    assert raised.value.reason == "KEY_ON_CARD"


@pytest.mark.parametrize("folder", ["usb/SHINSEI", "code.txt/usb"])
def test_a_folder_that_cannot_serve_is_refused_before_anything_is_shown_or_signed(create, tmp_path, folder):
    output = create("-o", folder, status=2)
    assert (output.stdout, output.stderr.count("\n")) == ("", 1)
    assert not (tmp_path / "usb").exists()


def test_a_lone_fault_is_printed_once(create):
    assert create("--months", "2", status=2).stderr.count("no period of 2 months") == 1


def test_an_error_counts_the_faults_that_it_has_no_room_for(agent):
    with pytest.raises(jitsuin.BadInput) as caught:
        agent.client.create_shinsei("company", FIELDS | {"corporate_name": "髙" * 100}, CODE)
    assert len(caught.value.faults) == 100 - caught.value.faults_omitted < 100
