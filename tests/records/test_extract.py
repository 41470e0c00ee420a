import base64
import os

import pytest

import jitsuin
from support import pdf_judges, xml_judges
from support.cades import DOCUMENT, openssl_signed


@pytest.mark.parametrize("options", [{}, {"pem": True}, {"level": "a"}, {"format": "xades"}])
@pytest.mark.parametrize("document", [b"", os.urandom(3 << 19)], ids=["empty", "large"])
def test_an_attached_document_comes_back(office, options, document):
    assert (
        office.client.extract(office.client.sign("company", document, attached=True, **options)) == document
    )


def test_openssls_streamed_cms(office, tmp_path):
    assert (
        office.client.extract(openssl_signed(office.pki.signer(), tmp_path, "-nodetach", "-stream"))
        == DOCUMENT
    )


@pytest.mark.parametrize(
    ("attributes", "inside", "expected"),
    [
        ("", "見本 &amp;", "見本 &".encode()),
        (f'Encoding="{xml_judges.DSIG}base64"', base64.b64encode(DOCUMENT).decode(), DOCUMENT),
        ("", '\n<order xmlns="urn:a"><n>1</n></order>\n', b'<order xmlns="urn:a"><n>1</n></order>'),
    ],
    ids=["text", "base64", "element"],
)
def test_objects_that_xmlsec_signed(office, tmp_path, attributes, inside, expected):
    objects = f'<Object Id="unsigned">no</Object><Object Id="a" {attributes}>{inside}</Object>'
    signed = xml_judges.xmlsec_sign(
        office.pki.signer(), tmp_path, xml_judges.template(("#a", ""), objects=objects).encode()
    )
    assert office.client.extract(signed) == expected


def test_one_of_several_is_named_by_number(office):
    signed = office.client.sign("company", {"a": b"first", "b": b"second"}, format="xades", attached=True)
    assert office.client.extract(signed, number=2) == b"second"
    for number in (0, 3):
        with pytest.raises(jitsuin.BadInput, match="from 1 to 2"):
            office.client.extract(signed, number=number)


def test_a_pdf_gives_the_revision_that_was_signed(office):
    first = office.client.sign("company", pdf_judges.document(), format="pdf")
    second = office.client.sign("company", first, format="pdf")
    changed = pdf_judges.update(office.client.extend(second, "lta"), {4: pdf_judges.text_stream(b"forged")})
    assert office.client.extract(changed) == second
    assert office.client.extract(changed, number=1) == first


def test_a_file_that_holds_no_document_is_refused(office):
    client = office.client
    enveloped = client.sign("company", xml_judges.ORDER, format="xades")
    for file in (client.sign("company", DOCUMENT), enveloped, client.timestamp(DOCUMENT)):
        with pytest.raises(jitsuin.BadInput) as raised:
            client.extract(file)
        assert raised.value.reason == "NOTHING_TO_EXTRACT"


def test_the_command_says_that_it_has_verified_nothing_and_replaces_nothing(office, tmp_path):
    forged = office.client.sign("company", b"100 yen", attached=True).replace(b"100 yen", b"900 yen")
    (signature := tmp_path / "a.p7m").write_bytes(forged)
    assert "not verifying" in office.cli("extract", signature, "-o", tmp_path / "a").stdout
    assert (tmp_path / "a").read_bytes() == b"900 yen"
    office.cli("extract", signature, "-o", tmp_path / "a", status=2)
    office.cli("extract", signature, "-o", signature, "--force", status=2)
