"""A certificate's description as the API's messages."""

from enum import Enum
from typing import Any

from jitsuin.v1 import certificate_details_pb2 as pb
from jitsuin_agent.documents.messages.common import findings, timestamp
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.oids import EXTENSION_NAMES
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.pki.profiles.birth_date import BirthDate
from jitsuin_agent.pki.profiles.description import GeneralName, JpkiIdentity, RegistryIdentity, Substitute


def certificate_details(certificate: Certificate) -> pb.CertificateDetails:
    description = describe(certificate)
    fields, serial = description.fields, certificate.serial
    digits = f"{abs(serial):X}"
    return pb.CertificateDetails(
        profile=_member("CERTIFICATE_PROFILE", description.profile),
        jpki_environment=_member("JPKI_ENVIRONMENT", description.jpki_environment),
        genuine_jpki_root=description.genuine_jpki_root,
        jpki=jpki_identity(description.jpki),
        registry=registry_identity(description.registry),
        findings=findings(description.findings),
        subject=str(fields.subject),
        issuer=str(fields.issuer),
        serial_number=str(serial),
        serial_number_hex=("-" if serial < 0 else "") + "0" * (len(digits) % 2) + digits,
        not_before=timestamp(certificate.not_before),
        not_after=timestamp(certificate.not_after),
        fingerprint=certificate.fingerprint,
        version=certificate.version if certificate.version in (1, 2, 3) else 0,
        public_key_algorithm=certificate.public_key.description,
        public_key_fingerprint=certificate.public_key.fingerprint,
        signature_algorithm=fields.signature_algorithm,
        key_usage=[usage.name.lower() for usage in sorted(fields.key_usage)],
        extended_key_usage=fields.extended_key_usage,
        is_ca=fields.is_ca,
        path_length=fields.path_length,
        subject_key_identifier=fields.subject_key_identifier.hex(),
        authority_key_identifier=fields.authority_key_identifier.hex(),
        subject_alt_names=map(_general_name, fields.subject_alt_names),
        issuer_alt_names=map(_general_name, fields.issuer_alt_names),
        policies=[
            pb.CertificatePolicy(oid=policy.oid, notices=policy.notices, statement_urls=policy.statement_urls)
            for policy in fields.policies
        ],
        crl_distribution_points=map(_general_name, fields.crl_distribution_points),
        ocsp_urls=fields.ocsp_urls,
        ca_issuer_urls=fields.ca_issuer_urls,
        extensions=[
            pb.CertificateExtension(
                oid=found.oid,
                name=EXTENSION_NAMES.get(found.oid, ""),
                critical=found.critical,
                value=found.value,
            )
            for found in certificate.extensions
        ],
        der=certificate.raw,
    )


def jpki_identity(identity: JpkiIdentity | None) -> pb.JpkiIdentity | None:
    if identity is None:
        return None
    return pb.JpkiIdentity(
        name=identity.name,
        family_name=identity.family_name,
        given_name=identity.given_name,
        former_surname=identity.former_surname,
        alias=identity.alias,
        name_substitutes=map(_substitute, identity.name_substitutes),
        address=identity.address,
        address_substitutes=map(_substitute, identity.address_substitutes),
        moved_abroad=identity.moved_abroad,
        moved_abroad_on=identity.moved_abroad_on.isoformat() if identity.moved_abroad_on else "",
        gender=_member("GENDER", identity.gender),
        birth_date=_birth_date(identity.birth_date) if identity.birth_date else None,
    )


def registry_identity(identity: RegistryIdentity | None) -> pb.RegistryIdentity | None:
    return None if identity is None else pb.RegistryIdentity(**vars(identity))


def _birth_date(born: BirthDate) -> pb.BirthDate:
    return pb.BirthDate(
        raw=born.raw,
        text=born.text,
        japanese=born.japanese,
        era=_member("JAPANESE_ERA", born.era),
        era_year=born.era_year or 0,
        year=born.year or 0,
        month=born.month or 0,
        season=_member("SEASON", born.season),
        day=born.day or 0,
        month_part=_member("MONTH_PART", born.month_part),
    )


def _substitute(substitute: Substitute) -> pb.SubstituteCharacter:
    return pb.SubstituteCharacter(position=substitute.position, character=substitute.character)


def _general_name(name: GeneralName) -> pb.GeneralName:
    return pb.GeneralName(
        kind=_member("GENERAL_NAME_KIND", name.kind), text=name.text, oid=name.oid, der=name.raw
    )


def _member(prefix: str, member: Enum | None) -> Any:
    return None if member is None else getattr(pb, f"{prefix}_{member.name}")
