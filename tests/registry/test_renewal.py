"""A certificate's last weeks and its successor, and what signing says of one that is not good."""

import os
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509

import jitsuin
from jitsuin_agent.registry.known_statuses import KnownStatus
from jitsuin_agent.registry.registrar.conditions import State
from support.agent import wait_until
from support.sandbox import sandbox
from support.shinsei import CODE, FIELDS
from support.tls import Served

pytestmark = pytest.mark.filterwarnings("ignore:The certificate of")


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    with sandbox(tmp_path_factory.mktemp("sandbox")) as running:
        yield running


@pytest.fixture
def served(new_home, practice, tmp_path):
    (tmp_path / "code").write_text(CODE)
    (tmp_path / "a").write_text("An order.")
    (tmp_path / "b").write_text("Another.")
    return Served(new_home().configure(practice.settings))


def certify(home, practice, key, days_ago=0, **fields):
    home.client.create_key(key)
    practice.time = datetime.now(UTC) - timedelta(days=days_ago)
    certificate = practice.hand_in(home.client.create_shinsei(key, FIELDS | fields, CODE).shinsei)
    practice.time = None
    home.client.fetch_certificate(key, str(certificate.serial))
    return certificate


def test_an_application_signs_throughout_a_renewal(served, practice, tmp_path):
    home = served.add("billing", 'seal = ["sign"]').add("fixed", '"soft/old" = ["sign"]').home
    home.configure('[aliases]\nseal = "soft/old"  # ours').start()
    old = certify(home, practice, "old", days_ago=70)
    for command in (("key", "list"), ("status",)):
        shown = home.cli(*command)
        assert "soft/old (seal)" in shown.stdout
        assert "見本商店 取締役 高見花子" in shown.stdout
        assert "expires in" in shown.stderr
    assert "expires in" in home.daemon("check").stdout
    in_japanese = home.daemon("check", env=home.environment | {"JITSUIN_LANG": "ja"}).stdout
    assert f"有効期限は {old.not_after:%Y-%m-%d} 23:59 JST で" in in_japanese
    assert home.cli("sign", "--key", "seal", "a", "b", cwd=tmp_path).stderr.count("expires in") == 1

    outcomes, done = [], threading.Event()

    def application():
        with served.connect("billing") as billing:
            while not done.wait(0.05):
                try:
                    outcomes.extend(
                        one.error or one.signature for one in billing.sign_many("seal", [b"x"] * 3)
                    )
                except jitsuin.Error as error:
                    outcomes.append(error)

    signing = threading.Thread(target=application)
    signing.start()
    try:
        wait_until(lambda: outcomes)
        renew = ("shinsei", "create", "--renew", "seal", "--secret-code-file", "code", "-o", "usb")
        assert "Make a new key" in home.cli(*renew, "--key", "old", cwd=tmp_path, status=2).stderr
        home.cli("key", "create", "new")
        assert (
            "見本商店"
            in home.cli(*renew, "--key", "new", "--representative-title", "代表取締役", cwd=tmp_path).stdout
        )
        applied = home.client.inspect_shinsei(tmp_path / "usb/SHINSEI")
        assert {name: getattr(applied, name) for name in FIELDS} == FIELDS | {
            "representative_title": "代表取締役"
        }
        assert "no certificate" in home.daemon("alias", "seal", "new", status=2).stderr
        new = practice.hand_in((tmp_path / "usb/SHINSEI").read_bytes())
        home.cli("registry", "fetch", "--key", "new", "--serial", new.serial)
        certify(home, practice, "other", corporate_name="別商店")
        assert "another company" in home.daemon("alias", "seal", "other", status=2).stderr
        assert "Client fixed" in home.daemon("alias", "seal", "new").stderr
        moved_at = len(outcomes)
        wait_until(lambda: len(outcomes) > moved_at + 6)
    finally:
        done.set()
        signing.join()

    assert [outcome for outcome in outcomes if not isinstance(outcome, bytes)] == []
    signers = [home.client.verify_or_raise(outcomes[n], b"x").signatures[0].signer for n in (0, -1)]
    assert [int(signer.serial_number) for signer in signers] == [old.serial, new.serial]
    (move,) = (record for record in home.audit() if record["operation"] == "alias.move")
    assert (move["target"], move["previous_key"], move["key"]) == ("seal", "soft/old", "soft/new")
    assert 'seal = "soft/new"  # ours' in (home.path / "config.toml").read_text()
    with served.connect("billing") as billing, pytest.raises(jitsuin.NotFound):
        billing.sign("soft/old", b"x")
    with served.connect("fixed") as fixed, pytest.raises(jitsuin.NotFound):
        fixed.sign("seal", b"x")
    assert (
        x509.load_der_x509_certificate(home.client.export_certificate("old")[0]).serial_number == old.serial
    )
    assert "expires in" in home.stop().daemon("check").stdout


