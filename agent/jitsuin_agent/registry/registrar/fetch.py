"""Collecting an issued certificate (notice, part 3). It changes nothing at the registrar."""

from datetime import datetime
from typing import Protocol

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import RSA_SHA256, SignatureAlgorithm
from jitsuin_agent.errors import Finding, Refused, Unavailable, Unsuitable
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.registry.registrar import messages
from jitsuin_agent.registry.registrar.channel import Registrar, reading_answer
from jitsuin_agent.registry.registrar.envelope import Envelope
from jitsuin_agent.registry.registrar.messages import Body, Message
from jitsuin_agent.registry.registrar.transaction import Transaction
from jitsuin_agent.registry.registrar.trust import untrusted_issuer
from jitsuin_agent.registry.shinsei import key_faults


class Subscriber(Protocol):
    """The key that a SHINSEI was made with."""

    public_key: PublicKey

    async def sign_own_request(self, message: bytes, algorithm: SignatureAlgorithm) -> bytes: ...

    async def decrypt(self, ciphertext: bytes) -> bytes | None:
        """RSA PKCS#1 v1.5. None if the ciphertext is bad in any way."""


async def fetch(
    registrar: Registrar, key: Subscriber, serial: int, now: datetime
) -> tuple[Certificate, Certificate]:
    """The certificate `serial` for `key`, and the trusted registrar certificate that issued it."""
    if faults := key_faults(key.public_key):
        raise unsuitable_key(faults[0])
    transaction = await Transaction.start(registrar, now)
    answer = await transaction.request(await _write_request(key, serial))
    with reading_answer():
        envelope = _read_answer(answer, serial)
    certificate = envelope.open(await key.decrypt(envelope.encrypted_key))

    if not certificate.public_key.same_as(key.public_key):
        raise _wrong(tr("is for another key"))
    if certificate.serial != serial:
        raise _wrong(tr("does not have the serial number {serial}", serial=serial))
    if issuer := transaction.trust.issuer_of(certificate):
        return certificate, issuer
    # Note 11: the issuer comes along, and may be older than the key that signed the answer.
    for offered in answer.certificates:
        if certificate.issued_by(offered):
            raise untrusted_issuer(offered)
    raise _wrong(tr("was not issued by a registrar in `trust` under [registry]"))


def unsuitable_key(fault: Finding) -> Unsuitable:
    """No SHINSEI is written for such a key, so the wrong one was probably named."""
    advice = tr("If a SHINSEI has been handed in already, name the key that it was made with.")
    return Unsuitable(fault.reason, tr("{cause} {advice}", cause=fault.message, advice=advice), field="key")


async def _write_request(key: Subscriber, serial: int) -> bytes:
    # Part 3, 4 (4).
    template = der.sequence(der.implicit(1, der.integer(serial)), der.implicit(6, key.public_key.spki))
    request = der.sequence(der.integer(0), template)
    signature = await key.sign_own_request(request, RSA_SHA256)
    proof = der.sequence(identifiers.write_signature(RSA_SHA256), der.bit_string(signature))
    return der.explicit(Body.CERTIFICATE_REQUEST, der.sequence(der.sequence(request, der.implicit(1, proof))))


def _read_answer(answer: Message, serial: int) -> Envelope:
    # Part 3, 4 (5) and 5 (4).
    fields = messages.only(messages.only(answer.content(Body.CERTIFICATE_ANSWER))).fields()
    if fields.take().integer() != 0:
        raise der.malformed(tr("certReqId is not 0"))
    if messages.read_status(fields.take()) == messages.REJECTED:
        raise Refused(
            "REGISTRAR_FETCH_REFUSED",
            tr(
                "The registrar will not send certificate {serial} for this key (status 2). "
                "Check the serial number against the registry office's slip, and that this is the key the "
                "SHINSEI was made with.",
                serial=serial,
            ),
        )
    return Envelope.read(fields.take().fields().take(der.context(1)).inner())


def _wrong(cause: str) -> Unavailable:
    return Unavailable(
        "REGISTRAR_CERTIFICATE_MISMATCH",
        tr(
            "The certificate that the registrar sent {cause}, so it was not stored. Ask the registry office.",
            cause=cause,
        ),
    )
