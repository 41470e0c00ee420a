from datetime import date

import pytest
from cryptography import x509
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.documents.messages.certificate_details import certificate_details
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.profiles import Profile, describe
from jitsuin_agent.pki.profiles.birth_date import BirthDate
from jitsuin_agent.pki.profiles.description import Gender, JpkiEnvironment, Substitute
from support import profile_certificates as make
from support.tools import openssl, samples


def described(raw):
    return describe(Certificate(raw))


def findings(description):
    return [(finding.reason, finding.field) for finding in description.findings]


@pytest.mark.parametrize(
    ("production", "test", "profile"),
    [
        ("1.20", "0.20", Profile.JPKI_CARD_SIGNING),
        ("1.40", "0.40", Profile.JPKI_PHONE_SIGNING),
        ("3.30", "0.30", Profile.JPKI_CARD_AUTHENTICATION),
        ("3.50", "0.50", Profile.JPKI_PHONE_AUTHENTICATION),
    ],
)
def test_the_policy_tells_card_from_phone_and_production_from_test(production, test, profile):
    for raw, environment in (
        (make.jpki(production), JpkiEnvironment.PRODUCTION),
        (make.jpki(test, "JPKI-TEST"), JpkiEnvironment.TEST),
    ):
        found = described(raw)
        assert (found.profile, found.jpki_environment, found.findings) == (profile, environment, ())
        assert (found.jpki is not None) == profile.name.endswith("SIGNING")


@pytest.mark.parametrize(("policy", "organization"), [("0.20", "JPKI"), ("1.20", "JPKI-TEST")])
def test_any_sign_of_the_test_environment_counts(policy, organization):
    found = described(make.jpki(policy, organization))
    assert found.jpki_environment is JpkiEnvironment.TEST
    assert len(found.findings) == 1


def test_a_perfect_imitation_of_a_root_is_recognised_but_not_genuine():
    for signing, profile in ((True, Profile.JPKI_SIGNING_CA), (False, Profile.JPKI_AUTHENTICATION_CA)):
        found = described(make.jpki_ca(signing))
        assert (found.profile, found.findings, found.genuine_jpki_root) == (profile, (), False)


def test_the_six_real_roots_are_genuine_and_follow_the_profile():
    paths = sorted((samples() / "jpki-ca").iterdir())
    assert len(paths) == 6
    for path in paths:
        found = describe(read_certificates(path.read_bytes())[0])
        profile = Profile.JPKI_SIGNING_CA if "sign" in path.name else Profile.JPKI_AUTHENTICATION_CA
        assert (found.profile, found.findings, found.genuine_jpki_root) == (profile, (), True)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("見本　花子", ("見本", "花子", "", "")),
        ("見本［旧姓］　花子", ("見本", "花子", "旧姓", "")),
        ("見本　[旧姓]　花子", ("見本", "花子", "旧姓", "")),
        ("見本［旧姓］花子", ("見本", "花子", "旧姓", "")),
        ("ＤＯＥ　ＪＡＮＥ　ＭＡＹ（見本　花子）", ("ＤＯＥ", "ＪＡＮＥ　ＭＡＹ", "", "見本　花子")),
        ("DOE JANE (見本　花子)", ("DOE", "JANE", "", "見本　花子")),
        ("ミホン", ("ミホン", "", "", "")),
    ],
)
def test_names_are_split(name, parts):
    found = described(make.jpki(name=name))
    holder = found.jpki
    assert (holder.family_name, holder.given_name, holder.former_surname, holder.alias) == parts
    assert (holder.name, holder.gender, found.findings) == (name, Gender.FEMALE, ())


def test_substitute_flags_count_the_separator():
    holder = described(make.jpki(name="高橋　吉子", name_flags="10010", address_flags="000010000")).jpki
    assert holder.name_substitutes == (Substitute(1, "高"), Substitute(4, "吉"))
    assert holder.address_substitutes == (Substitute(5, "本"),)


@pytest.mark.parametrize(
    ("address", "day"),
    [
        ("国外転出　２０２４（令和６）年　６月１０日", date(2024, 6, 10)),
        ("国外転出　２０２５（令和７）年１２月　１日", date(2025, 12, 1)),
        ("国外転出　２０２５（令和７）年２月３０日", None),
        ("国外転出", None),
    ],
)
def test_a_move_abroad(address, day):
    found = described(make.jpki(address=address))
    assert (found.jpki.moved_abroad, found.jpki.moved_abroad_on, found.jpki.address) == (True, day, address)
    assert findings(found) == ([] if day else [("PROFILE_FIELD_DEPARTS", "address")])


