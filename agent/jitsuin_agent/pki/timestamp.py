"""Time-stamp tokens (RFC 3161, 2.4.2): reading one, and the checks that need no trust.

token = Token(raw)
imprint = token.matches(lambda hash_: hash_.of(stamped_bytes))
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.cms_integrity import DigestOf, Integrity, check_signer
from jitsuin_agent.pki.verdicts import Check, Problem, indeterminate, invalid

TST_INFO = "1.2.840.113549.1.9.16.1.4"
TIME_STAMPING = "1.3.6.1.5.5.7.3.8"
_MAX_ACCURACY_SECONDS = 86_400
_UNBOUND = invalid("TIMESTAMP_BINDING", tr("The token does not bind the TSA's certificate."))


class Token:
    """One token, kept as received. Reading raises `BadInput` with TIMESTAMP_MALFORMED."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        try:
            self.signed_data = cms.SignedData.read(raw)
            if self.signed_data.content_type != TST_INFO or len(self.signed_data.signers) != 1:
                raise der.malformed(tr("it is not a TSTInfo with one signer"))
            self._read_info(der.read(b"".join(self.signed_data.content_chunks())).fields())
        except BadInput as error:
            raise BadInput(
                "TIMESTAMP_MALFORMED", tr("The time-stamp cannot be read. {error}", error=error)
            ) from None
        self.signer = self.signed_data.signers[0]
        self._own_integrity: Integrity | None = None

    def _read_info(self, fields: der.Fields) -> None:
        if fields.take().integer() != 1:
            raise der.malformed(tr("its version is not 1"))
        self.policy = fields.take().oid()
        imprint = fields.take().fields()
        self.hash_oid = imprint.take().fields().take().oid()
        self.hash = Hash.from_oid(self.hash_oid)
        """The imprint's algorithm, or None if it is unknown."""
        self.imprint = imprint.take().octets()
        self.serial = fields.take().integer()
        self.time = fields.take(der.GENERALIZED_TIME).time()
        if not 1970 <= self.time.year < 9000:
            raise der.malformed(tr("its time is out of range"))
        accuracy = fields.optional(der.SEQUENCE)
        self.accuracy = _read_accuracy(accuracy.fields()) if accuracy else timedelta()
        fields.optional(der.BOOLEAN)
        nonce = fields.optional(der.INTEGER)
        self.nonce = nonce.integer() if nonce else None

    def matches(self, digest_of: DigestOf) -> Check:
        """Whether the imprint is of the data whose digest `digest_of` gives."""
        digest: Digest | None = digest_of(self.hash) if self.hash else None
        return Check.UNKNOWN if digest is None else Check.of(digest.value == self.imprint)

    def integrity(self, others: Iterable[Certificate] = ()) -> Integrity:
        """Check the TSA's signature. Its certificate is looked for in the token, and then in `others`."""
        if self._own_integrity is None:
            self._own_integrity = self._check(self.signed_data.certificates)
        if self._own_integrity.certificate is not None:
            return self._own_integrity
        return self._check(others)

    def _check(self, certificates: Iterable[Certificate]) -> Integrity:
        found = check_signer(self.signer, certificates, self.signed_data.content_digest, TST_INFO)
        if found.intact is Check.FAILED:
            broken = invalid(
                "TIMESTAMP_SIGNATURE_MISMATCH", tr("The time-stamp token was changed or forged.")
            )
            return replace(found, problems=(broken,))
        if found.certificate is None or found.intact is Check.UNKNOWN:
            return found
        # A binding that cannot be read is among the problems already.
        is_unbound = found.binding is Check.FAILED or (found.binding is Check.UNKNOWN and not found.problems)
        unbound = [_UNBOUND] if is_unbound else []
        return replace(found, problems=(*found.problems, *unbound, *_usage_problems(found.certificate)))


def _read_accuracy(fields: der.Fields) -> timedelta:
    tags = (der.INTEGER, der.context_primitive(0), der.context_primitive(1))
    seconds, millis, micros = (node.integer(tag) if (node := fields.optional(tag)) else 0 for tag in tags)
    if not all(0 <= part <= _MAX_ACCURACY_SECONDS for part in (seconds, millis, micros)):
        raise der.malformed(tr("its accuracy is out of range"))
    return timedelta(seconds=seconds, milliseconds=millis, microseconds=micros)


def _usage_problems(certificate: Certificate) -> list[Problem]:
    """RFC 3161, 2.3."""
    try:
        if certificate.extended_key_usage == (TIME_STAMPING,) and certificate.may_sign:
            return []
    except BadInput as error:
        return [
            indeterminate(
                "CERTIFICATE_MALFORMED", tr("The TSA's key usage cannot be read. {error}", error=error)
            )
        ]
    return [invalid("TIMESTAMP_KEY_USAGE", tr("The TSA's certificate is not one for time-stamping alone."))]
