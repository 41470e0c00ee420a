"""The card's bytes, the agent's own files, and what the client reads."""

import io
import json
import re
from contextlib import suppress

import click
from lxml import etree

import jitsuin
from fuzz.harness import NOW, each, pki, saved, scratch, target
from jitsuin._disk.text import read_pin
from jitsuin._folders.walking import Walk
from jitsuin._options.application import Draft
from jitsuin.cli.times import parse_time
from jitsuin.v1 import verification_pb2
from jitsuin_agent import der, settings
from jitsuin_agent.audit.file import AuditFile
from jitsuin_agent.audit.records import Event, Link, Outcome, head_path, seal
from jitsuin_agent.audit.verify import verify
from jitsuin_agent.documents.messages.value_limit import has_too_many_values
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.service.broker.signed_info import is_signed_info
from jitsuin_agent.settings.home import Home
from jitsuin_agent.tokens.card.application import Application
from jitsuin_agent.tokens.card.facts import Role
from jitsuin_agent.tokens.pkcs11.latch import Latch
from support import xml_judges
from support.card import AUTHENTICATION_PIN, credentials, new_card
from support.records import write_zip
from support.shinsei import FIELDS
from support.tools import ROOT


def _use_card(transmit):
    card = Application(transmit)
    each(
        card.select,
        card.kind,
        lambda: card.tries(Role.AUTH),
        lambda: card.verify(Role.AUTH, AUTHENTICATION_PIN),
        lambda: card.certificates(Role.AUTH),
        lambda: card.confirm(credentials().authentication.certificate),
        lambda: card.sign(Role.AUTH, b"digest"),
        lambda: card.change_pin(Role.AUTH, "9876"),
        card.log_out,
    )


def _conversation(side):
    """The commands (0) or the answers (1), as a SEQUENCE OF OCTET STRING."""
    card, exchanges = new_card(staged_answers=True), []

    def transmit(command):
        exchanges.append((command, card.transmit(command)))
        return exchanges[-1][1]

    _use_card(transmit)
    return [der.sequence(*(der.octet_string(exchange[side]) for exchange in exchanges))]


@target(lambda: _conversation(1))
def card_answers(data):
    answers = der.read(data).fields()
    # A reader always gives a status word.
    _use_card(lambda _: answers.take().content.rjust(2))


@target(lambda: _conversation(0))
def card_commands(data):
    card = new_card(staged_answers=True)
    for command in der.read(data).members():
        assert card.transmit(command.content)[-2] >> 4 in (6, 9)


def _settings():
    tables = [re.sub(r"(?m)^# ?(\[.*\]$|\w+ = )", r"\1", example) for example in settings.examples()]
    return [re.sub(r"(?m)^#.*\n", "", table).encode() for table in tables]


@target(_settings, weight=2)
def settings_file(data):
    saved("config.toml", data).chmod(0o600)
    settings.load(Home(scratch()))


def _audit_lines():
    first, link = seal(Event("local", "sign", Outcome.DONE, key="soft/company"), Link(), NOW)
    second, link = seal(Event("local", "unlock", Outcome.REFUSED), link, NOW)
    return [link.as_head() + b"|" + first + second]


@target(_audit_lines)
def audit_log(data):
    """The head file, a bar, and the log. It is verified, and then continued as at the agent's start."""
    head, _, lines = data.partition(b"|")
    log = saved("audit.jsonl", lines)
    head_path(log).write_bytes(head)
    each(lambda: verify(log))
    file = AuditFile(log)
    try:
        file.append([Event("local", "sign", Outcome.DONE)], 1 << 40)
    finally:
        file.close()


@target(lambda: [b'{"format": 1, "salt": "00ff", "rejected": ["ab"], "unanswered": 1}'])
def latch(data):
    Latch(saved("latch.json", data)).load()


@target(lambda: [verification_pb2.VerifyRequest(start={"trust": {"anchors": [b"a"]}}).SerializeToString()])
def request_values(data):
    # Only messages longer than the limit are counted.
    has_too_many_values(data, verification_pb2.VerifyRequest.DESCRIPTOR, 6)


def _signed_infos():
    return [
        re.search(rb"<SignedInfo>.*</SignedInfo>", xml_judges.sign(pki(), level=Level.PLAIN))[0].replace(
            b">", b' xmlns="http://www.w3.org/2000/09/xmldsig#">', 1
        )
    ]


@target(_signed_infos)
def signed_info(data):
    assert not is_signed_info(data) or etree.QName(etree.fromstring(data)).localname == "SignedInfo"


def _application_files():
    example = (ROOT / "examples/application.toml").read_text()
    return [example.encode(), example.encode("utf-16"), example.encode("cp932"), json.dumps(FIELDS).encode()]


@target(_application_files)
def client_file(data):
    path = saved("application", data)
    for read in (Draft.of, read_pin):
        with suppress(jitsuin.BadInput):
            read(path)


@target(lambda: [b"2027-04-01T09:00:00.5+09:00", "２０２７年4月1日 9:00 JST".encode(), b"0001-01-01"])
def client_time(data):
    with suppress(click.BadParameter):
        parse_time(data.decode(errors="surrogateescape"))


def _zips():
    inner = write_zip(io.BytesIO(), {"a.p7s": "0"}).getvalue()
    return [write_zip(io.BytesIO(), {"表/a.xml": "<SignedInfo/>", "b.zip": inner}, shift_jis=True).getvalue()]


@target(_zips, "egov/*.zip")
def zip_file(data):
    """A fault of the zip is a result of the walk, and is never raised."""
    list(Walk([saved("a.zip", data)]))
