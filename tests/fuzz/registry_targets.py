"""Applications, proofs of possession, and the registrar's messages on both sides."""

import asyncio
from functools import cache
from unittest.mock import patch

from fuzz.harness import NOW, Answering, each, scratch, target, text
from jitsuin.v1 import shinsei_pb2
from jitsuin_agent import der
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.pki import ocsp
from jitsuin_agent.registry import shinsei
from jitsuin_agent.registry.crmf import check_cert_request
from jitsuin_agent.registry.registrar import status
from jitsuin_agent.registry.registrar.channel import Registrar
from jitsuin_agent.registry.registrar.fetch import fetch
from jitsuin_agent.registry.registrar.report import Source
from jitsuin_agent.registry.registrar.serial import parse_serial
from jitsuin_agent.registry.registrar.suspend import Suspension
from jitsuin_agent.registry.registrar.trust import Trust
from jitsuin_agent.sandbox.folder import Folder
from jitsuin_agent.sandbox.registrar import counter, register
from jitsuin_agent.sandbox.registrar.service import PracticeRegistrar
from support.sandbox import Subscriber, application, rsa_key
from support.shinsei import CODE, CODE_CHANGE, FIELDS, request_bytes


@target(lambda: [request_bytes(rsa_key("subscriber").public_key.spki)])
def cert_request(data):
    check_cert_request(data, rsa_key("subscriber").public_key)


@target(lambda: [application(rsa_key("subscriber")), CODE_CHANGE], weight=2)
def shinsei_file(data):
    file = shinsei.read(data)
    shinsei_pb2.InspectShinseiResponse(
        findings=findings([*file.departures, *file.warnings]),
        key_description=file.public_key.description if file.public_key else "",
        **(vars(file.application) if file.application else {}),
    )


@target(
    lambda: ["\n".join(map(str, FIELDS.values())).encode(), "㈱ﾊﾟﾝ\n1-2\n髙﨑\n長\n３\né\na".encode()],
    weight=2,
)
def application_text(data):
    """One field on each line."""
    checked = shinsei.check(
        shinsei.Draft(**dict(zip(FIELDS, text(data).split("\n") + [""] * 7, strict=False)))
    )
    shinsei_pb2.Application(**vars(checked.application))
    findings([*checked.conversions, *checked.warnings, *checked.faults])


@target(lambda: [b"1234567", "０Ｘ１２ Ｄ６".encode(), CODE.encode()])
def serial_and_secret_code(data):
    findings(shinsei.secret_code_faults(text(data)))
    each(lambda: parse_serial(text(data)), lambda: shinsei.SecretCode.parse(text(data)))


@cache
def _office():
    """The practice registrar, its certificate and one that it issued."""
    folder = Folder.open(scratch() / "sandbox", 1)
    with register.opened(folder, NOW) as opened:
        issued = counter.hand_in(opened, application(rsa_key("subscriber")), NOW)
        return PracticeRegistrar(folder), opened.newest.certificate, issued


def _serve(url, request):
    if not request:
        return _office()[0].revocation_list(url[url.index("/", 8) :], NOW).body
    first = der.read(request).children[0].children[0]
    content_type = "application/pkixcmp" if first.tag == der.INTEGER else ocsp.REQUEST_TYPE
    return _office()[0].post(content_type, request, NOW).body


async def _suspend(registrar):
    await (await Suspension.prepare(registrar, _office()[2].serial, CODE.encode(), NOW)).send()


_ERRANDS = (
    lambda registrar: status.of_certificate(registrar, _office()[2], NOW, source=Source.LIST),
    lambda registrar: status.of_certificate(registrar, _office()[2], NOW, at=NOW),
    lambda registrar: fetch(registrar, Subscriber(), _office()[2].serial, NOW),
    _suspend,
)


def _run(errand, answer):
    """With nonces that are the same each time, so that recorded messages fit."""
    with patch("secrets.token_bytes", bytes):
        asyncio.run(errand(Registrar("http://registrar.example", Trust((_office()[1],)), Answering(answer))))


@cache
def _recordings():
    """The requests and answers of each errand."""
    recordings = []

    def record(url, request):
        recordings[-1].append((request, _serve(url, request)))
        return recordings[-1][-1][1]

    for errand in _ERRANDS:
        recordings.append([])
        _run(errand, record)
    return recordings


def _answers():
    return [
        der.sequence(der.integer(number), *(answer for _, answer in recording))
        for number, recording in enumerate(_recordings())
    ]


@target(_answers, weight=4)
def registrar_answers(data):
    """The number of an errand, and then the answers that it gets."""
    fields = der.read(data).fields()
    _run(_ERRANDS[fields.take().integer() % len(_ERRANDS)], lambda *_: fields.take().raw)


@target(lambda: [request for recording in _recordings() for request, _ in recording if request], weight=2)
def registrar_request(data):
    service = _office()[0]
    with patch("secrets.token_bytes", bytes):
        service.post("application/pkixcmp", _recordings()[2][0][0], NOW)
        service.post("application/pkixcmp", data, NOW)
        service.post(ocsp.REQUEST_TYPE, data, NOW)