@pytest.mark.parametrize(
    ("raw", "text", "japanese", "departs"),
    [
        ("319800217", "1980-02-17", "昭和55年2月17日", False),
        ("319890107", "1989-01-07", "昭和64年1月7日", False),
        ("419890108", "1989-01-08", "平成元年1月8日", False),
        ("119120729", "1912-07-29", "明治45年7月29日", False),
        ("2192612A3", "1926-12, late in the month", "大正15年12月下旬", False),
        ("52019A200", "2019, summer", "令和元年夏", False),
        ("319450000", "1945", "昭和20年", False),
        ("319450015", "1945-??-15", "昭和20年月不明15日", False),
        ("019751100", "1975-11", "1975年11月", False),
        ("000000000", "unknown", "年不明", False),
        ("300000217", "????-02-17", "昭和年不明2月17日", False),
        ("319810229", "1981-02-29", "昭和56年2月29日", True),
        ("519800217", "1980-02-17", "1980年2月17日", True),
        ("620400101", "2040-01-01", "2040年1月1日", True),
        ("19800217", "19800217", "", True),
    ],
)
def test_birth_dates_are_never_forced_into_the_calendar(raw, text, japanese, departs):
    found = described(make.jpki(born=raw))
    assert (found.jpki.birth_date.text, found.jpki.birth_date.japanese) == (text, japanese)
    assert findings(found) == [("PROFILE_FIELD_DEPARTS", "dateOfBirth")] * departs


@pytest.mark.parametrize(
    ("change", "reason", "field"),
    [
        ({"gender": None}, "PROFILE_FIELD_MISSING", "gender"),
        ({"gender": "9"}, "PROFILE_FIELD_DEPARTS", "gender"),
        ({"gender": b"\x13\x012"}, "PROFILE_FIELD_DEPARTS", "gender"),
        ({"name_flags": "0000"}, "PROFILE_FIELD_DEPARTS", "substituteCharacterOfCommonName"),
        ({"name": "見" * 101}, "PROFILE_FIELD_DEPARTS", "commonName"),
        ({"name": "見本\x1b[2J"}, "PROFILE_FIELD_DEPARTS", "commonName"),
        ({"extensions": {"crl": None}}, "PROFILE_FIELD_MISSING", "cRLDistributionPoints"),
        ({"extensions": {"usage": (make.usage(0, 1), False)}}, "PROFILE_FIELD_DEPARTS", "keyUsage"),
        ({"extensions": {"usage": (make.usage(0), True)}}, "PROFILE_FIELD_DEPARTS", "keyUsage"),
        ({"extensions": {"policies": None}}, "PROFILE_FIELD_DEPARTS", "certificatePolicies"),
        (
            {"extensions": {"ian": (make.raw("2.5.29.18", b"\x30\x05"), False)}},
            "CERTIFICATE_FIELD_UNREADABLE",
            "issuerAltName",
        ),
    ],
)
def test_a_departure_is_a_finding_and_the_rest_is_still_read(change, reason, field):
    found = described(make.jpki(**change))
    assert findings(found) == [(reason, field)]
    assert found.jpki.address == "東京都見本区一丁目"
    assert "見本" not in repr(found)


def test_unknown_extensions_and_other_names_are_kept():
    other = x509.OtherName(make.OID("1.2.392.200149.8.5.5.7"), make.utf8("ミホン"))
    raw = make.jpki(more_names=[other], extensions={"new": (make.raw("2.999.1", b"\x05\x00"), True)})
    details = certificate_details(Certificate(raw))
    assert (details.subject_alt_names[-1].oid, details.subject_alt_names[-1].text) == (
        "1.2.392.200149.8.5.5.7",
        "ミホン",
    )
    last = details.extensions[-1]
    assert (last.oid, last.name, last.critical, last.value) == ("2.999.1", "", True, b"\x05\x00")
    assert {f.reason for f in details.findings} == {"PROFILE_NAME_UNKNOWN", "CERTIFICATE_EXTENSION_UNKNOWN"}


def test_a_registry_subscriber():
    found = described(make.subscriber())
    assert (found.profile, found.findings) == (Profile.REGISTRY_SUBSCRIBER, ())
    assert vars(found.registry) == {
        "registrar": "東京法務局登記官",
        "corporate_name": "サンプル商事株式会社",
        "corporate_number": "012345678901",
        "corporate_address": "東京都見本区一丁目１番１号",
        "representative_name": "法務太郎",
        "representative_title": "代表取締役",
        "registry_office": "東京法務局",
        "officer_number": "0100010000001",
        "corporate_name_romaji": "SAMPLE-SHOJI CO.",
        "representative_name_romaji": "HOMU TARO",
        "notice": make.NOTICE,
    }


