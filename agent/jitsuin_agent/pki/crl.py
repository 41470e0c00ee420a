"""Certificate revocation lists (RFC 5280, 5), and where a certificate says that they are.

crl = Crl(raw)
if crl.signed_by(issuer) and crl.covers(certificate):
    revocation = crl.find(certificate.serial)
"""

from contextlib import suppress
from dataclasses import dataclass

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
EXPIRED_CERTS_ON_CRL = "2.5.29.60"
_UNDERSTOOD = {
    AUTHORITY_KEY_IDENTIFIER,
    CRL_NUMBER,
    DELTA_CRL_INDICATOR,
    EXPIRED_CERTS_ON_CRL,
    ISSUING_DISTRIBUTION_POINT,
    ISSUER_ALT_NAME,
}

Location = str | Name
"""A URL, or the name of a directory entry."""


@dataclass(frozen=True)
class Scope:
    """The issuingDistributionPoint (5.2.5). The default is every certificate of the issuer."""

    locations: tuple[Location, ...] | None = None
    only_users: bool = False
    only_cas: bool = False
    only_some_reasons: bool = False
    indirect: bool = False
    only_attribute_certificates: bool = False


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
        self.keeps_expired_since = find_time(self.extensions, EXPIRED_CERTS_ON_CRL)
        scope = find_extension(self.extensions, ISSUING_DISTRIBUTION_POINT)
        self.scope = _read_scope(scope.fields(), self.issuer) if scope else Scope()

    @property
    def is_complete(self) -> bool:
        """Whether absence from the list means "not revoked". In a delta or a list by reason it does not."""
        delta = any(found.oid == DELTA_CRL_INDICATOR for found in self.extensions)
        return not delta and not self.scope.only_some_reasons

    def covers(self, certificate: Certificate) -> bool:
        """Whether the list speaks for `certificate` (6.3.3, b). Indirect lists are never used."""
        scope = self.scope
        if (
            not self.issuer.matches(certificate.issuer)
            or any(found.critical and found.oid not in _UNDERSTOOD for found in self.extensions)
            or scope.indirect
            or scope.only_attribute_certificates
            or (scope.only_users if certificate.is_ca else scope.only_cas)
        ):
            return False
        if scope.locations is None:
            return True
        named = (*distribution_points(certificate), certificate.issuer)
        return any(_same(a, b) for a in scope.locations for b in named)

    def find(self, serial: int) -> Revocation | None:
        """The entry for `serial`, if there is one."""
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
        for entry in der.read(self._entries.raw).children:
            if digits in entry.raw and (fields := entry.fields()).take().integer() == serial:
                time, extensions = fields.take().time(), read_extensions(fields.optional())
                code = find_extension(extensions, REASON_CODE)
                reason = Reason.read(code) if code else None
                if reason is not Reason.REMOVE_FROM_CRL:
                    return Revocation(time, reason, find_time(extensions, INVALIDITY_DATE))
        return None


def distribution_points(certificate: Certificate) -> list[Location]:
    """Where the certificate's issuer publishes its CRL (4.2.1.13)."""
    found: list[Location] = []
    with suppress(BadInput):
        extension = certificate.extension(CRL_DISTRIBUTION_POINTS)
        for point in extension.members() if extension else ():
            if name := point.fields().optional(der.context(0)):
                found += _read_locations(name.inner(), certificate.issuer)
    return found


def _read_locations(node: der.Node, issuer: Name) -> list[Location]:
    if node.tag == der.context(1):
        return [Name(der.sequence(der.read(issuer.raw).content, der.tlv(der.SET, node.content)))]
    found: list[Location] = []
    for name in node.members(der.context(0)):
        if name.tag == der.context_primitive(6):
            found.append(name.content.decode(errors="replace"))
        elif name.tag == der.context(4):
            found.append(Name(name.inner().raw))
    return found


def _read_scope(fields: der.Fields, issuer: Name) -> Scope:
    def flag(number: int) -> bool:
        node = fields.optional(der.context_primitive(number))
        return node is not None and node.boolean(node.tag)

    name = fields.optional(der.context(0))
    locations = tuple(_read_locations(name.inner(), issuer)) if name else None
    users, cas, reasons = flag(1), flag(2), fields.optional(der.context_primitive(3))
    scope = Scope(locations, users, cas, reasons is not None, flag(4), flag(5))
    fields.finish()
    return scope


def _same(first: Location, second: Location) -> bool:
    return first.matches(second) if isinstance(first, Name) and isinstance(second, Name) else first == second


def _malformed(error: BadInput) -> BadInput:
    return BadInput("CRL_MALFORMED", f"The CRL cannot be read. {error}")
