"""Telling the six profiles of the JPKI profile specification 3.1 apart, and checking against their tables."""

from collections.abc import Iterable

from jitsuin._language import tr
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.certificate import Certificate, KeyUsage
from jitsuin_agent.pki.names import COMMON_NAME, COUNTRY, LOCALITY, ORGANIZATION, UNIT, Name
from jitsuin_agent.pki.profiles.description import JpkiEnvironment, OrdinaryFields, Profile
from jitsuin_agent.pki.profiles.findings import Findings, Layout

GENUINE_ROOTS = frozenset(
    {
        # SHA-256 of the signing CA's certificates of 2015, 2019 and 2023.
        "19645405a1fe14377434bd55957628ac4038557c542403a2243f21c706fc9355",
        "79679c33e4cc9319440f1ad120a597ff1844e2ef217063adb176966fd5e6fbeb",
        "d227f6cde11d35c5252178f106f843d24651944975413b539fa2fb68dbfa365f",
        # The same for the authentication CA.
        "4dcfc4ca0aaf9fb2a3081b3f0c991c320b3acc008667a341eeaec5af1d58ca7d",
        "0d98de47fc11b7f67126874b7028b6026a803d2638d6edfe53176953961fade6",
        "64114f29620c24ed2631d46476a040e7ee740d956089c00b036a6a8118c322b5",
    }
)
SIGNING = (Profile.JPKI_CARD_SIGNING, Profile.JPKI_PHONE_SIGNING)
AUTHENTICATION = (Profile.JPKI_CARD_AUTHENTICATION, Profile.JPKI_PHONE_AUTHENTICATION)
# not for translation
SIGNING_UNIT = "JPKI for digital signature"
# not for translation
AUTHENTICATION_UNIT = "JPKI for user authentication"
TEST_ORGANIZATION = "JPKI-TEST"
_ORGANIZATION = "JPKI"
# not for translation
AGENCY = "Japan Agency for Local Authority Information Systems"

# Table 2-1.
_POLICIES = {
    f"{oids.JPKI_POLICIES}.{arc}.{number}": profile
    for profile, production_arc, number in (
        (Profile.JPKI_CARD_SIGNING, 1, 20),
        (Profile.JPKI_PHONE_SIGNING, 1, 40),
        (Profile.JPKI_CARD_AUTHENTICATION, 3, 30),
        (Profile.JPKI_PHONE_AUTHENTICATION, 3, 50),
    )
    for arc in (production_arc, 0)
}

_HOLDER_EXTENSIONS: dict[str, bool | None] = {
    oids.AUTHORITY_KEY_IDENTIFIER: False,
    oids.KEY_USAGE: True,
    oids.ISSUER_ALT_NAME: False,
    oids.CRL_DISTRIBUTION_POINTS: False,
    oids.CERTIFICATE_POLICIES: None,
    oids.SUBJECT_KEY_IDENTIFIER: False,
}
# 2.1.1 and 2.1.2.
_SIGNING_LAYOUT = Layout(
    (COUNTRY, LOCALITY, LOCALITY, COMMON_NAME),
    frozenset({KeyUsage.DIGITAL_SIGNATURE, KeyUsage.NON_REPUDIATION}),
    _HOLDER_EXTENSIONS | {oids.SUBJECT_ALT_NAME: False},
)
# 2.1.3 and 2.1.4.
_AUTHENTICATION_LAYOUT = Layout(
    (COUNTRY, COMMON_NAME),
    frozenset({KeyUsage.DIGITAL_SIGNATURE}),
    _HOLDER_EXTENSIONS | {oids.EXTENDED_KEY_USAGE: False, oids.AUTHORITY_INFO_ACCESS: False},
)
# 2.1.5 and 2.1.6.
_CA_LAYOUT = Layout(
    (COUNTRY, ORGANIZATION, UNIT, UNIT),
    frozenset({KeyUsage.KEY_CERT_SIGN, KeyUsage.CRL_SIGN}),
    {
        oids.KEY_USAGE: True,
        oids.SUBJECT_ALT_NAME: False,
        oids.BASIC_CONSTRAINTS: True,
        oids.CRL_DISTRIBUTION_POINTS: False,
        oids.SUBJECT_KEY_IDENTIFIER: False,
    },
    is_ca=True,
)
_TABLES = {
    **dict.fromkeys(SIGNING, (_SIGNING_LAYOUT, SIGNING_UNIT)),
    **dict.fromkeys(AUTHENTICATION, (_AUTHENTICATION_LAYOUT, AUTHENTICATION_UNIT)),
    Profile.JPKI_SIGNING_CA: (_CA_LAYOUT, SIGNING_UNIT),
    Profile.JPKI_AUTHENTICATION_CA: (_CA_LAYOUT, AUTHENTICATION_UNIT),
}


def issued_by_genuine_root(certificate: Certificate, issuers: Iterable[Certificate]) -> bool:
    return any(issuer.fingerprint in GENUINE_ROOTS and certificate.issued_by(issuer) for issuer in issuers)


def ca_name(unit: str, organization: str) -> Name:
    return Name.of([(COUNTRY, "JP"), (ORGANIZATION, organization), (UNIT, unit), (UNIT, AGENCY)])


def recognise(fields: OrdinaryFields) -> Profile | None:
    if _is_jpki(fields.subject) and fields.subject.matches(fields.issuer):
        if SIGNING_UNIT in fields.subject.values(UNIT):
            return Profile.JPKI_SIGNING_CA
        if AUTHENTICATION_UNIT in fields.subject.values(UNIT):
            return Profile.JPKI_AUTHENTICATION_CA
    for policy in fields.policies:
        if policy.oid in _POLICIES:
            return _POLICIES[policy.oid]
    personal = any(name.oid in oids.OTHER_NAME_NAMES for name in fields.subject_alt_names)
    return Profile.JPKI_OTHER if personal or _is_jpki(fields.issuer) else None


def check(
    certificate: Certificate, fields: OrdinaryFields, profile: Profile, findings: Findings
) -> JpkiEnvironment:
    """Record the departures, and say which environment the certificate claims. Any sign of a test counts."""
    test_policy = any(policy.oid.startswith(f"{oids.JPKI_TEST_POLICIES}.") for policy in fields.policies)
    test_issuer = TEST_ORGANIZATION in fields.issuer.values(ORGANIZATION)
    test = test_policy or test_issuer
    if profile is Profile.JPKI_OTHER:
        findings.departs("certificatePolicies", tr("names no policy of a card or phone certificate"))
    else:
        layout, unit = _TABLES[profile]
        findings.check_issuer(fields.issuer, ca_name(unit, TEST_ORGANIZATION if test else _ORGANIZATION))
        findings.check_layout(certificate, fields, layout)
        if test_issuer and not test_policy and not layout.is_ca:
            findings.departs("certificatePolicies", tr("names a production policy under a test issuer"))
        if len({_POLICIES[policy.oid] for policy in fields.policies if policy.oid in _POLICIES}) > 1:
            findings.departs("certificatePolicies", tr("names the policies of several profiles"))
    if profile in AUTHENTICATION and fields.extended_key_usage not in ((), (oids.CLIENT_AUTH,)):
        findings.departs("extKeyUsage", tr("is not exactly clientAuth"))
    return JpkiEnvironment.TEST if test else JpkiEnvironment.PRODUCTION


def _is_jpki(name: Name) -> bool:
    return not {_ORGANIZATION, TEST_ORGANIZATION}.isdisjoint(name.values(ORGANIZATION))