def test_romanised_names_are_optional():
    found = described(make.subscriber("MOJ No.012345678901", "00001"))
    assert (found.registry.officer_number, found.registry.corporate_name_romaji) == ("00001", "")
    assert found.findings == ()


def test_a_subscriber_with_two_numbers_and_a_name_in_shift_jis():
    company = make.COMPANY | {3: b"\x0c\x04" + "法務".encode("shift_jis")}
    found = described(make.subscriber("MOJ No.999999999999", company=company))
    assert findings(found) == [
        ("CERTIFICATE_FIELD_UNREADABLE", "representativeDirectorName"),
        ("PROFILE_FIELD_DEPARTS", "registeredNumber"),
    ]
    assert found.registry.representative_title == "代表取締役"


def test_the_registrar():
    found = described(make.registrar())
    assert (found.profile, found.findings) == (Profile.REGISTRY_REGISTRAR, ())
    assert (found.registry.registrar, found.registry.corporate_name) == ("東京法務局登記官", "")


def test_registry_extensions_from_other_software():
    folder = samples() / "registry-extensions"
    extensions = {
        label: (make.raw(f"1.2.392.100300.1.1.{arc}", (folder / f"{file}.der").read_bytes()), False)
        for label, arc, file in (
            ("japanese", 1, "jCertificatePolicies"),
            ("registrar", 2, "registrar"),
            ("company", 3, "registeredCorporationInfo"),
        )
    }
    found = described(make.subscriber(extensions=extensions))
    assert found.findings == ()
    assert found.registry.corporate_name == "サンプル株式会社"
    assert found.registry.registry_office == "東京法務局渋谷出張所"
    assert found.registry.notice.startswith("この証明書は、商業登記法")


def test_an_ordinary_certificate_agrees_with_openssl(tmp_path):
    extensions = (
        "subjectAltName=DNS:a.example,IP:::1,email:a@a.example,URI:urn:a,RID:2.999.3",
        "basicConstraints=CA:TRUE,pathlen:0",
        "keyUsage=keyCertSign,digitalSignature",
        "extendedKeyUsage=timeStamping",
        "certificatePolicies=2.999.1",
        "crlDistributionPoints=URI:http://a.example/crl",
        "authorityInfoAccess=OCSP;URI:http://a.example/ocsp,caIssuers;URI:http://a.example/ca",
    )
    pem = openssl(
        *("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
        *("-keyout", tmp_path / "key", "-subj", "/O=Sample/CN=a", "-set_serial", "2748"),
        *(part for extension in extensions for part in ("-addext", extension)),
        *("-config", "/dev/null"),
    )
    details = certificate_details(read_certificates(pem)[0])
    said = openssl("x509", "-noout", "-serial", "-fingerprint", "-sha256", stdin=pem).decode()
    assert f"serial={details.serial_number_hex}\n" in said
    assert details.fingerprint.upper() in said.replace(":", "")
    assert (details.subject, details.serial_number, list(details.findings)) == ("CN=a,O=Sample", "2748", [])
    texts = [name.text for name in details.subject_alt_names]
    assert texts == ["a.example", "::1", "a@a.example", "urn:a", "2.999.3"]
    assert (details.is_ca, details.HasField("path_length"), details.path_length) == (True, True, 0)
    assert details.key_usage == ["digital_signature", "key_cert_sign"]
    assert details.extended_key_usage == ["1.3.6.1.5.5.7.3.8"]
    assert (details.policies[0].oid, details.signature_algorithm) == ("2.999.1", "ecdsa-sha256")
    assert details.crl_distribution_points[0].text == "http://a.example/crl"
    assert (details.ocsp_urls, details.ca_issuer_urls) == (["http://a.example/ocsp"], ["http://a.example/ca"])
    assert not details.HasField("jpki")
    assert not details.HasField("registry")


@pytest.fixture(scope="module")
def originals():
    return [make.jpki(), make.jpki("3.30"), make.jpki_ca(), make.subscriber(), make.registrar()]


@settings(max_examples=600)
@given(st.integers(0, 4), st.randoms(use_true_random=True))
def test_whatever_parses_as_a_certificate_is_described(originals, which, random):
    raw = bytearray(originals[which])
    for _ in range(random.randint(1, 3)):
        raw[random.randrange(len(raw) - 256)] = random.randrange(256)
    try:
        certificate = Certificate(bytes(raw))
    except BadInput:
        return
    assert certificate_details(certificate).der == raw


@given(st.from_regex(r"[0-9]{5}[0-9A][0-9][0-9A][0-9]", fullmatch=True) | st.text())
def test_any_birth_date_can_be_shown(raw):
    born = BirthDate.parse(raw)
    assert born.departure or (born.text and born.japanese)
