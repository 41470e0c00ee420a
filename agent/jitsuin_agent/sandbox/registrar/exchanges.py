"""The registrar's side of retrieval and suspension (notice, parts 3 and 5), with their abnormal answers."""

import hmac
import secrets
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from cryptography.hazmat.primitives.asymmetric import rsa

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import RSA_SHA256, Hash
from jitsuin_agent.errors import BadInput, Refused
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.registrar import messages, readings
from jitsuin_agent.registry.registrar.channel import PAGE_TITLE
from jitsuin_agent.registry.registrar.envelope import Envelope
from jitsuin_agent.registry.registrar.messages import ACCEPTED, REJECTED, Body, Header, Message, only
from jitsuin_agent.registry.registrar.suspend import BY_HOLDER
from jitsuin_agent.sandbox.registrar import counter
from jitsuin_agent.sandbox.registrar.certificates import NAME
from jitsuin_agent.sandbox.registrar.faults import Fault, corrupt
from jitsuin_agent.sandbox.registrar.history import EventKind
from jitsuin_agent.sandbox.registrar.register import Entry, Register
from jitsuin_agent.sandbox.registrar.strict import MAX_NONCE_SIZE, exactly, is_algorithm, require
from jitsuin_agent.sandbox.reply import Reply

MAX_OPEN_TRANSACTIONS = 1000

# Part 3, 5 (1).
# not for translation
ERROR_PAGE = Reply(
    "text/html",
    (
        '<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 4.0//EN">\n<HTML lang="ja">\n'
        '<META HTTP-EQUIV="Content-Type" CONTENT="text/html; charset=SHIFT_JIS">\n'
        f"<TITLE> {PAGE_TITLE} </TITLE>\n<BODY>\n"
        "メッセージ内容に問題があるため、処理できませんでした。\n</BODY>\n</HTML>\n"
    ).encode("shift_jis"),
)


@dataclass(frozen=True)
class _Answer:
    body: bytes
    issuer: Certificate | None = None


class Exchanges:
    """Remembers the transactions that have started. Calls come one at a time, under the register's lock."""

    def __init__(self) -> None:
        self._expected: dict[Header, None] = {}

    def start(self, register: Register, request: Message, fault: Fault | None) -> Reply:
        try:
            _check_form(request)
            keys = request.info(Body.GENERAL_REQUEST, oids.START_REQUEST)
            offered = exactly(only(keys), len(messages.ALGORITHMS))
            accepted = all(map(is_algorithm, offered, messages.ALGORITHMS))
        except BadInput:
            return ERROR_PAGE
        if fault is Fault.ERROR_PAGE:
            return ERROR_PAGE
        nonce = secrets.token_bytes(16)
        if accepted and fault is not Fault.ALGORITHMS_REJECTED:
            if len(self._expected) >= MAX_OPEN_TRANSACTIONS:
                del self._expected[next(iter(self._expected))]
            self._expected[replace(request.header, recipient_nonce=nonce)] = None
            content = der.sequence(_status(ACCEPTED), messages.write_negotiation())
        else:
            content = der.sequence(_status(REJECTED))
        body = messages.write_info(Body.GENERAL_ANSWER, oids.START_RESPONSE, content)
        return _protect(register, request.header, nonce, _Answer(body), fault)

    def finish(self, register: Register, request: Message, fault: Fault | None, now: datetime) -> Reply:
        """The second message. Whatever its fate, the transaction is over."""
        in_order = request.header in self._expected and fault is not Fault.REFUSAL
        self._expected.pop(request.header, None)
        try:
            _check_form(request)
            require(fault is not Fault.ERROR_MESSAGE, tr("this fault was ordered"))
            if request.body.tag == der.context(Body.CERTIFICATE_REQUEST):
                answer = _retrieve(register, request, in_order, fault)
            else:
                answer = _suspend(register, request, in_order, now)
        except BadInput:
            answer = _Answer(der.explicit(Body.ERROR, der.sequence(_status(REJECTED))))
        return _protect(register, request.header, request.header.recipient_nonce or b"", answer, fault)


def _check_form(request: Message) -> None:
    header = request.header
    der.read_strict(request.raw)
    expected = der.sequence(replace(header, sender_key=None).write(), request.body.raw)
    require(request.raw == expected, tr("the message has fields that the notice does not list"))
    require(
        max(len(header.transaction), len(header.sender_nonce)) <= MAX_NONCE_SIZE, tr("a nonce is too long")
    )


