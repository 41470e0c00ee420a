"""Certificates to the notice's profile (part 2), under names that say that they are for practice.

The issuer, the registrar, the office and both user notices differ from the real ones, the company number
starts with 0000, which is no registry office's, and every address is on loopback.
"""

import calendar
import secrets
from dataclasses import replace
from datetime import date, datetime, time, timedelta

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import JAPAN
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import COMMON_NAME, COUNTRY, ORGANIZATION, UNIT, Name
from jitsuin_agent.pki.writing import SIGNING_USAGE, subject_key_identifier, write_certificate
from jitsuin_agent.registry.shinsei import Application
from jitsuin_agent.sandbox.revocation import distribution_points, responder_address, uri
from jitsuin_agent.sandbox.software_key import SoftwareKey

# not for translation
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
# not for translation
_NOTICE = "PRACTICE ONLY. No registry office issued this certificate, and it has no legal effect."
_JAPANESE_NOTICE = "この証明書は練習用です。登記所が発行したものではなく、法的効力はありません。"


def key_identifier(authority: SoftwareKey) -> Extension:
    value = der.sequence(
        der.implicit(0, der.octet_string(authority.public_key.identifier)),
        der.explicit(1, der.explicit(4, NAME.raw)),
        der.implicit(2, authority.certificate.serial_raw),
    )
    return Extension(oids.AUTHORITY_KEY_IDENTIFIER, value)


def new_authority(first_day: date, base_url: str) -> SoftwareKey:
    """A registrar key with its certificate (part 2, 3)."""
    key = SoftwareKey.generate(KeyType.RSA2048)
    public = key.public_key
    start = datetime.combine(first_day, time(), JAPAN)
    period = (start, _end_of(_months_on(first_day, 60)))
    extensions = [
        subject_key_identifier(public),
        Extension(oids.KEY_USAGE, der.bit_string(b"\xb6", unused_bits=1), critical=True),
        Extension(
            oids.PRIVATE_KEY_USAGE_PERIOD,
            der.sequence(*(der.implicit(tag, der.generalized_time(end)) for tag, end in enumerate(period))),
        ),
        Extension(oids.BASIC_CONSTRAINTS, der.sequence(der.boolean(True))),
        _REGISTRAR,
        distribution_points(*list_names(base_url + ARL_PATH)),
    ]
    validity = (start, _end_of(_months_on(first_day, 120)))
    certificate = write_certificate(key, NAME, _new_serial(), validity, NAME, public, extensions)
    return replace(key, chain=(certificate,))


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
        subject_key_identifier(key),
        SIGNING_USAGE,
        Extension(oids.CERTIFICATE_POLICIES, _policy(oids.REGISTRY_POLICY, der.VISIBLE_STRING, _NOTICE)),
        responder_address(base_url + SERVICE_PATH),
        Extension(
            oids.J_CERTIFICATE_POLICIES,
            _policy(oids.REGISTRY_JAPANESE_POLICY, der.UTF8_STRING, _JAPANESE_NOTICE),
        ),
        _REGISTRAR,
        Extension(oids.REGISTERED_CORPORATION_INFO, company),
        distribution_points(*list_names(base_url + CRL_PATH)),
    ]
    validity = (now, expiry(now, application.months))
    return write_certificate(authority, NAME, _new_serial(), validity, subject, key, extensions)


def expiry(issued: datetime, months: int) -> datetime:
    """Note 4: the period counts from the next day in Japan, and ends as Civil Code article 143 says."""
    first_day = issued.astimezone(JAPAN).date() + timedelta(days=1)
    later = _months_on(first_day, months)
    return _end_of(later - timedelta(days=1) if later.day == first_day.day else later)


def list_names(url: str) -> tuple[bytes, bytes]:
    """A list is named both by the registrar's directory entry and by its URL."""
    return der.explicit(4, NAME.raw), uri(url)


def _months_on(day: date, months: int) -> date:
    """The same day of a later month, or that month's last."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _end_of(day: date) -> datetime:
    return datetime.combine(day, time(23, 59, 59), JAPAN)


def _new_serial() -> int:
    return 10**12 + secrets.randbelow(9 * 10**12)


def _policy(oid: str, tag: int, text: str) -> bytes:
    reference = der.sequence(der.tlv(tag, b"jitsuin sandbox"), der.sequence(der.integer(1)))
    notice = der.sequence(der.oid(oids.USER_NOTICE), der.sequence(reference, der.tlv(tag, text.encode())))
    return der.sequence(der.sequence(der.oid(oid), der.sequence(notice)))
