"""Certificate revocation lists (RFC 5280, 5), and where a certificate says that they are.

crl = Crl(raw)
if crl.signed_by(issuer) and crl.reasons_covered(certificate):
    revocation = crl.find(certificate.serial)
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.extensions import find_extension, find_time, read_extensions
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import AUTHORITY_KEY_IDENTIFIER, CRL_DISTRIBUTION_POINTS, ISSUER_ALT_NAME
from jitsuin_agent.pki.revocation import INVALIDITY_DATE, REASON_CODE, Reason, Revocation, Signed

MAX_SIZE = 16 << 20

CRL_NUMBER = "2.5.29.20"
DELTA_CRL_INDICATOR = "2.5.29.27"
ISSUING_DISTRIBUTION_POINT = "2.5.29.28"
FRESHEST_CRL = "2.5.29.46"
EXPIRED_CERTS_ON_CRL = "2.5.29.60"
_UNDERSTOOD = {
    AUTHORITY_KEY_IDENTIFIER,
    CRL_NUMBER,
    DELTA_CRL_INDICATOR,
    EXPIRED_CERTS_ON_CRL,
    ISSUING_DISTRIBUTION_POINT,
    FRESHEST_CRL,
    ISSUER_ALT_NAME,
}
_UNDERSTOOD_IN_ENTRIES = {REASON_CODE, INVALIDITY_DATE, "2.5.29.23"}
_MARKED_CRITICAL = der.boolean(True) + bytes((der.OCTET_STRING,))

ALL_REASONS = frozenset(range(1, 9))
"""The bits of ReasonFlags (4.2.1.13)."""

Location = str | Name
"""A URL, or the name of a directory entry."""


@dataclass(frozen=True)
class Scope:
    """The issuingDistributionPoint (5.2.5). The default is every certificate of the issuer."""

    locations: tuple[Location, ...] | None = None
    only_users: bool = False
    only_cas: bool = False
    reasons: frozenset[int] = ALL_REASONS
    indirect: bool = False
    only_attribute_certificates: bool = False


@dataclass(frozen=True)
class Point:
    """One of a certificate's cRLDistributionPoints (4.2.1.13)."""

    locations: tuple[Location, ...]
    reasons: frozenset[int] = ALL_REASONS
    crl_issuers: tuple[Location, ...] = ()
    """Those who sign an indirect list in place of the certificate's issuer."""


