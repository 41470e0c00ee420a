"""Reading and checking the CMS that OpenSSL writes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.cms_integrity import check_signer
from jitsuin_agent.pki.verdicts import Check
from support.pki import practice_pki
from support.tools import openssl

DOCUMENT = b"the document"


@pytest.fixture(scope="module")
def sign(tmp_path_factory):
    key = tmp_path_factory.mktemp("cms") / "signer.pem"
    with practice_pki() as pki:
        key.write_bytes(pki.signer().pem())
    common = ("cms", "-sign", "-binary", "-outform", "DER", "-signer", key)
    return lambda *options: openssl(*common, *options, stdin=DOCUMENT)


@pytest.fixture(scope="module")
def streamed(sign):
    return sign("-nodetach", "-stream", "-cades")


def check(data):
    signed = cms.SignedData.read(data)
    found = check_signer(signed.signers[0], signed.certificates, signed.content_digest, signed.content_type)
    return found.intact, found.binding, [problem.reason for problem in found.problems]


@pytest.mark.parametrize(
    "option", ["-cades", "-stream", "-keyid", "-noattr", "-md sha1", "-keyopt rsa_padding_mode:pss"]
)
def test_each_form_is_intact_until_its_content_changes(sign, option):
    data = sign("-nodetach", *option.split())
    assert check(data) == (Check.PASSED, Check.PASSED if option == "-cades" else Check.UNKNOWN, [])
    assert check(data.replace(DOCUMENT, DOCUMENT.upper()))[0] is Check.FAILED


def test_what_is_absent_is_unknown(sign):
    assert check(sign())[::2] == (Check.UNKNOWN, ["CONTENT_MISSING"])
    assert check(sign("-nodetach", "-nocerts"))[::2] == (Check.UNKNOWN, ["SIGNER_CERTIFICATE_MISSING"])


@pytest.mark.parametrize("options", [(), ("-noattr",)])
def test_the_content_type_cannot_be_swapped(sign, options):
    data = sign("-nodetach", *options).replace(der.oid(cms.DATA), der.oid("1.2.840.113549.1.7.5"), 1)
    assert check(data)[2] == ["CONTENT_TYPE_MISMATCH"]


def test_another_certificate_for_the_same_key_breaks_the_binding(streamed):
    raw = cms.SignedData.read(streamed).certificates[0].raw
    assert check(streamed.replace(raw, raw[:-1] + bytes((raw[-1] ^ 1,))))[:2] == (Check.PASSED, Check.FAILED)


@settings(max_examples=600)
@given(st.data())
def test_damage_gives_a_result_or_bad_input_and_never_other_content(streamed, data):
    changed = bytearray(streamed)
    changed[data.draw(st.integers(0, len(changed) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        signed = cms.SignedData.read(bytes(changed))
    except BadInput:
        return
    for signer in signed.signers:
        if check_signer(signer, signed.certificates, signed.content_digest, cms.DATA).intact is Check.PASSED:
            assert b"".join(signed.content_chunks()) == DOCUMENT
