"""A certificate's details as rows for people. `print_table` escapes them."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from jitsuin._language import JAPANESE, reader_language, tr
from jitsuin.cli.output import enum_word, show_enum, show_time
from jitsuin.v1 import certificate_details_pb2 as pb

Rows = Iterator[tuple[str, str]]

_PROFILES = {
    pb.CERTIFICATE_PROFILE_JPKI_CARD_SIGNING: tr("JPKI signing (署名用), on a card"),
    pb.CERTIFICATE_PROFILE_JPKI_PHONE_SIGNING: tr("JPKI signing (署名用), on a phone"),
    pb.CERTIFICATE_PROFILE_JPKI_CARD_AUTHENTICATION: tr("JPKI authentication (利用者証明用), on a card"),
    pb.CERTIFICATE_PROFILE_JPKI_PHONE_AUTHENTICATION: tr("JPKI authentication (利用者証明用), on a phone"),
    pb.CERTIFICATE_PROFILE_JPKI_SIGNING_CA: tr("JPKI signing CA"),
    pb.CERTIFICATE_PROFILE_JPKI_AUTHENTICATION_CA: tr("JPKI authentication CA"),
    pb.CERTIFICATE_PROFILE_JPKI_OTHER: tr("JPKI, of no known profile"),
    pb.CERTIFICATE_PROFILE_REGISTRY_SUBSCRIBER: tr("Commercial registry (商業登記電子証明書)"),
    pb.CERTIFICATE_PROFILE_REGISTRY_REGISTRAR: tr("Commercial registry's registrar (登記官)"),
}
_ENVIRONMENTS = {pb.JPKI_ENVIRONMENT_PRODUCTION: tr(", production"), pb.JPKI_ENVIRONMENT_TEST: tr(", TEST")}
_PURPOSES = {
    f"1.3.6.1.5.5.7.3.{arc}": name
    for arc, name in (
        (1, "serverAuth"),
        (2, "clientAuth"),
        (3, "codeSigning"),
        (4, "emailProtection"),
        (8, "timeStamping"),
        (9, "OCSPSigning"),
        (36, "documentSigning"),
    )
}
_HOLDER_NAMES = {f"1.2.392.200149.8.5.5.{arc}" for arc in range(1, 7)}
_EXTENSIONS_WITH_ROWS = {
    "subjectKeyIdentifier",
    "keyUsage",
    "subjectAltName",
    "issuerAltName",
    "basicConstraints",
    "cRLDistributionPoints",
    "certificatePolicies",
    "authorityKeyIdentifier",
    "extKeyUsage",
    "authorityInfoAccess",
}
_REGISTRY_EXTENSIONS = {"jCertificatePolicies", "registrar", "registeredCorporationInfo"}
_SHOWN_BYTES = 32


def rows(certificate: pb.CertificateDetails) -> list[tuple[str, str]]:
    found = [(tr("Profile"), profile_name(certificate)), (tr("Trust"), _trust(certificate))]
    if certificate.HasField("jpki"):
        found += _holder(certificate.jpki)
    found += _company(certificate.registry)
    found += _ordinary(certificate)
    found += ((tr("Finding"), finding.message) for finding in certificate.findings)
    return [(label, value) for label, value in found if value]


def profile_name(certificate: pb.CertificateDetails) -> str:
    return _PROFILES.get(certificate.profile, "X.509") + _ENVIRONMENTS.get(certificate.jpki_environment, "")


def validity(certificate: pb.CertificateDetails) -> str:
    now, start, end = datetime.now(UTC), certificate.not_before, certificate.not_after
    state = (
        tr(" (expired)")
        if end.ToDatetime(UTC) < now
        else tr(" (not yet)")
        if now < start.ToDatetime(UTC)
        else ""
    )
    return tr("{start} to {end}{state}", start=show_time(start), end=show_time(end), state=state)


def birth_date(born: pb.BirthDate) -> str:
    """The agent gives it in both languages."""
    return born.japanese if born.japanese and reader_language() == JAPANESE else born.text


def _trust(certificate: pb.CertificateDetails) -> str:
    if certificate.genuine_jpki_root:
        return tr("one of the six genuine JPKI roots, by its fingerprint")
    jpki_ca = (pb.CERTIFICATE_PROFILE_JPKI_SIGNING_CA, pb.CERTIFICATE_PROFILE_JPKI_AUTHENTICATION_CA)
    if certificate.profile in jpki_ca:
        return tr("NOT one of the six genuine JPKI roots")
    return tr("not checked: this is only what the certificate claims")


def _holder(holder: pb.JpkiIdentity) -> Rows:
    born = holder.birth_date
    yield tr("Name (氏名)"), holder.name
    yield tr("  Former surname (旧氏)"), holder.former_surname
    yield tr("  Alias (通称)"), holder.alias
    yield tr("  Substitutes (代替文字)"), _substitutes(holder.name_substitutes)
    yield tr("Address (住所)"), holder.address
    yield tr("  Moved abroad"), (holder.moved_abroad_on or tr("date unknown")) if holder.moved_abroad else ""
    yield tr("  Substitutes (代替文字)"), _substitutes(holder.address_substitutes)
    yield tr("Gender (性別)"), show_enum(pb.Gender, holder.gender, "GENDER_") if holder.gender else ""
    yield tr("Born (生年月日)"), f"{born.text} ({born.japanese})" if born.japanese else born.text


def _substitutes(substitutes: Iterable[pb.SubstituteCharacter]) -> str:
    return ", ".join(
        tr("{character} (character {position})", character=found.character, position=found.position)
        for found in substitutes
    )


def _company(company: pb.RegistryIdentity) -> Rows:
    yield tr("Company (商号)"), company.corporate_name
    yield tr("  Romanised"), company.corporate_name_romaji
    yield tr("Number (会社法人等番号)"), company.corporate_number
    yield tr("Address (本店)"), company.corporate_address
    yield tr("Representative"), company.representative_name
    yield tr("  Romanised"), company.representative_name_romaji
    yield tr("  Title (資格)"), company.representative_title
    yield tr("  Officer number"), company.officer_number
    yield tr("Registry office"), company.registry_office
    yield tr("Registrar"), company.registrar
    yield tr("Notice"), company.notice


def _ordinary(certificate: pb.CertificateDetails) -> Rows:
    yield tr("Subject"), certificate.subject
    yield tr("Issuer"), certificate.issuer
    yield (
        tr("Serial number"),
        tr(
            "{serial_number} (hexadecimal {serial_number_hex})",
            serial_number=certificate.serial_number,
            serial_number_hex=certificate.serial_number_hex,
        ),
    )
    yield tr("Valid"), validity(certificate)
    yield tr("Public key"), certificate.public_key_algorithm
    yield tr("Signed with"), certificate.signature_algorithm
    yield tr("Key usage"), ", ".join(usage.replace("_", " ") for usage in certificate.key_usage)
    yield (
        tr("Extended key usage"),
        ", ".join(_PURPOSES.get(oid, oid) for oid in certificate.extended_key_usage),
    )
    limit = (
        tr(", path length {path_length}", path_length=certificate.path_length)
        if certificate.HasField("path_length")
        else ""
    )
    yield "CA", tr("yes") + limit if certificate.is_ca else ""
    # A holder's detail that is repeated or unreadable has no row of its own, so findings bring out all.
    has_rows = _HOLDER_NAMES if certificate.HasField("jpki") and not certificate.findings else set()
    other_names = (name for name in certificate.subject_alt_names if name.oid not in has_rows)
    yield from ((tr("Subject's other name"), _name(name)) for name in other_names)
    yield from ((tr("Issuer's other name"), _name(name)) for name in certificate.issuer_alt_names)
    for policy in certificate.policies:
        yield tr("Policy"), " ".join((policy.oid, *policy.statement_urls, *policy.notices))
    yield from (("CRL", _name(name)) for name in certificate.crl_distribution_points)
    yield from (("OCSP", url) for url in certificate.ocsp_urls)
    yield from ((tr("CA certificate"), url) for url in certificate.ca_issuer_urls)
    yield tr("Subject key identifier"), certificate.subject_key_identifier
    yield tr("Issuer key identifier"), certificate.authority_key_identifier
    yield from _other_extensions(certificate)
    yield tr("SHA-256 fingerprint"), certificate.fingerprint


def _other_extensions(certificate: pb.CertificateDetails) -> Rows:
    shown = _EXTENSIONS_WITH_ROWS | (_REGISTRY_EXTENSIONS if certificate.HasField("registry") else set())
    for extension in certificate.extensions:
        if extension.name not in shown:
            label = tr("Other extension") if extension.name else tr("Unknown extension")
            critical = " (critical)" if extension.critical else ""
            yield label, f"{extension.name or extension.oid}{critical}: {_hex(extension.value)}"


def _name(name: pb.GeneralName) -> str:
    kind = name.oid or enum_word(pb.GeneralNameKind, name.kind, "GENERAL_NAME_KIND_")
    return f"{kind}: {name.text or _hex(name.der)}"


def _hex(value: bytes) -> str:
    return value[:_SHOWN_BYTES].hex() + (
        tr("… ({count} bytes)", count=len(value)) if len(value) > _SHOWN_BYTES else ""
    )
