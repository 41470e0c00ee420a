"""Certificates written out from the tables of the JPKI profile and the registry notice, without our code."""

from datetime import UTC, datetime
from functools import cache

from asn1crypto import core, parser
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

OID = x509.ObjectIdentifier
C, O, OU, L, CN = map(OID, ("2.5.4.6", "2.5.4.10", "2.5.4.11", "2.5.4.7", "2.5.4.3"))  # noqa: E741
AGENCY = "Japan Agency for Local Authority Information Systems"
NOTICE = "この証明書は練習用です。"


@cache
def key():
    return rsa.generate_private_key(65537, 2048)


def name(*parts):
    return x509.Name([x509.NameAttribute(*part) for part in parts])


def utf8(text):
    return core.UTF8String(text).dump()


def sequence(*values):
    return parser.emit(0, 1, 16, b"".join(values))


def usage(*bits):
    return x509.KeyUsage(*(bit in bits for bit in range(9)))


def raw(oid, value):
    return x509.UnrecognizedExtension(OID(oid), value)


def build(subject, issuer, extensions, serial=0x0123456789):
    """`extensions` maps any label to (extension, critical), or to None to leave it out."""
    start, end = datetime(2024, 4, 1, tzinfo=UTC), datetime(2029, 2, 17, 14, 59, 59, tzinfo=UTC)
    builder = x509.CertificateBuilder(issuer, subject, key().public_key(), serial, start, end)
    for extension in filter(None, extensions.values()):
        builder = builder.add_extension(*extension)
    return builder.sign(key(), hashes.SHA256()).public_bytes(serialization.Encoding.DER)


def _shared(issuer):
    point = x509.DistributionPoint([x509.DirectoryName(issuer)], None, None, None)
    return {
        "ski": (x509.SubjectKeyIdentifier.from_public_key(key().public_key()), False),
        "aki": (x509.AuthorityKeyIdentifier.from_issuer_public_key(key().public_key()), False),
        "crl": (x509.CRLDistributionPoints([point]), False),
    }


def _ocsp():
    where = x509.UniformResourceIdentifier("http://ocsp.example/")
    return x509.AuthorityInformationAccess([x509.AccessDescription(OID("1.3.6.1.5.5.7.48.1"), where)]), False


def _jpki_ca(signing, organization):
    unit = "JPKI for digital signature" if signing else "JPKI for user authentication"
    return name((C, "JP"), (O, organization), (OU, unit), (OU, AGENCY))


_JAPANESE_CA = [x509.DirectoryName(name((C, "JP"), (O, "公的個人認証サービス")))]


def jpki_ca(signing=True, organization="JPKI"):
    issuer = _jpki_ca(signing, organization)
    extensions = {
        "aki": None,
        "usage": (usage(5, 6), True),
        "san": (x509.SubjectAlternativeName(_JAPANESE_CA), False),
        "basic": (x509.BasicConstraints(True, None), True),
    }
    return build(issuer, issuer, _shared(issuer) | extensions)


def jpki(policy="1.20", organization="JPKI", *, extensions=None, more_names=(), **details):
    """`details` replace the holder's otherNames: text, encoded bytes, or None for none."""
    signing = policy.endswith((".20", ".40"))
    issuer = _jpki_ca(signing, organization)
    information = x509.PolicyInformation(OID(f"1.2.392.200149.8.5.1.{policy}"), ["http://cps.example/"])
    table = _shared(issuer) | {
        "usage": (usage(0, 1) if signing else usage(0), True),
        "ian": (x509.IssuerAlternativeName(_JAPANESE_CA), False),
        "policies": (x509.CertificatePolicies([information]), True),
    }
    if not signing:
        table |= {"eku": (x509.ExtendedKeyUsage([OID("1.3.6.1.5.5.7.3.2")]), False), "aia": _ocsp()}
        return build(name((C, "JP"), (CN, "0A1B2C3D4E5F13101A")), issuer, table | (extensions or {}))
    values = {
        "name": "見本　花子",
        "born": "319800217",
        "gender": "2",
        "address": "東京都見本区一丁目",
    } | details
    values.setdefault("name_flags", "0" * len(values["name"] or ""))
    values.setdefault("address_flags", "0" * len(values["address"] or ""))
    arcs = {"name": 1, "born": 4, "gender": 3, "address": 5, "name_flags": 2, "address_flags": 6}
    names = [
        x509.OtherName(OID(f"1.2.392.200149.8.5.5.{arcs[label]}"), utf8(v) if isinstance(v, str) else v)
        for label, v in values.items()
        if v is not None
    ]
    table["san"] = (x509.SubjectAlternativeName([*names, *more_names]), False)
    subject = name((C, "JP"), (L, "Tokyo-to"), (L, "Mihon-ku"), (CN, "202404010900000000113101A"))
    return build(subject, issuer, table | (extensions or {}))


REGISTRAR = name(
    (C, "JP"),
    (O, "Japanese Government"),
    (OU, "Ministry of Justice"),
    (CN, "Registrar of Tokyo Legal Affairs Bureau"),
)
COMPANY = {
    0: utf8("サンプル商事株式会社"),
    1: core.PrintableString("012345678901").dump(),
    2: utf8("東京都見本区一丁目１番１号"),
    3: utf8("法務太郎"),
    4: utf8("代表取締役"),
    6: utf8("東京法務局"),
}


def registrar():
    period = sequence(parser.emit(2, 0, 0, b"20240331150000Z"), parser.emit(2, 0, 1, b"20290331145959Z"))
    extensions = {
        "aki": None,
        "usage": (usage(0, 2, 3, 5, 6), True),
        "period": (raw("2.5.29.16", period), False),
        "basic": (x509.BasicConstraints(True, None), False),
        "registrar": (raw("1.2.392.100300.1.1.2", utf8("東京法務局登記官")), False),
    }
    return build(REGISTRAR, REGISTRAR, _shared(REGISTRAR) | extensions)


def subscriber(
    organization="MOJ No.012345678901-SAMPLE-SHOJI CO.",
    common_name="0100010000001-HOMU TARO",
    *,
    company=COMPANY,
    extensions=None,
):
    def policies(oid, text):
        notice = x509.UserNotice(x509.NoticeReference("法務省", [1]), text)
        return x509.CertificatePolicies([x509.PolicyInformation(OID(oid), [notice])])

    info = sequence(*(parser.emit(2, 1, tag, value) for tag, value in company.items()))
    japanese = policies("1.2.392.100300.1.3.4", NOTICE).public_bytes()
    table = _shared(REGISTRAR) | {
        "usage": (usage(0, 1), True),
        "policies": (policies("1.2.392.100300.1.3.3", "For practice."), False),
        "aia": _ocsp(),
        "japanese": (raw("1.2.392.100300.1.1.1", japanese), False),
        "registrar": (raw("1.2.392.100300.1.1.2", utf8("東京法務局登記官")), False),
        "company": (raw("1.2.392.100300.1.1.3", info), False),
    }
    subject = name((C, "JP"), (O, organization), (CN, common_name))
    return build(subject, REGISTRAR, table | (extensions or {}))
