"""What was released keeps working: the names that programs use, and what users stored.

`stored-1` was made by the first release: a home with a throw-away key, and signatures by that key.
"""

import base64
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest

from jitsuin.v1 import report_pb2
from jitsuin_agent.tokens.pkcs11.latch import Latch
from released import interface
from support.agent import AgentHome

HERE = Path(__file__).parent
STORED = HERE / "stored-1"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = AgentHome(shutil.copytree(STORED / "home", tmp_path_factory.mktemp("released") / "home"))
    for path in (home.path, *home.path.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    yield home.start()
    home.stop()


def test_no_released_name_is_gone_or_changed():
    released = (HERE / "interface.txt").read_text().splitlines()
    assert sorted(set(released) - set(interface.lines())) == []


def test_the_key_keeps_its_certificate_and_signs_onto_the_same_audit_chain(home):
    certificate = base64.b64decode("".join((STORED / "company.pem").read_text().splitlines()[1:-1]))
    assert home.client.sign_challenge("company", bytes(32)).chain == [certificate]
    stored = (STORED / "home/audit.jsonl").read_text()
    assert (home.path / "audit.jsonl").read_text().startswith(stored)
    assert home.daemon("audit", "verify", "--json").json["records"] > len(stored.splitlines())


def test_a_rejected_pin_stays_latched(home):
    latch = Latch(home.path / "latches/soft.json")
    latch.load()
    assert (latch.holds("wrong-pin"), latch.holds(home.pin)) == (True, False)


@pytest.mark.parametrize(
    ("name", "signers"), [("order.xml.p7s", 1), ("order.signed.xml", 1), ("order.signed.pdf", 2)]
)
def test_signatures_stay_valid(home, name, signers):
    at = datetime(2027, 1, 1, tzinfo=UTC)
    report = home.client.verify(STORED / name, trust=[STORED / "company.pem"], at=at, offline=True)
    assert [signature.verdict for signature in report.signatures] == [report_pb2.VERDICT_VALID] * signers
