"""From config.toml and a caller's options to the report that people and programs get."""

from dataclasses import replace

import pytest

from jitsuin.cli.output import as_dict
from jitsuin.cli.report import exit_status, print_report
from jitsuin.v1.report_pb2 import TrustOptions
from jitsuin_agent import settings
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.pki.validation.facts import StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check
from jitsuin_agent.service import validation
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.rights import LOCAL
from support.canned import canned, http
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
        return Agent(Home(tmp_path), settings.load(Home(tmp_path)))

    return configure


def test_calls_share_the_anchors_and_the_cache(pki, configured, tmp_path):
    agent, signature = configured(pki.settings(tmp_path)), signed(pki.signer())
    for _ in range(2):
        assert outcome(validation.validator(agent, TrustOptions(), LOCAL).validate([signature])) == ("valid",)
    assert len(pki.requests) == 2


def test_a_callers_options(pki, configured, tmp_path):
    agent, signature = configured(pki.settings(tmp_path)), signed(pki.signer())

    def verdict(**options):
        return outcome(validation.validator(agent, TrustOptions(**options), LOCAL).validate([signature]))[:2]

    assert verdict(anchors=[pki.new_ca("Other").certificate.raw]) == (
        "indeterminate",
        "CERTIFICATE_UNTRUSTED",
    )
    assert verdict(offline=True) == ("indeterminate", "REVOCATION_UNKNOWN")
    assert verdict(offline=True, waive_revocation=True) == ("valid",)
    assert verdict(offline=True, evidence=pki.current_crls().crls) == ("valid",)
    assert verdict(at={"seconds": 253402300799}) == ("indeterminate", "CERTIFICATE_EXPIRED")
    assert verdict(at={"seconds": -62135596800}) == ("indeterminate", "CERTIFICATE_NOT_YET_VALID")
    assert pki.requests == []
    for name, value in (("anchors", [b"x"]), ("evidence", [b"x"] * 1001), ("at", {"seconds": 1 << 60})):
        with pytest.raises(BadInput) as refusal:
            verdict(**{name: value})
        assert refusal.value.field == name


@pytest.mark.parametrize(
    ("fetch", "own", "local", "remote"),
    [
        ("", True, True, False),
        ('fetch = "any-anchor"', True, True, True),
        ('fetch = "own-anchors"', True, False, False),
        ('fetch = "never"', False, False, False),
    ],
)
def test_fetching_is_confined(pki, configured, tmp_path, fetch, own, local, remote):
    agent = configured(f"{pki.settings(tmp_path)}[revocation]\n{fetch}")
    client = replace(LOCAL)
    for ca, caller, allowed in (
        (pki.root, client, own),
        (pki.new_ca("The owner's"), LOCAL, local),
        (pki.new_ca("The client's"), client, remote),
    ):
        pki.requests.clear()
        validator = validation.validator(agent, TrustOptions(anchors=[ca.certificate.raw]), caller)
        problems = validator.validate([signed(pki.signer(ca=ca))]).signatures[0].problems
        assert bool(pki.requests) == allowed
        assert ["`fetch`" in problem.message for problem in problems] == ([] if allowed else [True])


def test_the_grace_period_and_intermediates_come_from_the_settings(pki, configured, tmp_path):
    text = f'{pki.settings(tmp_path)}intermediates = "ca.cer"\n[revocation]\ngrace_seconds = 3600'
    agent = configured(text, **{"ca.cer": pki.ca.certificate.raw})
    signature = stamped(signed(pki.signer(), data=ValidationData()), pki.tsa)
    problem = (
        validation.validator(agent, TrustOptions(), LOCAL).validate([signature]).signatures[0].problems[0]
    )
    assert (problem.retry_at - signature.timestamps[0].token.time).total_seconds() == 3600


@pytest.mark.parametrize(
    "login", [b"user:secret", b"\xef\xbb\xbfuser:secret\r\n \r\n", "user:secret\n".encode("utf-16")]
)
def test_the_tsa_gets_the_credentials_policy_and_hash(pki, configured, login):
    with canned(lambda head, body: http(pki.tsa.service.respond(body))) as server:
        text = f'[timestamp]\nurl = "{server.url}"\ncredentials_file = "login"\npolicy = "2.999.1"\nhash = "sha512"'
        agent = configured(text, login=login)
        extender = validation.extender(agent, TrustOptions(), LOCAL)
        assert extender.stamp(extender.hash.of(b"")).hash is Hash.SHA512
    assert "Authorization: Basic dXNlcjpzZWNyZXQ=" in server.requests[0][0]
    assert b"\x06\x03\x88\x37\x01" in server.requests[0][1]
    assert "user:secret" not in repr(agent.settings)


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
    report = pki.validator(offline=True).validate([stamped(signed(pki.signer(), level=level), pki.tsa, kind)])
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
