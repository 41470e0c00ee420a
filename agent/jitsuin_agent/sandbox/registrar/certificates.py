"""Certificates to the notice's profile (part 2), under names that say that they are for practice.

The issuer, the registrar, the office and both user notices differ from the real ones, the company number
starts with 0000, which is no registry office's, and every address is on loopback.
"""

import calendar
import secrets
from dataclasses import replace
from datetime import date, datetime, time, timedelta

from jitsuin_agent import der
from jitsuin_agent.algorithms import RSA_SHA256, KeyType
from jitsuin_agent.pki import certificate as x509
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate, Extension
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import COMMON_NAME, COUNTRY, ORGANIZATION, UNIT, Name
from jitsuin_agent.pki.profiles import oids
from jitsuin_agent.pki.revocation import write_extensions
from jitsuin_agent.registry.registrar.conditions import JAPAN
from jitsuin_agent.registry.shinsei import Application
from jitsuin_agent.sandbox.software_key import SoftwareKey

NAME = Name.of(
    [
        (COUNTRY, "JP"),
        (ORGANIZATION, "jitsuin sandbox"),
        (UNIT, "PRACTICE ONLY - NO LEGAL EFFECT"),
        (COMMON_NAME, "Practice Registrar"),
    ]
)
SERVICE_PATH = "/registrar"
CRL_PATH = "/certificateRevocationList.crl"
ARL_PATH = "/authorityRevocationList.crl"

_REGISTRAR = Extension(oids.REGISTRAR, der.utf8_string("練習用登記官（法的効力なし）"))
_OFFICE = "練習用登記所（法的効力なし）"
_NOTICE = "PRACTICE ONLY. No registry office issued this certificate, and it has no legal effect."
_JAPANESE_NOTICE = "この証明書は練習用です。登記所が発行したものではなく、法的効力はありません。"


def key_identifier(authority: SoftwareKey) -> Extension:
    value = der.sequence(
        der.implicit(0, der.octet_string(authority.public_key.identifier)),
        der.explicit(1, der.explicit(4, NAME.raw)),
        der.implicit(2, authority.certificate.serial_raw),
    )
    return Extension(x509.AUTHORITY_KEY_IDENTIFIER, value)


def new_authority(first_day: date, base_url: str) -> SoftwareKey:
    """A registrar key with its certificate (part 2, 3)."""
    key = SoftwareKey.generate(KeyType.RSA2048)
    public = key.public_key
    start = datetime.combine(first_day, time(), JAPAN)
    period = (start, _end_of(_months_on(first_day, 60)))
    extensions = [
        Extension(x509.SUBJECT_KEY_IDENTIFIER, der.octet_string(public.identifier)),
        Extension(x509.KEY_USAGE, der.bit_string(b"\xb6", unused_bits=1), critical=True),
        Extension(
            oids.PRIVATE_KEY_USAGE_PERIOD,
            der.sequence(*(der.implicit(tag, der.generalized_time(end)) for tag, end in enumerate(period))),
        ),
        Extension(x509.BASIC_CONSTRAINTS, der.sequence(der.boolean(True))),
        _REGISTRAR,
        _distribution_points(base_url + ARL_PATH),
    ]
    tbs = _tbs(_new_serial(), start, _end_of(_months_on(first_day, 120)), NAME, public, extensions)
    return replace(key, chain=(Certificate(key.seal(tbs)),))


def issue(
    authority: SoftwareKey,
    application: Application,
    key: PublicKey,
    number: int,
    base_url: str,
    now: datetime,
) -> Certificate:
    """Part 2, 2. `number` makes up the company's and the officer's."""
    company_number = f"{number:012}"
    organization = "-".join(filter(None, (f"MOJ No.{company_number}", application.corporate_name_romaji)))
    officer = "-".join(filter(None, (f"{number:013}", application.representative_name_romaji)))
    subject = Name.of([(COUNTRY, "JP"), (ORGANIZATION, organization), (COMMON_NAME, officer)])
    company = der.sequence(
        der.explicit(0, der.utf8_string(application.corporate_name)),
        der.explicit(1, der.tlv(der.PRINTABLE_STRING, company_number.encode())),
        der.explicit(2, der.utf8_string(application.corporate_address)),
        der.explicit(3, der.utf8_string(application.representative_name)),
        der.explicit(4, der.utf8_string(application.representative_title)),
        der.explicit(6, der.utf8_string(_OFFICE)),
    )
    extensions = [
        key_identifier(authority),
        Extension(x509.SUBJECT_KEY_IDENTIFIER, der.octet_string(key.identifier)),
        Extension(x509.KEY_USAGE, der.bit_string(b"\xc0", unused_bits=6), critical=True),
        Extension(oids.CERTIFICATE_POLICIES, _policy(oids.REGISTRY_POLICY, der.VISIBLE_STRING, _NOTICE)),
        Extension(
            oids.AUTHORITY_INFO_ACCESS,
            der.sequence(der.sequence(der.oid(oids.OCSP), uri(base_url + SERVICE_PATH))),
        ),
        Extension(
            oids.J_CERTIFICATE_POLICIES,
            _policy(oids.REGISTRY_JAPANESE_POLICY, der.UTF8_STRING, _JAPANESE_NOTICE),
        ),
        _REGISTRAR,
        Extension(oids.REGISTERED_CORPORATION_INFO, company),
        _distribution_points(base_url + CRL_PATH),
    ]
    tbs = _tbs(_new_serial(), now, expiry(now, application.months), subject, key, extensions)
    return Certificate(authority.seal(tbs))


def expiry(issued: datetime, months: int) -> datetime:
    """Note 4: the period counts from the next day in Japan, and ends as Civil Code article 143 says."""
    first_day = issued.astimezone(JAPAN).date() + timedelta(days=1)
    later = _months_on(first_day, months)
    return _end_of(later - timedelta(days=1) if later.day == first_day.day else later)


def uri(url: str) -> bytes:
    return der.tlv(der.context_primitive(6), url.encode())


def full_name(*names: bytes) -> bytes:
    """The distributionPoint field, in a certificate or a list."""
    return der.explicit(0, der.explicit(0, *names))


def _months_on(day: date, months: int) -> date:
    """The same day of a later month, or that month's last."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _end_of(day: date) -> datetime:
    return datetime.combine(day, time(23, 59, 59), JAPAN)


def _new_serial() -> int:
    return 10**12 + secrets.randbelow(9 * 10**12)


def _tbs(
    serial: int, start: datetime, end: datetime, subject: Name, key: PublicKey, extensions: list[Extension]
) -> bytes:
    return der.sequence(
        der.explicit(0, der.integer(2)),
        der.integer(serial),
        identifiers.write_signature(RSA_SHA256),
        NAME.raw,
        der.sequence(der.time(start), der.time(end)),
        subject.raw,
        key.spki,
        write_extensions(3, extensions),
    )


def _policy(oid: str, tag: int, text: str) -> bytes:
    reference = der.sequence(der.tlv(tag, b"jitsuin sandbox"), der.sequence(der.integer(1)))
    notice = der.sequence(der.oid(oids.USER_NOTICE), der.sequence(reference, der.tlv(tag, text.encode())))
    return der.sequence(der.sequence(der.oid(oid), der.sequence(notice)))


def _distribution_points(url: str) -> Extension:
    points = (der.sequence(full_name(name)) for name in (der.explicit(4, NAME.raw), uri(url)))
    return Extension(oids.CRL_DISTRIBUTION_POINTS, der.sequence(*points))
