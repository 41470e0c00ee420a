"""OCSP messages (RFC 6960). Whom to believe is for the caller to decide.

request = Request((Question(CertId.of(certificate, issuer)),), (nonce_extension(nonce),))
reply = await network.post(url, request.write(), REQUEST_TYPE, max_size=MAX_SIZE)
response = OcspResponse(reply.body)
if response.signed_by(issuer) and response.nonce == nonce:
    answer = response.answer_for(certificate, issuer)
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput, Unavailable
from jitsuin_agent.pki import cms, identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.extensions import Extension, find_time, read_extensions, write_extensions
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import AUTHORITY_INFO_ACCESS, OCSP
from jitsuin_agent.pki.revocation import INVALIDITY_DATE, Reason, Revocation, Signed

MAX_SIZE = 1 << 20
MAX_CERTIFICATES = 32
REQUEST_TYPE = "application/ocsp-request"
RESPONSE_TYPE = "application/ocsp-response"

NONCE = f"{OCSP}.2"
NO_CHECK = f"{OCSP}.5"
ARCHIVE_CUTOFF = f"{OCSP}.6"
OCSP_SIGNING = "1.3.6.1.5.5.7.3.9"
_REFUSALS = {1: "malformedRequest", 2: "internalError", 3: "tryLater", 5: "sigRequired", 6: "unauthorized"}


@dataclass(frozen=True)
class CertId:
    hash: Hash
    issuer_name_hash: bytes
    issuer_key_hash: bytes
    serial: int

    @classmethod
    def of(cls, certificate: Certificate, issuer: Certificate, hash_: Hash = Hash.SHA1) -> "CertId":
        """SHA-1 is the one hash that every responder takes (RFC 5019), and here it only names a CA."""
        name, key = hash_.of(certificate.issuer.raw), hash_.of(issuer.public_key.bits)
        return cls(hash_, name.value, key.value, certificate.serial)

    @classmethod
    def read(cls, node: der.Node) -> "CertId":
        fields = node.fields()
        hash_ = identifiers.read_hash(fields.take())
        return cls(hash_, fields.take().octets(), fields.take().octets(), fields.take().integer())

    def write(self) -> bytes:
        return der.sequence(
            identifiers.write_hash(self.hash, with_null=True),
            der.octet_string(self.issuer_name_hash),
            der.octet_string(self.issuer_key_hash),
            der.integer(self.serial),
        )


@dataclass(frozen=True)
class Question:
    cert_id: CertId
    extensions: tuple[Extension, ...] = ()


@dataclass(frozen=True)
class Request:
    """An unsigned OCSPRequest."""

    questions: tuple[Question, ...]
    extensions: tuple[Extension, ...] = ()

    def write(self) -> bytes:
        questions = (
            der.sequence(q.cert_id.write(), write_extensions(0, q.extensions)) for q in self.questions
        )
        return der.sequence(der.sequence(der.sequence(*questions), write_extensions(2, self.extensions)))

    @classmethod
    def read(cls, raw: bytes) -> "Request":
        fields = der.read(raw, max_size=MAX_SIZE).fields().take().fields()
        fields.optional(der.context(0))
        fields.optional(der.context(1))
        questions = tuple(
            Question(CertId.read(parts.take()), read_extensions(parts.optional(der.context(0))))
            for parts in (member.fields() for member in fields.take().members())
        )
        return cls(questions, read_extensions(fields.optional(der.context(2))))


class Status(Enum):
    GOOD = "good"
    REVOKED = "revoked"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Answer:
    """A SingleResponse. `revocation` is given exactly when the status is REVOKED."""

    cert_id: CertId
    status: Status
    this_update: datetime
    next_update: datetime | None = None
    revocation: Revocation | None = None
    extensions: tuple[Extension, ...] = ()

    @classmethod
    def read(cls, node: der.Node) -> "Answer":
        fields = node.fields()
        cert_id = CertId.read(fields.take())
        state = fields.take(der.context_primitive(0), der.context(1), der.context_primitive(2))
        this_update, later = fields.take().time(), fields.optional(der.context(0))
        next_update = later.inner().time() if later else None
        extensions = read_extensions(fields.optional(der.context(1)))
        fields.finish()
        if state.tag != der.context(1):
            status = Status.GOOD if state.tag == der.context_primitive(0) else Status.UNKNOWN
            return cls(cert_id, status, this_update, next_update, None, extensions)
        info = state.fields(state.tag)
        time, code = info.take().time(), info.optional(der.context(0))
        reason = Reason.read(code.inner()) if code else None
        revocation = Revocation(time, reason, find_time(extensions, INVALIDITY_DATE))
        return cls(cert_id, Status.REVOKED, this_update, next_update, revocation, extensions)

    def write(self) -> bytes:
        if self.revocation:
            reason = self.revocation.reason
            code = b"" if reason is None else der.explicit(0, der.integer(reason, der.ENUMERATED))
            state = der.explicit(1, der.generalized_time(self.revocation.time), code)
        else:
            state = der.implicit(0 if self.status is Status.GOOD else 2, der.null())
        return der.sequence(
            self.cert_id.write(),
            state,
            der.generalized_time(self.this_update),
            der.explicit(0, der.generalized_time(self.next_update)) if self.next_update else b"",
            write_extensions(1, self.extensions),
        )


class OcspResponse(Signed):
    """An OCSPResponse or a bare BasicOCSPResponse, kept as received.

    Reading raises `BadInput` with OCSP_MALFORMED, or `Unavailable` with OCSP_REFUSED for an error status.
    """

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        try:
            outer = der.read(raw, max_size=MAX_SIZE).fields()
            status = outer.optional(der.ENUMERATED)
            self.basic = _unwrap(status, outer) if status else raw
            self.whole = raw if status else wrap(raw)
            self._read(der.read(self.basic).fields())
        except BadInput as error:
            raise BadInput(
                "OCSP_MALFORMED", tr("The OCSP answer cannot be read. {error}", error=error)
            ) from None

    def _read(self, basic: der.Fields) -> None:
        super().__init__(basic)
        wrapper = basic.optional(der.context(0))
        basic.finish()
        members = wrapper.inner().members()[:MAX_CERTIFICATES] if wrapper else ()
        self.certificates = tuple(cms.load_certificate(member.raw) for member in members)
        fields = self.tbs.fields()
        fields.optional(der.context(0))
        responder = fields.take(der.context(1), der.context(2))
        self.responder_id = responder.raw
        by_name = responder.tag == der.context(1)
        self.responder: Name | bytes = Name(responder.inner().raw) if by_name else responder.inner().octets()
        """The responder's name, or the SHA-1 hash of its key."""
        if isinstance(self.responder, Name):
            _ = self.responder.comparable
        self.produced_at = fields.take().time()
        self.answers = tuple(map(Answer.read, fields.take().members()))
        self.extensions = read_extensions(fields.optional(der.context(1)))
        fields.finish()

    @property
    def nonce(self) -> bytes | None:
        value = next((found.value for found in self.extensions if found.oid == NONCE), None)
        # Some responders leave out the OCTET STRING that RFC 8954 puts around the nonce.
        with suppress(BadInput):
            return None if value is None else der.read(value).octets()
        return value

    def names(self, certificate: Certificate) -> bool:
        """Whether the responder's identifier fits `certificate`."""
        try:
            if isinstance(self.responder, Name):
                return self.responder.matches(certificate.subject)
            return self.responder == certificate.public_key.identifier
        except BadInput:
            return False

    def answer_for(self, certificate: Certificate, issuer: Certificate) -> Answer | None:
        """The answer about `certificate`; the worst, should there be several."""
        fitting = [
            answer
            for answer in self.answers
            if answer.cert_id.serial == certificate.serial
            and answer.cert_id == CertId.of(certificate, issuer, answer.cert_id.hash)
        ]
        order = (Status.REVOKED, Status.UNKNOWN, Status.GOOD)
        return min(fitting, key=lambda answer: order.index(answer.status), default=None)