class Crl(Signed):
    """One CRL or ARL, kept as received. Reading raises `BadInput` with CRL_MALFORMED."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        try:
            outer = der.read(raw, max_size=MAX_SIZE).fields()
            super().__init__(outer)
            outer.finish()
            self._read(self.tbs.fields())
        except BadInput as error:
            raise _malformed(error) from None
        self._found: dict[int, Revocation | None] = {}

    def _read(self, fields: der.Fields) -> None:
        fields.optional(der.INTEGER)
        fields.take(der.SEQUENCE)
        self.issuer = Name(fields.take(der.SEQUENCE).raw)
        _ = self.issuer.comparable  # A damaged name is refused here, not at its first use.
        self.this_update = fields.take().time()
        next_update = fields.optional(der.UTC_TIME, der.GENERALIZED_TIME)
        self.next_update = next_update.time() if next_update else None
        self._entries = fields.optional(der.SEQUENCE)
        self.extensions = read_extensions(fields.optional(der.context(0)))
        fields.finish()
        number = find_extension(self.extensions, CRL_NUMBER)
        self.number = number.integer() if number else None
        base = find_extension(self.extensions, DELTA_CRL_INDICATOR)
        self.base_number = base.integer() if base else None
        """Given exactly in a delta CRL."""
        self.keeps_expired_since = find_time(self.extensions, EXPIRED_CERTS_ON_CRL)
        scope = find_extension(self.extensions, ISSUING_DISTRIBUTION_POINT)
        self.scope = _read_scope(scope.fields(), self.issuer) if scope else Scope()

    @cached_property
    def unknown_extension(self) -> str:
        """A critical one, with which the list cannot be used at all (5.2)."""
        return next(
            (found.oid for found in self.extensions if found.critical and found.oid not in _UNDERSTOOD), ""
        )

    @cached_property
    def unknown_entry_extension(self) -> str:
        """A critical one, with which the list cannot show that any certificate is unrevoked (5.3)."""
        entries = self._entries
        if entries is None or self.raw.find(_MARKED_CRITICAL, entries.start, entries.end) < 0:
            return ""
        for entry in der.read(entries.raw).children:
            if _MARKED_CRITICAL in entry.raw and len(entry.children) > 2:
                for found in read_extensions(entry.children[2]):
                    if found.critical and found.oid not in _UNDERSTOOD_IN_ENTRIES:
                        return found.oid
        return ""

    def reasons_covered(self, certificate: Certificate) -> frozenset[int]:
        """The reasons for which the list speaks for `certificate` (6.3.3, b and d). An indirect list has none."""
        scope = self.scope
        if (
            not self.issuer.matches(certificate.issuer)
            or self.unknown_extension
            or scope.indirect
            or scope.only_attribute_certificates
            or (scope.only_users if certificate.is_ca else scope.only_cas)
        ):
            return frozenset()
        if scope.locations is None:
            return scope.reasons
        covered = (
            point.reasons
            for point in (*points(certificate), Point((certificate.issuer,)))
            if all(_same(name, self.issuer) for name in point.crl_issuers)
            and any(_same(a, b) for a in scope.locations for b in point.locations)
        )
        return scope.reasons & frozenset[int]().union(*covered)

    def is_complete_for(self, certificate: Certificate) -> bool:
        """Whether absence from this list alone means that `certificate` is not revoked."""
        usable = self.base_number is None and not self.unknown_entry_extension
        return usable and self.reasons_covered(certificate) == ALL_REASONS

    def updates(self, base: "Crl") -> bool:
        """Whether this is a delta CRL that can be laid over `base`, of the same issuer (5.2.4)."""
        if self.base_number is None or base.base_number is not None or None in (self.number, base.number):
            return False
        return self.scope == base.scope and self.base_number <= (base.number or 0) < (self.number or 0)

    def find(self, serial: int) -> Revocation | None:
        """The entry for `serial`, if there is one. In a delta CRL it may be one that lifts a hold."""
        if serial not in self._found:
            try:
                self._found[serial] = self._search(serial)
            except BadInput as error:
                raise _malformed(error) from None
        return self._found[serial]

    def _search(self, serial: int) -> Revocation | None:
        # However a number is padded, its entry holds these bytes, so most lookups open no entry at all.
        digits = der.read(der.integer(serial)).content.lstrip(b"\0")
        if self._entries is None or self.raw.find(digits, self._entries.start, self._entries.end) < 0:
            return None
        found = None
        for entry in der.read(self._entries.raw).children:
            if digits in entry.raw and (fields := entry.fields()).take().integer() == serial:
                time, extensions = fields.take().time(), read_extensions(fields.optional())
                code = find_extension(extensions, REASON_CODE)
                reason = Reason.read(code) if code else None
                found = Revocation(time, reason, find_time(extensions, INVALIDITY_DATE))
                if not found.is_removal:
                    break
        return found


def points(certificate: Certificate) -> list[Point]:
    found = []
    with suppress(BadInput):
        extension = certificate.extension(CRL_DISTRIBUTION_POINTS)
        for fields in (point.fields() for point in (extension.members() if extension else ())):
            name, reasons = fields.optional(der.context(0)), _read_reasons(fields, 1)
            issuers = fields.optional(der.context(2))
            locations = _read_locations(name.inner(), certificate.issuer) if name else ()
            found.append(Point(locations, reasons, _read_names(issuers.children if issuers else ())))
    return found


def distribution_points(certificate: Certificate) -> list[Location]:
    """Where the certificate's CRLs are published."""
    return [location for point in points(certificate) for location in point.locations]


def _read_locations(node: der.Node, issuer: Name) -> tuple[Location, ...]:
    if node.tag == der.context(1):
        return (Name(der.sequence(der.read(issuer.raw).content, der.tlv(der.SET, node.content))),)
    return _read_names(node.members(der.context(0)))


def _read_names(names: tuple[der.Node, ...]) -> tuple[Location, ...]:
    found: list[Location] = []
    for name in names:
        if name.tag == der.context_primitive(6):
            found.append(name.content.decode(errors="replace"))
        elif name.tag == der.context(4):
            found.append(Name(name.inner().raw))
    return tuple(found)


def _read_reasons(fields: der.Fields, number: int) -> frozenset[int]:
    node = fields.optional(der.context_primitive(number))
    return ALL_REASONS & node.flags(node.tag) if node else ALL_REASONS


def _read_scope(fields: der.Fields, issuer: Name) -> Scope:
    def flag(number: int) -> bool:
        node = fields.optional(der.context_primitive(number))
        return node is not None and node.boolean(node.tag)

    name = fields.optional(der.context(0))
    locations = _read_locations(name.inner(), issuer) if name else None
    scope = Scope(locations, flag(1), flag(2), _read_reasons(fields, 3), flag(4), flag(5))
    fields.finish()
    return scope


def _same(first: Location, second: Location) -> bool:
    return first.matches(second) if isinstance(first, Name) and isinstance(second, Name) else first == second


def _malformed(error: BadInput) -> BadInput:
    return BadInput("CRL_MALFORMED", tr("The CRL cannot be read. {error}", error=error))
