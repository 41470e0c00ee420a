"""The start exchange, and the checks on every answer (notice, part 3, 4 (2) and (3); part 5 is the same)."""

import secrets
from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import Refused, Unavailable
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.registrar import messages
from jitsuin_agent.registry.registrar.channel import Channel, Registrar, reading_answer
from jitsuin_agent.registry.registrar.messages import Body, Header, Message
from jitsuin_agent.registry.registrar.trust import Trust, signature_invalid

NONCE_SIZE = 16


@dataclass(frozen=True)
class Transaction:
    """A start exchange that a trusted registrar has answered. One request may follow, under `header`."""

    channel: Channel
    trust: Trust
    signer: Certificate
    """Our own copy of the registrar's newest certificate, not the one that came with the answer."""
    header: Header
    now: datetime

    @classmethod
    async def start(cls, registrar: Registrar, now: datetime) -> "Transaction":
        channel = Channel(registrar.network, registrar.address())
        sent, answer = await _greet(channel)
        signer = _check(answer, sent, registrar.trust, now)
        with reading_answer():
            fields = answer.info(Body.GENERAL_ANSWER, oids.START_RESPONSE).fields()
            accepted = messages.read_status(fields.take()) == messages.ACCEPTED
            if not accepted or messages.ALGORITHMS not in messages.read_negotiation(fields.take()):
                raise Refused(
                    "REGISTRAR_ALGORITHMS_REJECTED",
                    tr(
                        "The registrar does not accept the notice's algorithms (Triple DES, RSA and SHA-256) "
                        "at the start of the exchange. "
                        "Its protocol may have changed: look for a newer jitsuin."
                    ),
                )
        # The second message repeats the first one's nonce.
        header = Header(sent.transaction, sent.sender_nonce, answer.header.sender_nonce)
        return cls(channel, registrar.trust.named_like(signer), signer, header, now)

    async def request(self, body: bytes) -> Message:
        """Send the second message. The answer is the registrar's own, and belongs to this transaction."""
        answer = await _exchange(self.channel, self.header, body)
        _check(answer, self.header, self.trust, self.now)
        return answer


async def offered_certificate(registrar: Registrar) -> Certificate:
    """The certificate under which whoever answers at the address signs. It may be anyone's."""
    _, answer = await _greet(Channel(registrar.network, registrar.address()))
    if signer := next(filter(answer.signed_by, answer.certificates), None):
        with reading_answer():
            signer.require_readable()
        return signer
    raise signature_invalid()


async def _greet(channel: Channel) -> tuple[Header, Message]:
    header = Header(secrets.token_bytes(NONCE_SIZE), secrets.token_bytes(NONCE_SIZE))
    body = messages.write_info(Body.GENERAL_REQUEST, oids.START_REQUEST, messages.write_negotiation())
    return header, await _exchange(channel, header, body)


async def _exchange(channel: Channel, header: Header, body: bytes) -> Message:
    data = await channel.post(der.sequence(header.write(), body), messages.CONTENT_TYPE)
    with reading_answer():
        return Message.read(data)


def _check(answer: Message, sent: Header, trust: Trust, now: datetime) -> Certificate:
    """The signature first, then that the answer is to this request, and only then what it says."""
    signer = trust.signer_of(answer.signed_by, answer.certificates, now)
    if answer.header.transaction != sent.transaction:
        raise mismatch(tr("transaction id"))
    if answer.header.recipient_nonce != sent.sender_nonce:
        raise mismatch(tr("nonce"))
    if sent.recipient_nonce is not None and answer.header.sender_nonce != sent.recipient_nonce:
        raise mismatch(tr("registrar's nonce"))
    if answer.body.tag == der.context(Body.ERROR):
        # Part 3, 5 (3) and part 5, 5 (3).
        raise Refused(
            "REGISTRAR_REQUEST_MALFORMED",
            tr(
                "The registrar answered with its error message: it found the request not in the notice's "
                "form, and did nothing. Try again; if it stays so, look for a newer jitsuin."
            ),
        )
    return signer


def mismatch(what: str) -> Unavailable:
    return Unavailable(
        "REGISTRAR_ANSWER_MISMATCH",
        tr(
            "The answer is the registrar's, but not to this request: the {what} differs, so it was not used. "
            "Something on the way may be repeating old answers. Try again.",
            what=what,
        ),
    )