def wrap(basic: bytes) -> bytes:
    """The successful OCSPResponse around a BasicOCSPResponse."""
    body = der.sequence(der.oid(cms.OCSP_BASIC_FORMAT), der.octet_string(basic))
    return der.sequence(der.integer(0, der.ENUMERATED), der.explicit(0, body))


def nonce_extension(nonce: bytes) -> Extension:
    return Extension(NONCE, der.octet_string(nonce))


def responder_urls(certificate: Certificate) -> list[str]:
    """The OCSP addresses in a certificate (RFC 5280, 4.2.2.1)."""
    found = []
    with suppress(BadInput):
        extension = certificate.extension(AUTHORITY_INFO_ACCESS)
        for fields in (access.fields() for access in (extension.members() if extension else ())):
            if fields.take().oid() == OCSP and (url := fields.optional(der.context_primitive(6))):
                found.append(url.content.decode(errors="replace"))
    return found


def _unwrap(status: der.Node, fields: der.Fields) -> bytes:
    if code := status.integer(der.ENUMERATED):
        cause = _REFUSALS.get(code, tr("an unknown status"))
        raise Unavailable(
            "OCSP_REFUSED", tr("The OCSP responder answered {cause}. Try again later.", cause=cause)
        )
    body = fields.take(der.context(0)).inner().fields()
    if body.take().oid() != cms.OCSP_BASIC_FORMAT:
        raise der.malformed(tr("it is not a basic response"))
    return body.take().octets()