def _retrieve(register: Register, request: Message, in_order: bool, fault: Fault | None) -> _Answer:
    # Part 3, 4 (4).
    certificate_request, proof = exactly(only(request.content(Body.CERTIFICATE_REQUEST)), 2)
    number, template = exactly(certificate_request, 2)
    serial, key_info = exactly(template, 2)
    algorithm, signature = exactly(proof, 2, der.context(1))
    require(
        number.integer() == 0 and is_algorithm(algorithm, identifiers.SHA256_WITH_RSA),
        tr("a fixed value differs"),
    )
    key = PublicKey(der.sequence(key_info.expect(der.context(6)).content))
    entry = register.entries.get(serial.integer(der.context_primitive(1)))

    def answer(*fields: bytes) -> bytes:
        response = der.sequence(der.integer(0), *fields)
        return der.explicit(Body.CERTIFICATE_ANSWER, der.sequence(der.sequence(response)))

    if not in_order or entry is None or entry.certificate.public_key != key:
        return _Answer(answer(_status(REJECTED)))
    require(
        key.verifies(signature.bits(), certificate_request.raw, RSA_SHA256), tr("the proof does not verify")
    )
    envelope = Envelope.seal(entry.certificate.raw, key)
    if fault is Fault.UNDECRYPTABLE:
        envelope = replace(envelope, encrypted_key=corrupt(envelope.encrypted_key))
    pair = der.sequence(der.explicit(1, envelope.write()))
    return _Answer(answer(_status(ACCEPTED), pair), register.issuer_of(entry).certificate)


def _suspend(register: Register, request: Message, in_order: bool, now: datetime) -> _Answer:
    # Part 5, 4 (4).
    template, reason, code, detail = exactly(request.info(Body.GENERAL_REQUEST, oids.SUSPENSION_REQUEST), 4)
    serial_field, issuer = exactly(template, 2)
    algorithm, encrypted = exactly(detail, 2)
    require(reason.raw == readings.SUSPENSION_REASON, tr("revocationReason is not 6"))
    require(is_algorithm(algorithm, identifiers.RSA_ENCRYPTION, der.context(3)), tr("keyAlg is not RSA"))
    serial = serial_field.integer(der.context_primitive(1))
    entry = register.entries.get(serial)

    well_addressed = issuer.expect(der.context(3)).inner().raw == NAME.raw and code.integer() == BY_HOLDER
    accepted = False
    if in_order and well_addressed and entry and _knows_code(register, entry, request, encrypted.bits()):
        with suppress(Refused):
            counter.record(entry, EventKind.SUSPEND, now)
            accepted = True
    identity = der.sequence(der.explicit(4, NAME.raw), der.integer(serial))
    content = der.sequence(_status(ACCEPTED if accepted else REJECTED), identity)
    return _Answer(messages.write_info(Body.GENERAL_ANSWER, oids.SUSPENSION_RESPONSE, content))


def _knows_code(register: Register, entry: Entry, request: Message, encrypted: bytes) -> bool:
    key = register.newest.private
    assert isinstance(key, rsa.RSAPrivateKey)
    try:
        secret = key.decrypt(encrypted, readings.KEY_TRANSPORT_PADDING)
    except ValueError:
        return False
    code, binding = secret[: -Hash.SHA1.size], secret[-Hash.SHA1.size :]
    return hmac.compare_digest(
        Hash.SHA256.of(code).value + binding, entry.secret_code_hash + Hash.SHA1.of(request.raw_header).value
    )


def _status(status: int) -> bytes:
    return der.sequence(der.integer(status))


def _protect(
    register: Register, request: Header, nonce: bytes, answer: _Answer, fault: Fault | None
) -> Reply:
    signer = register.signer(fault)
    echo = corrupt(request.sender_nonce) if fault is Fault.WRONG_NONCE else request.sender_nonce
    header = Header(request.transaction, nonce, echo, signer.certificate.public_key.identifier).write()
    protection = der.bit_string(signer.sign(der.sequence(header, answer.body), RSA_SHA256))
    # Part 3, 4 (5), note 11: the issuer, and the newest certificate if that is another.
    extra = dict.fromkeys(each.raw for each in (answer.issuer, signer.certificate) if each)
    message = der.sequence(
        header, answer.body, der.explicit(0, protection), der.explicit(1, der.sequence(*extra))
    )
    return Reply(messages.CONTENT_TYPE, message, cookie=f"practice={nonce.hex()}")
