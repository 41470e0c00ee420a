"""What the CRLs and OCSP answers at hand say about a certificate, and whether that is recent enough."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.extensions import find_time
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.revocation import Revocation
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.times import Moment

Source = Crl | OcspResponse
_MAX_SHARED_SIZE = 64 << 10


@dataclass(frozen=True, eq=False)
class Statement:
    """What one CRL or OCSP answer says about one certificate. Its signature has not been checked."""

    source: Source
    this_update: datetime
    next_update: datetime | None
    produced_at: datetime
    revocation: Revocation | None

    def is_current(self, moment: Moment, policy: Policy) -> bool:
        """Whether nothing newer was due at `moment`. An archive's data is a little older than its stamp."""
        lifetime = self.next_update - self.this_update if self.next_update else policy.max_age
        return moment.time - self.this_update <= lifetime + (CLOCK_SKEW if moment.proven else timedelta())


def due_time(moment: Moment, policy: Policy) -> datetime:
    """The thisUpdate from which data shows whether a signer was revoked at `moment` (handbook III, 1.3.7)."""
    return moment.time.replace(microsecond=0) + policy.grace


class StatementPool:
    """Data that cannot be read is left out, as it can neither help nor harm."""

    def __init__(self, data: ValidationData) -> None:
        self.sources: dict[bytes, Source] = {}
        self._crls: dict[Hashable, list[Crl]] = defaultdict(list)
        self._responses: dict[int, list[OcspResponse]] = defaultdict(list)
        for kind, encodings in ((Crl, data.crls), (OcspResponse, data.ocsp_responses)):
            for raw in encodings:
                with suppress(AgentError):
                    self.add(_shared(kind, raw) if len(raw) <= _MAX_SHARED_SIZE else kind(raw))

    def add(self, source: Source) -> None:
        if source.raw in self.sources:
            return
        self.sources[source.raw] = source
        if isinstance(source, Crl):
            self._crls[source.issuer.comparable].append(source)
        else:
            for serial in {answer.cert_id.serial for answer in source.answers}:
                self._responses[serial].append(source)

    def about(self, certificate: Certificate, issuer: Certificate) -> Iterator[Statement]:
        for response in self._responses.get(certificate.serial, ()):
            with suppress(BadInput):
                yield from _from_response(response, certificate, issuer)
        for crl in self._crls.get(certificate.issuer.comparable, ()):
            with suppress(BadInput):
                yield from _from_crl(crl, certificate)


@lru_cache(maxsize=256)
def _shared(kind: type[Source], raw: bytes) -> Source:
    return kind(raw)


def _from_crl(crl: Crl, certificate: Certificate) -> Iterator[Statement]:
    if crl.covers(certificate):
        revocation = crl.find(certificate.serial)
        if revocation or (
            crl.is_complete and _remembers(certificate, crl.this_update, crl.keeps_expired_since)
        ):
            yield Statement(crl, crl.this_update, crl.next_update, crl.this_update, revocation)


def _from_response(
    response: OcspResponse, certificate: Certificate, issuer: Certificate
) -> Iterator[Statement]:
    answer = response.answer_for(certificate, issuer)
    if answer is None or answer.status is ocsp.Status.UNKNOWN:
        return
    extensions = (*response.extensions, *answer.extensions)
    understood = all(found.oid in (ocsp.NONCE, ocsp.ARCHIVE_CUTOFF) for found in extensions if found.critical)
    cutoff = find_time(answer.extensions, ocsp.ARCHIVE_CUTOFF)
    if answer.revocation or (understood and _remembers(certificate, answer.this_update, cutoff)):
        yield Statement(
            response, answer.this_update, answer.next_update, response.produced_at, answer.revocation
        )


def _remembers(certificate: Certificate, this_update: datetime, keeps_since: datetime | None) -> bool:
    """A CA may forget a revocation once the certificate expires, unless it says otherwise (RFC 5280, 3.3)."""
    return min(this_update, keeps_since or this_update) <= certificate.not_after