def test_an_alias_takes_no_label_s_place_and_a_batch_outlives_its_move(served):
    home = served.add("billing", '"印" = ["sign"]').home
    home.configure('[aliases]\n"印" = "soft/one"').start()
    for key in ("one", "two"):
        home.client.create_key(key, "p256")
        home.client.self_sign(key, f"CN={key}")
    # The client waits at this pipe, so the batch cannot end before the alias has moved.
    reading, writing = os.pipe()
    with served.connect("billing") as billing, open(reading, "rb"):
        with open(writing, "wb") as pipe:
            batch = billing.sign_many("印", [*[b"x"] * 100, Path(f"/dev/fd/{reading}"), *[b"x"] * 10])
            next(batch)
            home.edit_settings('"soft/one"', '"soft/two"').reload()
            pipe.write(b"x")
        assert [signed.error for signed in batch] == [None] * 110
    operations = [record["operation"] for record in home.audit()]
    assert "sign" in operations[operations.index("alias.move") :]
    assert {record["key"] for record in home.audit() if record["operation"] == "sign"} == {"soft/one"}

    assert "never moves" in home.daemon("alias", "one", "two", status=2).stderr
    with pytest.raises(jitsuin.AlreadyExists):
        home.client.create_key("印")
    assert "alias" in home.cli("key", "delete", "印", "--yes", status=2).stderr
    home.daemon("alias", "second", "one")
    assert list(home.client.get_key("second").aliases) == ["second"]
    home.edit_settings("second =", 'gone = "soft/gone"\ntwo =').reload()
    with pytest.raises(jitsuin.BadInput, match="both an alias and the label"):
        home.client.sign("two", b"x")
    assert "soft/gone, which is missing" in home.daemon("check").stdout


def test_approvers_follow_an_alias_and_never_replace_a_key_s_own(served):
    served.add("billing", 'seal = ["sign"]').add("manager").add("director")
    home = served.home.configure(
        '[aliases]\nseal = "soft/one"\n[keys.seal]\napprovers = ["manager", "director"]\n'
        '[keys."soft/two"]\napprovers = ["director"]\n[keys."soft/three"]\napprovers = ["local"]'
    ).start()
    for key in ("one", "two", "three"):
        home.client.create_key(key, "p256")
        home.client.self_sign(key, f"CN={key}")

    def sign_approved_by(approver):
        with served.connect("billing") as billing, served.connect(approver) as other:
            approval = billing.request_approval("seal", b"x").id
            other.grant_approval(approval, b"x")
            billing.sign("seal", b"x", approval=approval)
        return home.audit()[-1]["key"]

    assert sign_approved_by("manager") == "soft/one"
    assert "nobody could approve" in home.daemon("alias", "seal", "three", status=2).stderr
    home.daemon("alias", "seal", "two")
    assert sign_approved_by("director") == "soft/two"
    with pytest.raises(jitsuin.Refused):
        sign_approved_by("manager")
    for name in ("seal", "one", "two"):
        with pytest.raises(jitsuin.Refused, match="approver"):
            home.client.sign(name, b"x")


def test_a_suspension_is_remembered_until_the_registrar_says_otherwise(served, practice, tmp_path):
    home = served.home.start()
    certificate = certify(home, practice, "company")
    sign, serial = ("sign", "--key", "company", "--force", tmp_path / "a"), str(certificate.serial)
    assert home.cli(*sign).stderr == ""
    home.client.suspend_certificate(serial, CODE)
    home.client.certificate_status(key="company", at=certificate.not_before)
    home.stop().start()
    for form in ((), ("--format", "xades", "--attached")):
        assert "is suspended" in home.cli(*sign, *form).stderr
    assert "is suspended" in home.cli("challenge", "--key", "company", "00" * 16).stderr
    assert "suspended (" in home.cli("key", "list").stdout

    home.configure("[revocation]\nrefuse_to_sign = true").reload()
    home.cli(*sign, status=5)
    assert home.audit()[-1]["reason"] == "CERTIFICATE_ON_HOLD"
    with pytest.raises(jitsuin.Refused):
        home.client.sign_challenge("company", bytes(16))
    home.client.create_csr("company", "CN=Sample")

    practice.record(certificate, "resume")
    home.client.certificate_status(serial_number=serial)
    assert home.cli(*sign).stderr == ""
    assert "good (" in home.cli("status").stdout
    practice.record(certificate, "discontinue")
    home.client.certificate_status(certificate.raw, source="crl")
    assert "is revoked" in home.cli(*sign, status=5).stderr

    home.client.certificate_status(practice.issue().raw)
    assert (home.path / "statuses.json").read_text().count("serial_number") == 1
    (home.stop().path / "statuses.json").write_text("{")
    assert "statuses.json cannot be read" in home.daemon("start", status=2).stderr


def test_verifying_uses_no_answer_cached_before_the_agent_heard_of_a_suspension(served, practice):
    home = served.home.start()
    ours, theirs = certify(home, practice, "ours"), certify(home, practice, "theirs")
    signatures = {key: home.client.sign(key, b"x") for key in ("ours", "theirs")}
    home.client.delete_key("theirs")

    def problems(key):
        (signature,) = home.client.verify(signatures[key], b"x").signatures
        return [problem.reason for problem in signature.problems]

    assert problems("ours") == problems("theirs") == []
    practice.record(theirs, "suspend")
    home.client.suspend_certificate(str(ours.serial), CODE)
    assert problems("ours") == ["CERTIFICATE_ON_HOLD"]
    assert problems("theirs") == [], "Nothing has told the agent yet, so it still uses its cache."
    home.client.certificate_status(serial_number=str(theirs.serial))
    assert problems("theirs") == ["CERTIFICATE_ON_HOLD"]


@pytest.mark.parametrize(
    ("known", "learnt", "seconds_later", "kept"),
    [
        (State.SUSPENDED, State.GOOD, -1, False),
        (State.SUSPENDED, State.GOOD, 1, True),
        (State.SUSPENDED, State.UNKNOWN, 1, False),
        (State.REVOKED, State.GOOD, 1, False),
        (State.GOOD, State.REVOKED, -1, True),
        (State.GOOD, State.UNKNOWN, 1, True),
    ],
)
def test_an_old_list_lifts_no_suspension_and_nothing_lifts_a_revocation(known, learnt, seconds_later, kept):
    now = datetime.now(UTC)
    news = KnownStatus(learnt, "", now + timedelta(seconds=seconds_later))
    assert news.supersedes(KnownStatus(known, "", now)) is kept
