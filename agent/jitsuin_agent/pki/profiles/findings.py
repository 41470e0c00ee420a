"""Collecting departures from a profile, and the checks that the JPKI and registry profiles share.

A finding never quotes a holder's details, so it is safe to log.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent.algorithms import RSA_SHA256, KeyType
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import EXTENSION_NAMES
from jitsuin_agent.pki.profiles.description import OrdinaryFields

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Layout:
    """What one table of a specification fixes."""

    subject: tuple[str, ...]
    """The attribute types of the subject, in order."""
    key_usage: frozenset[KeyUsage]
    extensions: Mapping[str, bool | None]
    """The extensions that must be there, and whether each is critical. None leaves that open."""
    is_ca: bool = False


class Findings:
    def __init__(self) -> None:
        self._found: dict[Finding, None] = {}

    def all(self) -> tuple[Finding, ...]:
        return tuple(self._found)

    def add(self, reason: str, field: str, message: str) -> None:
        self._found[Finding(reason, message, field)] = None

    def missing(self, field: str) -> None:
        self.add(
            "PROFILE_FIELD_MISSING", field, tr("The profile requires {field}, and it is absent.", field=field)
        )

    def departs(self, field: str, cause: str) -> None:
        self.add("PROFILE_FIELD_DEPARTS", field, tr("{field} {cause}.", field=field, cause=cause))

    def repeated(self, field: str) -> None:
        self.add(
            "CERTIFICATE_FIELD_REPEATED",
            field,
            tr("{field} occurs more than once. The first is shown.", field=field),
        )

    def attempt(self, field: str, read: Callable[[], _Value], otherwise: _Value) -> _Value:
        """What `read` returns, or `otherwise` and a finding."""
        try:
            return read()
        except BadInput as error:
            self.add(
                "CERTIFICATE_FIELD_UNREADABLE",
                field,
                tr("{field} cannot be read. {error}", field=field, error=error),
            )
            return otherwise

    def check_issuer(self, issuer: Name, expected: Name) -> None:
        if not issuer.matches(expected):
            self.departs("issuer", tr("is not the profile's {expected}", expected=expected))

    def check_layout(self, certificate: Certificate, fields: OrdinaryFields, layout: Layout) -> None:
        if certificate.version != 3:
            self.departs("version", tr("is not 3"))
        if fields.signature_algorithm != str(RSA_SHA256):
            self.departs("signature", tr("is not sha256WithRSAEncryption"))
        if certificate.public_key.type is not KeyType.RSA2048:
            self.departs(
                "subjectPublicKeyInfo",
                tr("is {description}, not RSA 2048", description=certificate.public_key.description),
            )
        if tuple(part.oid for rdn in fields.subject.rdns for part in rdn) != layout.subject:
            self.departs("subject", tr("does not have the profile's attributes in the profile's order"))
        if fields.key_usage and fields.key_usage != layout.key_usage:
            wanted = ", ".join(usage.name.lower() for usage in sorted(layout.key_usage))
            self.departs("keyUsage", tr("is not exactly {wanted}", wanted=wanted))
        if fields.is_ca != layout.is_ca:
            self.departs(
                "basicConstraints", tr("makes it a CA") if fields.is_ca else tr("does not make it a CA")
            )
        critical = {extension.oid: extension.critical for extension in reversed(certificate.extensions)}
        for oid, wanted_critical in layout.extensions.items():
            if oid not in critical:
                self.missing(EXTENSION_NAMES[oid])
            elif wanted_critical not in (None, critical[oid]):
                self.departs(
                    EXTENSION_NAMES[oid],
                    tr("should be critical") if wanted_critical else tr("should not be critical"),
                )
