"""What the CRLs and OCSP answers at hand say about a certificate, and whether that is recent enough."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache

from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW
from jitsuin_agent.pki.crl import ALL_REASONS, Crl, points
from jitsuin_agent.pki.extensions import find_time
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.revocation import Revocation
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.policy import Policy
from jitsuin_agent.pki.validation.times import Moment

Source = Crl | OcspResponse
_MAX_SHARED_SIZE = 64 << 10
_MAX_BASES = 4
"""Complete CRLs that one delta CRL is tried with."""


@dataclass(frozen=True, eq=False)
class Statement:
    """What one CRL or OCSP answer says about one certificate. Its signature has not been checked."""

    source: Source
    this_update: datetime
    next_update: datetime | None
    produced_at: datetime
    revocation: Revocation | None
    reasons: frozenset[int] = ALL_REASONS
    """The reasons for revocation that it covers. Several CRLs may share them out (RFC 5280, 6.3.3, d)."""
    base: Crl | None = None
    """The complete CRL that `source` updates, when that is a delta CRL."""

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source, self.base) if self.base else (self.source,)

    @property
    def stands_alone(self) -> bool:
        return self.base is None and self.reasons == ALL_REASONS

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
        crls = self._crls.get(certificate.issuer.comparable, [])
        for crl in crls:
            with suppress(BadInput):
                yield from _from_crl(crl, certificate, crls)

    def crls_for(self, certificate: Certificate) -> list[Crl]:
        """Every CRL that may be meant for `certificate`, whether or not it can be used."""
        names = {certificate.issuer.comparable}
        with suppress(BadInput):
            issuers = (name for point in points(certificate) for name in point.crl_issuers)
            names |= {name.comparable for name in issuers if isinstance(name, Name)}
        return [
            crl for name, crls in self._crls.items() for crl in crls if name in names or crl.scope.indirect
        ]

    def listings(self, certificate: Certificate, issuer: Certificate) -> Iterator[Revocation]:
        """Every word of a revocation of `certificate`, whoever signed it and whatever its scope."""
        for statement in self.about(certificate, issuer):
            if statement.revocation and not isinstance(statement.source, Crl):
                yield statement.revocation
        for crl in self.crls_for(certificate):
            try:
                entry = crl.find(certificate.serial)
            except BadInput:
                # An entry with this serial number's bytes cannot be read.
                entry = Revocation(certificate.not_before)
            if entry and not entry.is_removal:
                yield entry


@lru_cache(maxsize=256)
def _shared(kind: type[Source], raw: bytes) -> Source:
    return kind(raw)


def _from_crl(crl: Crl, certificate: Certificate, others: list[Crl]) -> Iterator[Statement]:
    """RFC 5280, 6.3.3, i to k."""
    if not (reasons := crl.reasons_covered(certificate)):
        return
    statement = Statement(crl, crl.this_update, crl.next_update, crl.this_update, None, reasons)
    entry = crl.find(certificate.serial)
    if entry and not entry.is_removal:
        yield replace(statement, revocation=entry)
    elif not _remembers(certificate, crl.this_update, crl.keeps_expired_since) or crl.unknown_entry_extension:
        return
    elif crl.base_number is None:
        yield statement
    else:
        for base in sorted(filter(crl.updates, others), key=lambda found: found.this_update)[-_MAX_BASES:]:
            if base.reasons_covered(certificate) and not base.unknown_entry_extension:
                earlier = None if entry else base.find(certificate.serial)
                yield replace(statement, revocation=earlier, base=base)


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
