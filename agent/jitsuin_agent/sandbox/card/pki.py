"""Two CAs and a holder's certificates, to the JPKI profile 3.1. All are marked as of the test environment."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import Enum
from itertools import count

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509 import ObjectIdentifier
from cryptography.x509.oid import NameOID

from jitsuin_agent import der
from jitsuin_agent.pki import oids
from jitsuin_agent.pki.certificate import KeyUsage
from jitsuin_agent.pki.profiles import jpki
from jitsuin_agent.sandbox.ca import YEAR

_COUNTRY = (NameOID.COUNTRY_NAME, "JP")
_Extensions = list[tuple[x509.ExtensionType, bool]]


class Device(Enum):
    CARD = "card"
    ANDROID = "android"
    IPHONE = "iphone"


@dataclass(frozen=True)
class Holder:
    """An invented person, with values as the certificate writes them."""

    name: str = "見本　花子"
    birth_date: str = "319800217"
    gender: str = "2"
    address: str = "東京都見本区見本町一丁目２番３号"


@dataclass(frozen=True)
class Credential:
    key: rsa.RSAPrivateKey
    certificate: bytes
    ca_certificate: bytes


@dataclass(frozen=True)
class Credentials:
    """What is written to one card or phone."""

    device: Device
    signing: Credential
    authentication: Credential


class Authority:
    """A self-signed CA (2.1.5 and 2.1.6)."""

    def __init__(self, unit: str, japanese_unit: str, now: datetime) -> None:
        self._key = _new_key()
        self._start = now - timedelta(days=1)
        self._base = (_COUNTRY, (NameOID.ORGANIZATION_NAME, jpki.TEST_ORGANIZATION), _unit(unit))
        self._name = _name(*self._base, _unit(jpki.AGENCY))
        self._serial = _new_serial()
        self._crl_numbers = count(1)
        self._japanese_name = _name(
            _COUNTRY,
            (NameOID.ORGANIZATION_NAME, "公的個人認証サービス"),
            _unit(japanese_unit),
            _unit("地方公共団体情報システム機構"),
        )
        extensions: _Extensions = [
            (_usage(KeyUsage.KEY_CERT_SIGN, KeyUsage.CRL_SIGN), True),
            (x509.SubjectAlternativeName([x509.DirectoryName(self._japanese_name)]), False),
            (x509.BasicConstraints(ca=True, path_length=None), True),
            (_distribution_point(self._name), False),
        ]
        self.certificate = self._sign(self._name, self._key, self._serial, 10, extensions)

    def issue(self, subject: x509.Name, policy: int, own_extensions: _Extensions) -> Credential:
        """Add what 2.1.1 to 2.1.4 have in common."""
        key = _new_key()
        identifier = x509.SubjectKeyIdentifier.from_public_key(self._key.public_key()).digest
        # not for translation
        point = _name(
            *self._base,
            _unit("CRL Distribution Points"),
            _unit("Tokyo-to"),
            (NameOID.COMMON_NAME, "Mihon-ku CRLDP"),
        )
        information = x509.PolicyInformation(
            ObjectIdentifier(f"{oids.JPKI_TEST_POLICIES}.{policy}"), ["http://jpki-test.invalid/cps.html"]
        )
        extensions: _Extensions = [
            (x509.AuthorityKeyIdentifier(identifier, [x509.DirectoryName(self._name)], self._serial), False),
            *own_extensions,
            (x509.IssuerAlternativeName([x509.DirectoryName(self._japanese_name)]), False),
            (_distribution_point(point), False),
            # Critical, as in real certificates.
            (x509.CertificatePolicies([information]), True),
        ]
        return Credential(key, self._sign(subject, key, _new_serial(), 5, extensions), self.certificate)

    def crl(self, revoked: Iterable[bytes] = ()) -> bytes:
        """A CRL that is issued now and lists those certificates. It lasts a year, so that no rehearsal outlives it."""
        now = datetime.now(UTC).replace(tzinfo=None)
        identifier = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        builder = (
            x509.CertificateRevocationListBuilder(self._name, now, now + YEAR)
            .add_extension(identifier, critical=False)
            .add_extension(x509.CRLNumber(next(self._crl_numbers)), critical=False)
        )
        for certificate in revoked:
            entry = x509.RevokedCertificateBuilder(
                x509.load_der_x509_certificate(certificate).serial_number, now
            )
            reason = x509.CRLReason(x509.ReasonFlags.key_compromise)
            builder = builder.add_revoked_certificate(entry.add_extension(reason, critical=False).build())
        return builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)

    def _sign(
        self, subject: x509.Name, key: rsa.RSAPrivateKey, serial: int, years: int, extensions: _Extensions
    ) -> bytes:
        public, end = key.public_key(), self._start + years * YEAR
        builder = x509.CertificateBuilder(self._name, subject, public, serial, self._start, end)
        for extension, critical in (*extensions, (x509.SubjectKeyIdentifier.from_public_key(public), False)):
            builder = builder.add_extension(extension, critical)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)


class PracticePki:
    """Fresh keys each time. Nothing is kept on disk."""

    def __init__(self, now: datetime | None = None) -> None:
        self._now = now or datetime.now(UTC)
        self.signing_ca = Authority(jpki.SIGNING_UNIT, "公的個人認証サービス署名用", self._now)
        self.authentication_ca = Authority(
            jpki.AUTHENTICATION_UNIT, "公的個人認証サービス利用者証明用", self._now
        )

    def issue(self, device: Device = Device.CARD, holder: Holder | None = None) -> Credentials:
        on_card = device is Device.CARD
        signing = self._issue_signing(holder or Holder(), 20 if on_card else 40)
        return Credentials(device, signing, self._issue_authentication(30 if on_card else 50))

    def _issue_signing(self, holder: Holder, policy: int) -> Credential:
        details = {
            oids.JPKI_NAME: holder.name,
            oids.JPKI_BIRTH_DATE: holder.birth_date,
            oids.JPKI_GENDER: holder.gender,
            oids.JPKI_ADDRESS: holder.address,
            oids.JPKI_NAME_SUBSTITUTES: "0" * len(holder.name),
            oids.JPKI_ADDRESS_SUBSTITUTES: "0" * len(holder.address),
        }
        names = [
            x509.OtherName(ObjectIdentifier(oid), der.utf8_string(text)) for oid, text in details.items()
        ]
        subject = _name(
            _COUNTRY,
            (NameOID.LOCALITY_NAME, "Tokyo-to"),
            (NameOID.LOCALITY_NAME, "Mihon-ku"),
            (NameOID.COMMON_NAME, f"{self._now:%Y%m%d%H%M%S}{secrets.randbelow(10**5):05}00000TEST"),
        )
        extensions: _Extensions = [
            (_usage(KeyUsage.DIGITAL_SIGNATURE, KeyUsage.NON_REPUDIATION), True),
            (x509.SubjectAlternativeName(names), False),
        ]
        return self.signing_ca.issue(subject, policy, extensions)

    def _issue_authentication(self, policy: int) -> Credential:
        subject = _name(_COUNTRY, (NameOID.COMMON_NAME, f"{secrets.token_hex(7).upper()}00000TEST"))
        responder = x509.UniformResourceIdentifier("http://ocsp.jpki-test.invalid")
        access = x509.AccessDescription(ObjectIdentifier(oids.OCSP), responder)
        extensions: _Extensions = [
            (_usage(KeyUsage.DIGITAL_SIGNATURE), True),
            (x509.ExtendedKeyUsage([ObjectIdentifier(oids.CLIENT_AUTH)]), False),
            (x509.AuthorityInformationAccess([access]), False),
        ]
        return self.authentication_ca.issue(subject, policy, extensions)


def _new_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, 2048)


def _new_serial() -> int:
    return secrets.randbits(62) + 1


def _unit(text: str) -> tuple[ObjectIdentifier, str]:
    return NameOID.ORGANIZATIONAL_UNIT_NAME, text


def _name(*parts: tuple[ObjectIdentifier, str]) -> x509.Name:
    return x509.Name([x509.NameAttribute(oid, text) for oid, text in parts])


def _usage(*usages: KeyUsage) -> x509.KeyUsage:
    return x509.KeyUsage(*(usage in usages for usage in KeyUsage))


def _distribution_point(name: x509.Name) -> x509.CRLDistributionPoints:
    return x509.CRLDistributionPoints([x509.DistributionPoint([x509.DirectoryName(name)], None, None, None)])
