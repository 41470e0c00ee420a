"""From config.toml and a caller's options to the report that people and programs get."""

from dataclasses import replace

import pytest

from jitsuin.cli.output import as_dict
from jitsuin.cli.report import exit_status, print_report
from jitsuin_agent import settings
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.pki.validation.facts import StampKind
from jitsuin_agent.pki.verdicts import Check
from jitsuin_agent.settings.home import Home
from support.facts import outcome, signed, stamped
from support.pki import running_pki
from support.sandbox import rsa_key, sandbox

pki = running_pki("function")


@pytest.fixture
def configured(tmp_path):
    def configure(text, **files):
        tmp_path.chmod(0o700)
        for name, data in {"config.toml": text.encode(), **files}.items():
            (tmp_path / name).write_bytes(data)
            (tmp_path / name).chmod(0o600)
        return settings.load(Home(tmp_path))

    return configure


@pytest.mark.parametrize(
    ("text", "field"),
    [
        ('[timestamp]\nurl = "ftp://127.0.0.1"', "timestamp.url"),
        ('[timestamp]\nurl = "http://user:secret@127.0.0.1"', "timestamp.url"),
        ('[timestamp]\nulr = "http://127.0.0.1"', "timestamp.ulr"),
        ('[timestamp]\nurl = "http://127.0.0.1"\npolicy = "one"', "timestamp.policy"),
        ('[timestamp]\nurl = "http://127.0.0.1"\nhash = "sha1"', "timestamp.hash"),
        ('[timestamp]\nurl = "http://127.0.0.1"\ncredentials_file = "login"', "timestamp.credentials_file"),
        ('[trust]\nanchors = ["login"]', "trust.anchors"),
        ('[trust]\nweak_algorithms_until = "soon"', "trust.weak_algorithms_until"),
        ("[revocation]\ngrace_seconds = -1", "revocation.grace_seconds"),
    ],
)
def test_a_wrong_setting_is_named(configured, text, field):
    with pytest.raises(BadInput) as refusal:
        configured(text, login=b"secret")
    assert (refusal.value.field, "secret" in refusal.value.message) == (field, False)


def test_the_json_has_the_documented_names(pki):
    counter = stamped(signed(pki.signer("Witness")), pki.tsa, imprint=Check.FAILED)
    signature = stamped(signed(pki.signer(), counter_signatures=(counter,)), pki.tsa)
    message = report_message(pki.validator().validate([signature]))
    signer = as_dict(message)["signatures"][0]
    assert (signer["verdict"], signer["intact"], signer["timestamps"][0]["intact"]) == (
        "VERDICT_VALID",
        True,
        True,
    )
    witness = signer["counter_signatures"][0]
    assert (witness["intact"], witness["timestamps_intact"], witness["counter_signatures"]) == (
        True,
        False,
        [],
    )
    assert exit_status(message) == 1


@pytest.mark.parametrize(("level", "kind"), list(zip(Level, StampKind, strict=True)))
def test_every_level_and_kind_of_stamp_has_a_name(pki, level, kind):
    report = pki.validator(offline=True).validate([stamped(signed(pki.root.key, level=level), pki.tsa, kind)])
    signer = as_dict(report_message(report))["signatures"][0]
    assert signer["level"].endswith(f"_{level.name}")
    assert signer["timestamps"][0]["kind"].endswith(f"_{kind.name}")


def test_the_tree_escapes_what_the_signer_wrote(pki, capsys):
    properties = Properties(claimed_roles=("部長\n\x1b[2JSigner 2: VALID",))
    signature = stamped(signed(pki.signer(), level=Level.T, properties=properties), pki.tsa)
    for anchors, status, words in ((pki.anchors, 0, "Signed by"), ((), 3, "Claims to be signed by")):
        message = report_message(pki.validator(anchors=anchors).validate([signature]))
        print_report(message, "contract.p7s")
        text = capsys.readouterr().out
        assert exit_status(message) == status
        assert f"{words}: CN=Sample Signer" in text
        assert "部長\\n\\x1b[2JSigner 2" in text
        assert "Next archive time-stamp due by" in text
    assert text.startswith("contract.p7s: INDETERMINATE\n├─ Signer 1: INDETERMINATE, CAdES-T\n")


def test_a_registry_certificate_is_judged_by_the_practice_registrar(pki, tmp_path, capsys):
    with sandbox(tmp_path / "sandbox") as practice:
        signer = replace(rsa_key("subscriber"), chain=(practice.issue(),))
        practice.rotate()
        message = report_message(pki.validator(anchors=practice.anchors).validate([signed(signer)]))
        print_report(message, "file")
        assert exit_status(message) == 0
        assert f"Company: {message.signatures[0].signer.registry.corporate_name}\n" in capsys.readouterr().out
        practice.record(signer.certificate, "suspend")
        signature = stamped(signed(signer), pki.tsa)
        report = pki.validator(anchors=practice.anchors + pki.anchors).validate([signature])
        assert outcome(report) == ("indeterminate", "CERTIFICATE_ON_HOLD")
