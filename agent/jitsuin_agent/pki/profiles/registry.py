"""The commercial registry's certificates: a subscriber's and the registrar's (notice, part 2, 2 and 3)."""

import re

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.names import COMMON_NAME, COUNTRY, ORGANIZATION, UNIT, Name
from jitsuin_agent.pki.profiles.description import OrdinaryFields, Profile, RegistryIdentity
from jitsuin_agent.pki.profiles.findings import Findings, Layout
from jitsuin_agent.pki.profiles.ordinary import read_extension, read_policies

# not for translation
REGISTRAR_NAME = Name.of(
    [
        (COUNTRY, "JP"),
        (ORGANIZATION, "Japanese Government"),
        (UNIT, "Ministry of Justice"),
        (COMMON_NAME, "Registrar of Tokyo Legal Affairs Bureau"),
    ]
)

_SUBSCRIBER = Layout(
    (COUNTRY, ORGANIZATION, COMMON_NAME),
    frozenset({KeyUsage.DIGITAL_SIGNATURE, KeyUsage.NON_REPUDIATION}),
    {
        oids.AUTHORITY_KEY_IDENTIFIER: False,
        oids.SUBJECT_KEY_IDENTIFIER: False,
        oids.KEY_USAGE: True,
        oids.CERTIFICATE_POLICIES: False,
        oids.AUTHORITY_INFO_ACCESS: False,
        oids.J_CERTIFICATE_POLICIES: False,
        oids.REGISTRAR: False,
        oids.REGISTERED_CORPORATION_INFO: False,
        oids.CRL_DISTRIBUTION_POINTS: False,
    },
)
_REGISTRAR = Layout(
    (COUNTRY, ORGANIZATION, UNIT, COMMON_NAME),
    frozenset(
        {
            KeyUsage.DIGITAL_SIGNATURE,
            KeyUsage.KEY_ENCIPHERMENT,
            KeyUsage.DATA_ENCIPHERMENT,
            KeyUsage.KEY_CERT_SIGN,
            KeyUsage.CRL_SIGN,
        }
    ),
    {
        oids.SUBJECT_KEY_IDENTIFIER: False,
        oids.KEY_USAGE: True,
        oids.PRIVATE_KEY_USAGE_PERIOD: False,
        oids.BASIC_CONSTRAINTS: None,
        oids.REGISTRAR: False,
        oids.CRL_DISTRIBUTION_POINTS: False,
    },
    is_ca=True,
)
_CORPORATION_FIELDS = {
    der.context(0): "corporateName",
    der.context(1): "registeredNumber",
    der.context(2): "corporateAddress",
    der.context(3): "representativeDirectorName",
    der.context(4): "representativeDirectorTitle",
    der.context(6): "registryOffice",
}
# Notes 5 and 6: a number, then a hyphen and the romanised name if the application gave one.
_ORGANIZATION_FORM = re.compile(r"MOJ No\. ?([0-9]+)(?:-(.*))?", re.DOTALL)
_COMMON_NAME_FORM = re.compile(r"([0-9]+)(?:-(.*))?", re.DOTALL)


def recognise(certificate: Certificate, fields: OrdinaryFields) -> Profile | None:
    present = {extension.oid for extension in certificate.extensions}
    if oids.REGISTERED_CORPORATION_INFO in present:
        return Profile.REGISTRY_SUBSCRIBER
    if oids.REGISTRAR not in present and not fields.issuer.matches(REGISTRAR_NAME):
        return None
    if fields.subject.matches(fields.issuer):
        return Profile.REGISTRY_REGISTRAR
    # The registrar also certifies the government's bridge CA, which is neither.
    return None if fields.is_ca else Profile.REGISTRY_SUBSCRIBER


def read(
    certificate: Certificate, fields: OrdinaryFields, profile: Profile, findings: Findings
) -> RegistryIdentity:
    is_registrar = profile is Profile.REGISTRY_REGISTRAR
    findings.check_issuer(fields.issuer, REGISTRAR_NAME)
    findings.check_layout(certificate, fields, _REGISTRAR if is_registrar else _SUBSCRIBER)
    registrar = read_extension(certificate, oids.REGISTRAR, der.Node.text, findings) or ""
    if is_registrar:
        return RegistryIdentity(registrar)

    if fields.policies and oids.REGISTRY_POLICY not in (policy.oid for policy in fields.policies):
        findings.departs(
            "certificatePolicies", tr("does not name {registry_policy}", registry_policy=oids.REGISTRY_POLICY)
        )
    policies = read_extension(certificate, oids.J_CERTIFICATE_POLICIES, read_policies, findings) or ()
    company = read_extension(
        certificate, oids.REGISTERED_CORPORATION_INFO, lambda node: _corporation(node, findings), findings
    )
    name, number, address, representative, title, office = (
        (company or {}).get(tag, "") for tag in _CORPORATION_FIELDS
    )
    subject_number, name_romaji = _split(fields.subject.values(ORGANIZATION), _ORGANIZATION_FORM)
    officer_number, representative_romaji = _split(fields.subject.values(COMMON_NAME), _COMMON_NAME_FORM)
    if not subject_number or not officer_number:
        findings.departs("subject", tr("is not O=MOJ No.NUMBER[-NAME] and CN=NUMBER[-NAME]"))
    if number and not re.fullmatch("[0-9]{12}", number):
        findings.departs("registeredNumber", tr("is not 12 digits"))
    if number and subject_number and number != subject_number:
        findings.departs("registeredNumber", tr("differs from the company number in the subject"))
    return RegistryIdentity(
        registrar=registrar,
        corporate_name=name,
        corporate_number=number or subject_number,
        corporate_address=address,
        representative_name=representative,
        representative_title=title,
        registry_office=office,
        officer_number=officer_number,
        corporate_name_romaji=name_romaji,
        representative_name_romaji=representative_romaji,
        notice=next((notice for policy in policies for notice in policy.notices), ""),
    )


def _corporation(node: der.Node, findings: Findings) -> dict[int, str]:
    values: dict[int, str] = {}
    for member in node.members():
        label = _CORPORATION_FIELDS.get(member.tag)
        if label is None:
            findings.departs("registeredCorporationInfo", tr("has a field that the notice does not list"))
        elif member.tag in values:
            findings.repeated(label)
        else:
            values[member.tag] = _text(member, label, findings)
    for tag, label in _CORPORATION_FIELDS.items():
        if tag not in values:
            findings.missing(label)
    return values


def _text(member: der.Node, label: str, findings: Findings) -> str:
    """Wrongly encoded text is a finding, and is shown as far as it can be."""
    return findings.attempt(label, lambda: member.inner().text(), "") or findings.attempt(
        label, lambda: member.inner().text(errors="replace"), ""
    )


def _split(values: list[str], form: re.Pattern[str]) -> tuple[str, str]:
    match = form.fullmatch(values[0]) if values else None
    return (match[1], match[2] or "") if match else ("", "")
