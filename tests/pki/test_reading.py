"""Certificates and names, as people have them and as they may be damaged."""

import base64
import re
from contextlib import suppress

import pytest
from cryptography import x509
from hypothesis import example, given
from hypothesis import strategies as st

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.pki.names import COMMON_NAME, Name
from jitsuin_agent.pki.pkcs12.reading import read_pkcs12
from support.tools import openssl

edits = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=4)


def damaged(data, changes):
    result = bytearray(data)
    for at, byte in changes:
        result[at % len(result)] = byte
    return bytes(result)


@pytest.fixture(scope="module")
def encoded(authority):
    return openssl("x509", "-in", authority.intermediate, "-outform", "DER")


def test_a_certificate_is_found_in_every_form(authority, encoded):
    text, bare = authority.intermediate.read_text(), base64.encodebytes(encoded).decode()
    forms = [
        encoded,
        encoded + b"\xff" * 100,
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.encode("utf-16"),
        text.replace("\n", " ").encode(),
        f"0 件の注記\n{text}以上".encode("cp932"),
        openssl("x509", "-in", authority.intermediate, "-text"),
        bare.replace("\n", "").encode(),
        f"Here it is:\r\n{bare}Regards\r\n".encode("utf-8-sig"),
    ]
    for form in forms:
        assert [found.raw for found in read_certificates(form)] == [encoded], form


def test_fields_agree_with_the_cryptography_package(authority, encoded):
    ours, theirs = read_certificates(encoded)[0], x509.load_der_x509_certificate(encoded)
    assert (str(ours.subject), ours.serial, ours.not_after, ours.is_ca) == (
        theirs.subject.rfc4514_string(),
        theirs.serial_number,
        theirs.not_valid_after_utc,
        True,
    )
    assert ours.issued_by(read_certificates(authority.root.read_bytes())[0])
    assert not ours.issued_by(ours)


def test_a_private_key_is_named_as_the_wrong_kind_of_file(authority):
    with pytest.raises(BadInput, match="holds a PRIVATE KEY block"):
        read_certificates(authority.new_key("misplaced").read_bytes())


@given(changes=edits, as_text=st.booleans())
def test_a_damaged_certificate_is_read_or_clearly_refused(authority, encoded, changes, as_text):
    with suppress(BadInput):
        for found in read_certificates(
            damaged(authority.intermediate.read_bytes() if as_text else encoded, changes)
        ):
            found.require_readable()
            assert not re.search("[\0-\x1f\x7f-\x9f]", str(found.subject))
            assert found.public_key.description
            assert not found.issued_by(found)


@pytest.fixture(scope="module")
def bundle(authority):
    options = ("-nocerts", "-nomac", "-keypbe", "NONE", "-passout", "pass:")
    return openssl("pkcs12", "-export", "-inkey", authority.new_key("bundled"), *options)


@given(changes=edits)
def test_a_damaged_p12_file_is_read_or_clearly_refused(bundle, changes):
    with suppress(BadInput):
        assert read_pkcs12(damaged(bundle, changes), "").public_key.description


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=64))
@example(" a\\ ")
@example("\u3000a\u3000")
def test_any_common_name_survives_being_shown_and_typed_again(value):
    name = Name.of([(COMMON_NAME, value)])
    assert Name.parse(str(name)) == name


@given(st.text("CNO=,/\\+ 0aF.é", max_size=20))
def test_any_typed_subject_is_encoded_or_clearly_refused(text):
    with suppress(BadInput):
        assert Name.parse(text).rdns


def test_openssls_trusted_certificate_is_the_certificate_in_it(authority, encoded):
    trusted = openssl("x509", "-in", authority.intermediate, "-trustout", "-addtrust", "emailProtection")
    assert [found.raw for found in read_certificates(trusted)] == [encoded]


@pytest.mark.parametrize(("text", "encoding"), [("見本商事", "utf-8"), ("Société", "latin-1")])
def test_a_teletex_string_is_read_as_it_was_meant(text, encoding):
    part = der.sequence(der.oid(COMMON_NAME), der.tlv(der.TELETEX_STRING, text.encode(encoding)))
    assert str(Name(der.sequence(der.set_of(part)))) == f"CN={text}"
