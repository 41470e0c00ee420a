"""What other producers write, and what the EU's DSS needs of us. No oddity is a forgery, and none hides one."""

import base64
import re

import pytest
from lxml import etree

from jitsuin_agent import xades
from jitsuin_agent.errors import Indeterminate, Unsuitable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import ContentHints, Properties
from jitsuin_agent.xades import Packaging, SignOptions
from support.facts import outcome
from support.oddities import sign_without_null, with_negative_modulus
from support.xml_judges import DSIG, extend, reasons, sign, verify, warnings, xmlsec_accepts, xmlsec_sign

ORDER = b"<order><amount>100</amount></order>"
VALID = ("valid",)
XPATH = (
    b'<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>'
    b"ancestor-or-self::*[local-name()='SignedProperties']</ds:XPath></ds:Transform>"
)


def replaced(pattern, replacement, data):
    changed, count = re.subn(pattern, replacement, data, count=1)
    assert count
    return changed


def version_1_1_1(data):
    own = re.search(rb"<xades:CertDigest>.*?</xades:CertDigest>", data)[0]
    return data.replace(own, own.replace(b"ds:", b"xades:")).replace(b"v1.3.2#", b"v1.1.1#")


def assert_a_change_shows(pki, data):
    assert {"invalid", "CONTENT_MISMATCH"} <= set(outcome(verify(pki, replaced(b">100<", b">900<", data))))


RESIGNED = {
    "wrong serial": (
        lambda data: replaced(rb"(SerialNumber>)\d+", rb"\g<1>1", data),
        "ISSUER_SERIAL_MISMATCH",
    ),
    "garbled serial": (
        lambda data: replaced(rb"(SerialNumber>)\d+", rb"\1x", data),
        "ISSUER_SERIAL_MISMATCH",
    ),
    "1.1.1": (version_1_1_1, None),
    "unknown version": (lambda data: data.replace(b"v1.3.2#", b"v1.3.1#"), None),
    "by XPath": (
        lambda data: replaced(rb'URI="#[^"]*-properties"(><ds:Transforms>)', rb'URI=""\1' + XPATH, data),
        None,
    ),
    "by their Object": (
        lambda data: replaced(
            rb'URI="#[^"]*-properties"', b'URI="#o"', replaced(b"<ds:Object", b'<ds:Object Id="o"', data)
        ),
        None,
    ),
    "no target": (lambda data: replaced(rb' Target="[^"]*"', b"", data), None),
}


@pytest.mark.parametrize(("change", "warning"), RESIGNED.values(), ids=RESIGNED)
def test_odd_properties_are_a_warning_or_indeterminate(pki, tmp_path, change, warning):
    signer = pki.signer()
    data = xmlsec_sign(signer, tmp_path, change(sign(pki, ORDER, signer)))
    report = verify(pki, data)
    assert outcome(report) == (VALID if warning else ("indeterminate", "XADES_FORM_UNSUPPORTED"))
    assert report.signatures[0].intact
    assert not warning or warning in warnings(report)
    assert_a_change_shows(pki, data)


def test_a_digest_info_without_its_null_is_a_warning(pki):
    signer = pki.signer()
    data = sign(pki, ORDER, signer)
    signed_info = etree.fromstring(data).find(f".//{{{DSIG}}}SignedInfo")
    value = base64.b64encode(
        sign_without_null(signer, etree.tostring(signed_info, method="c14n", exclusive=True))
    )
    data = replaced(rb"(<ds:SignatureValue[^>]*>)[^<]*", rb"\g<1>" + value, data)
    assert (outcome(verify(pki, data)), list(warnings(verify(pki, data)))) == (
        VALID,
        ["SIGNATURE_NONSTANDARD"],
    )
    assert_a_change_shows(pki, data)
    assert "SIGNATURE_MISMATCH" in reasons(verify(pki, replaced(b'-reference-1" ', b'-reference-2" ', data)))


