"""The registrar's OCSP (notice, part 6): one certificate, a nonce, and perhaps a past time."""

from dataclasses import dataclass
from datetime import datetime

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.revocation import Revocation
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.registrar import readings
from jitsuin_agent.registry.registrar.conditions import last_question
from jitsuin_agent.registry.registrar.messages import only
from jitsuin_agent.sandbox.registrar.faults import Fault, corrupt
from jitsuin_agent.sandbox.registrar.history import status_at
from jitsuin_agent.sandbox.registrar.register import Register
from jitsuin_agent.sandbox.registrar.strict import MAX_NONCE_SIZE, exactly, is_algorithm, require
from jitsuin_agent.sandbox.revocation import MALFORMED_REQUEST, write_ocsp_response


@dataclass(frozen=True)
class _Question:
    cert_id: ocsp.CertId
    at: datetime | None
    nonce: bytes


def respond(register: Register, request: bytes, fault: Fault | None, now: datetime) -> bytes:
    try:
        require(fault is not Fault.MALFORMED_REQUEST, tr("this fault was ordered"))
        question = _read(request)
        status, revocation, code = _status(register, question, now)
    except BadInput:
        return MALFORMED_REQUEST
    extensions = [Extension(oids.OCSP_STATUS_CODE, readings.write_status_code(code))]
    if question.at:
        extensions.append(Extension(oids.CONFIRMATION_TIME, readings.write_confirmation_time(question.at)))
    answer = ocsp.Answer(question.cert_id, status, now, None, revocation, tuple(extensions))
    nonce = corrupt(question.nonce) if fault is Fault.WRONG_NONCE else question.nonce
    return write_ocsp_response(register.signer(fault), now, [answer], [ocsp.nonce_extension(nonce)])


def _read(request: bytes) -> _Question:
    # Part 6, 4 (2) allows much less than RFC 6960.
    requests, extensions = exactly(only(der.read_strict(request)), 2)
    fields = only(requests).fields()
    cert_id, past = fields.take(), fields.optional(der.context(0))
    fields.finish()
    require(is_algorithm(exactly(cert_id, 4)[0], Hash.SHA1.oid), tr("the CertID is not made with SHA-1"))
    nonce = der.read_strict(_only_extension(extensions.expect(der.context(2)), ocsp.NONCE)).octets()
    require(0 < len(nonce) <= MAX_NONCE_SIZE, tr("the nonce does not have 1 to 32 bytes"))
    at = readings.read_confirmation_time(_only_extension(past, oids.CONFIRMATION_TIME)) if past else None
    return _Question(ocsp.CertId.read(cert_id), at, nonce)


def _only_extension(tagged: der.Node, oid: str) -> bytes:
    extension = Extension.read(only(tagged.inner()))
    require(extension.oid == oid, tr("the extension is not {oid}", oid=oid))
    return extension.value


def _status(
    register: Register, question: _Question, now: datetime
) -> tuple[ocsp.Status, Revocation | None, int]:
    """With the OcspStatusCode, by notes 9 and 11 of part 6, 4 (3)."""
    entry, at = register.entries.get(question.cert_id.serial), question.at
    if (
        entry is None
        or question.cert_id != ocsp.CertId.of(entry.certificate, register.issuer_of(entry).certificate)
        or now > (last_question(entry.certificate.not_after) if at else entry.certificate.not_after)
    ):
        return ocsp.Status.UNKNOWN, None, 0
    if at:
        require(entry.certificate.valid_at(at) and at <= now, tr("the time is outside the range of note 4"))
    found = status_at(entry.events, at or now)
    if found is None:
        return ocsp.Status.GOOD, None, 0
    reason, code = found.condition.value
    return ocsp.Status.REVOKED, Revocation(found.since, reason), code