@pytest.mark.parametrize("reason", ["PUBLIC_KEY_UNREADABLE", "SIGNER_CERTIFICATE_MISSING"])
def test_a_key_or_certificate_that_cannot_be_read_is_no_forgery(pki, reason):
    signer = pki.signer()
    odd = (
        with_negative_modulus(pki, signer).raw if reason.startswith("PUBLIC") else signer.certificate.raw[:-1]
    )
    data = sign(pki, ORDER, signer, level=Level.PLAIN)
    data = replaced(rb"(<X509Certificate>)[^<]*", rb"\g<1>" + base64.b64encode(odd), data)
    assert outcome(verify(pki, data)) == ("indeterminate", reason)
    assert_a_change_shows(pki, data)


@pytest.mark.parametrize(
    ("pattern", "replacement", "expected", "level"),
    [
        (rb"(<xades:EncapsulatedTimeStamp>)....", rb"\1", "TIMESTAMP_UNPROVEN", "c"),
        (
            rb"<xades:EncapsulatedTimeStamp>.*</xades:EncapsulatedTimeStamp>",
            b"<xades:XMLTimeStamp/>",
            "TIMESTAMP_UNPROVEN",
            "c",
        ),
        (
            rb"<xades:CompleteRevocationRefs.*</xades:CompleteRevocationRefs>",
            b"",
            "REFERENCE_INCOMPLETE",
            "t",
        ),
        (rb"<xades:OCSPRefs>.*</xades:OCSPRefs>", b"", "REFERENCE_INCOMPLETE", "t"),
        (
            rb"(</xades:Cert>)<xades:Cert>.*?</xades:Cert>(</xades:CertRefs>)",
            rb"\1\2",
            "REFERENCE_INCOMPLETE",
            "t",
        ),
        (
            rb"(</xades:UnsignedSignatureProperties>)",
            rb'<SealingEvidenceRecords xmlns="http://uri.etsi.org/19132/v1.1.1#"/>\1',
            "ATTRIBUTE_NOT_CHECKED",
            "c",
        ),
    ],
)
def test_odd_unsigned_properties_are_named(pki, pattern, replacement, expected, level):
    data = replaced(b"(?s)" + pattern, replacement, sign(pki, ORDER, level=Level.C))
    report = verify(pki, data)
    assert outcome(report) == (("indeterminate", expected) if expected == "TIMESTAMP_UNPROVEN" else VALID)
    assert expected in (*outcome(report), *warnings(report))
    assert report.signatures[0].facts.level.value == level
    assert_a_change_shows(pki, data)


def test_an_id_attribute_of_another_name_is_no_forgery_and_a_missing_element_is(pki):
    data = sign(pki, b'<a><b Id="x">1</b></a>', element_ids=("x",))
    assert outcome(verify(pki, data.replace(b'<b Id="x"', b'<b OrderID="x"')))[0] == "indeterminate"
    assert outcome(verify(pki, data.replace(b'<b Id="x">1</b>', b""))) == ("invalid", "XML_ID_NOT_FOUND")


def test_the_warning_names_exactly_the_unsigned_parts(pki):
    cover = (
        b'<DOC VERSION="1"><FRONT><SECTION>a</SECTION></FRONT><BODY ID="DOCBODY">b</BODY>note<BACK/></DOC>'
    )
    (warning,) = (
        verify(pki, sign(pki, cover, level=Level.PLAIN, element_ids=("DOCBODY",))).signatures[0].findings
    )
    assert re.findall("'(.*?)'", warning.message) == [
        "/DOC/FRONT",
        "/DOC/BACK",
        "/DOC/text()",
        "/DOC/@VERSION",
    ]


def co_signed(pki, data, **options):
    return xades.add_signer(
        data, (), pki.signer("Second"), SignOptions(**options), pki.clock(), pki.extender()
    )


def test_a_subtraction_stands_without_the_enveloped_transform(pki, tmp_path):
    data = co_signed(pki, sign(pki, ORDER)).data
    assert (data.count(b'Filter="subtract"'), data.count(b"enveloped-signature")) == (2, 0)
    assert xmlsec_accepts(pki, tmp_path, data)
    assert_a_change_shows(pki, data)


def test_a_signed_element_can_be_moved_with_the_signatures_in_it(pki, tmp_path):
    first = sign(
        pki, b'<order Id="o"><amount>100</amount><seals/></order>', element_ids=("o",), parent="seals"
    )
    data = b"<envelope><head/>%b</envelope>" % co_signed(pki, first).data
    assert [outcome(found) for found in verify(pki, data).signatures] == [VALID, VALID]
    assert xmlsec_accepts(pki, tmp_path, data)
    assert_a_change_shows(pki, data)


def test_an_object_has_one_media_type_and_a_second_signer_gives_its_reference_no_type(pki):
    def typed(media_type):
        return Properties(content_hints=ContentHints(media_type=media_type))

    first = sign(pki, ORDER, packaging=Packaging.ENVELOPING, properties=typed("text/csv"))
    second = co_signed(pki, first, properties=typed("text/plain"))
    assert re.findall(rb'MimeType[=">]+([^"<]+)["<](?:/xades| )', second.data) == [b"text/csv"] * 3
    assert [warning.reason for warning in second.warnings] == ["XML_MEDIA_TYPE_KEPT"]
    assert second.data.count(f'Type="{DSIG}Object"'.encode()) == 1


def test_an_expired_signer_is_not_stamped_even_with_no_anchor(pki):
    data = sign(pki, ORDER)
    pki.clock.advance(days=400)
    with pytest.raises(Indeterminate, match="expired"):
        xades.extend(data, (), xades.ExtendOptions(Level.T), pki.extender(anchors=()))


def test_level_c_is_completed_where_a_list_is_absent_and_refused_where_one_is_short(pki):
    data = sign(pki, ORDER, level=Level.C)
    halved = replaced(rb"<xades:CompleteRevocationRefs.*</xades:CompleteRevocationRefs>", b"", data)
    assert verify(pki, extend(pki, halved, Level.C)).signatures[0].facts.level is Level.C
    with pytest.raises(Unsuitable, match="name no revocation data"):
        extend(pki, replaced(rb"<xades:OCSPRefs>.*</xades:OCSPRefs>", b"", data), Level.C)


def dispensed(pki, level):
    """As a Japanese e-prescription is built: the pharmacist signs the doctor's signed document, and more."""
    prescription = b'<record><prescription Id="p"><drug Id="d">100</drug></prescription></record>'
    inner = sign(pki, prescription, level=level, parent="#p", element_ids=("d",), signature_id="doctor")
    return sign(pki, inner, element_ids=("p",), signature_id="pharmacist")


def test_a_covered_signer_is_passed_over_only_if_it_has_the_level(pki):
    data = extend(pki, dispensed(pki, Level.T), Level.T)
    assert [found.facts.level for found in verify(pki, data).signatures] == [Level.T, Level.T]
    pki.requests.clear()
    with pytest.raises(Unsuitable, match="would break"):
        extend(pki, data, Level.A)
    assert pki.route(pki.tsa.url) not in pki.requests


@pytest.mark.parametrize("level", [Level.A, Level.LTA])
def test_the_outer_archive_keeps_the_covered_signature_alive(pki, level):
    data = dispensed(pki, Level.XL)
    for _ in range(3):
        pki.clock.advance(days=30)
        data = extend(pki, data, level)
        assert [outcome(found) for found in verify(pki, data, offline=True).signatures] == [VALID, VALID]
        pki.clock.advance(days=4 * 365)
        pki.tsa = pki.new_tsa()
    assert xades.level_of(data, (), (), "") is level
    assert_a_change_shows(pki, data)
