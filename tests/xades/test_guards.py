"""Documents that are malformed, misleading or past a limit."""

import base64
import contextlib
import hashlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from jitsuin_agent import xades
from jitsuin_agent.content import Content
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.pki.verdicts import Verdict
from jitsuin_agent.xades import Packaging, SignOptions
from support.pki import practice_pki
from support.xml_judges import (
    DSIG,
    ENVELOPED,
    ORDER,
    reasons,
    sign,
    template,
    transform,
    verify,
    warnings,
    xmlsec_sign,
)

DIGEST = b"<DigestValue>" + b"A" * 43 + b"=</DigestValue>"


def unsigned(*references, body=""):
    return f"<a>{body}{template(*references)}</a>".encode().replace(b"<DigestValue/>", DIGEST)


def element(name, signed):
    return re.search(rb"<%s[ >].*?</%s>" % (name, name), signed)[0]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b'<!-- c --><?p?>\n<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "XML_DTD_FORBIDDEN"),
        ("<!DOCTYPE a><a/>".encode("utf-16"), "XML_DTD_FORBIDDEN"),
        ("\ufeff\ufeff<!DOCTYPE a><a/>".encode(), "XML_DTD_FORBIDDEN"),
        (b"<a>&e;</a>", "XML_MALFORMED"),
        (b"", "XML_MALFORMED"),
        (b"<a><b></a>", "XML_MALFORMED"),
        (b'<?xml version="1.0"%s encoding="EUC-JP"?><a/>' % (b" " * 1024), "XML_MALFORMED"),
        (b"<box><depth>1</box>", "XML_MALFORMED"),
        (b"<p:a/>", "XML_MALFORMED"),
        # The parser only warns of these instructions, and lxml goes by the last thing that it said.
        (b"<p:a/><?xmlish?>", "XML_MALFORMED"),
        (b'<a xmlns:p="urn:a" xmlns:q="urn:a" p:n="1" q:n="2"/><?xmlish?>', "XML_MALFORMED"),
        (b'<?xml version="1.1"?><a/>', "XML_MALFORMED"),
        (b'<?xml version="1.0" encoding="UTF-7"?><a/>', "XML_ENCODING"),
        (b'<?xml version="1.0" encoding="UTF-16"?><a/>', "XML_ENCODING"),
        (b'\xef\xbb\xbf<?xml version="1.0" encoding="Shift_JIS"?><a/>', "XML_ENCODING"),
        ("<a>表</a>".encode("shift_jis"), "XML_ENCODING"),
        (b'<a><b Id="x"/><c ID="x"/></a>', "XML_DUPLICATE_ID"),
        (b"<a>" * 129 + b"</a>" * 129, "TOO_LARGE"),
        (b"<a>" * 5000 + b"</a>" * 5000, "TOO_LARGE"),
        (b"<a %s/>" % b" ".join(b"a%d=''" % n for n in range(257)), "TOO_LARGE"),
        (b"<a %s/>" % b" ".join(b"xmlns:a%d='urn:a'" % n for n in range(129)), "TOO_LARGE"),
        (b"<a>%s</a>" % (b"<b/>" * 1_000_000), "TOO_LARGE"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsafe_documents_are_neither_signed_nor_verified(pki, data, reason):
    for call in (lambda: sign(pki, data), lambda: xades.gather(data)):
        with pytest.raises(BadInput) as caught:
            call()
        assert caught.value.reason == reason


def test_a_document_without_a_signature_is_not_one():
    with pytest.raises(BadInput, match="no signature"):
        xades.gather(ORDER)


def test_a_relative_namespace_is_not_signed(pki):
    with pytest.raises(BadInput, match="relative URI"):
        sign(pki, b'<a xmlns="order"/>')


def test_a_repeated_plain_id_is_refused_only_when_referred_to(pki):
    rows = b'<a><row id="1"/><cell id="1"/></a>'
    assert verify(pki, sign(pki, rows)).verdict is Verdict.VALID
    with pytest.raises(BadInput, match="two elements"):
        verify(pki, sign(pki, element_ids=("amount",)).replace(b'Id="item"', b'id="amount"'))


def test_nothing_is_read_from_the_disk_or_the_network(pki, tmp_path):
    (tmp_path / "file.txt").write_text("signed")
    uris = (f"{tmp_path}/file.txt", f"file://{tmp_path}/file.txt")
    signed = xmlsec_sign(pki.signer(), tmp_path, template(*((uri, "") for uri in uris)).encode())
    report = verify(pki, signed)
    assert (report.verdict, reasons(report)) == (Verdict.INDETERMINATE, {"CONTENT_MISSING"})

    xades.gather(unsigned((f"{pki.url}/content", "")))
    assert "/content" not in pki.requests


def test_xslt_is_never_run():
    (facts,) = xades.gather(unsigned(("", transform("http://www.w3.org/TR/1999/REC-xslt-19991116"))))
    assert "XML_TRANSFORM_UNSUPPORTED" in {problem.reason for problem in facts.problems}


def test_a_file_that_no_signature_covers_is_never_valid(pki):
    signed = sign(pki, packaging=Packaging.ENVELOPING)
    assert reasons(verify(pki, signed, [Content(b"other", name="other.txt")])) == {"CONTENT_NOT_COVERED"}


def test_a_signed_element_that_was_moved_aside_is_shown_where_it_is(pki):
    signed = sign(pki, b'<a><pay Id="x">100</pay></a>', element_ids=("x",))
    assert not warnings(verify(pki, signed))
    moved = signed.replace(b'<pay Id="x">100</pay>', b'<pay>900</pay><old><pay Id="x">100</pay></old>')

    (report,) = verify(pki, moved).signatures
    assert report.facts.covers[0].detail == "the element at /a/old/pay"
    assert [finding.message for finding in report.findings if "'/a/pay'" in finding.message]


@pytest.mark.parametrize("end", [b"</ds:KeyInfo>", b"</xades:QualifyingProperties>"])
def test_data_put_in_an_unsigned_part_of_the_signature_is_reported(pki, end):
    assert warnings(verify(pki, sign(pki).replace(end, b"<pay>900</pay>" + end))) == {"XML_PARTLY_SIGNED"}


def test_an_added_empty_element_is_reported(pki):
    signed = sign(pki, b'<a><pay Id="x">100</pay></a>', element_ids=("x",))
    assert warnings(verify(pki, signed.replace(b"<a>", b"<a><waived/>"))) == {"XML_PARTLY_SIGNED"}


def test_an_ampersand_in_a_namespace_is_escaped(pki):
    canonical = b'<a xmlns="urn:sample?a&amp;b">1</a>'
    assert base64.b64encode(hashlib.sha256(canonical).digest()) in sign(pki, canonical)


def test_content_hidden_in_a_signature_is_reported(pki):
    signed = sign(pki)
    hidden = signed.replace(b"</ds:Signature>", b"<ds:Object><pay>900</pay></ds:Object></ds:Signature>")
    assert warnings(verify(pki, hidden)) == {"XML_PARTLY_SIGNED"}
    beside = signed.replace(
        b"</ds:Signature>", b'</ds:Signature><Signature xmlns="%s">900</Signature>' % DSIG.encode()
    )
    assert verify(pki, beside).verdict is Verdict.INVALID


@pytest.mark.parametrize("keep_type", [True, False])
def test_only_the_referenced_properties_count(pki, tmp_path, keep_type):
    signer = pki.signer()
    signed = sign(pki, signer=signer, properties=Properties(claimed_roles=("clerk",)))
    if not keep_type:
        signed = xmlsec_sign(signer, tmp_path, re.sub(rb' Type="[^"]*"', b"", signed))
    genuine = element(b"xades:SignedProperties", signed)
    forged = re.sub(rb' Id="[^"]*"', b"", genuine).replace(b"clerk", b"president")

    for wrapped in (
        forged + b"<xades:Aside>%s</xades:Aside>" % genuine,
        b"<xades:Aside>%s</xades:Aside>" % genuine,
    ):
        report = verify(pki, signed.replace(genuine, wrapped))
        assert report.signatures[0].intact
        assert (report.verdict, reasons(report)) == (Verdict.INVALID, {"XADES_PROPERTIES_NOT_SIGNED"})
        assert report.signatures[0].facts.properties == Properties()
    assert reasons(verify(pki, signed.replace(genuine, forged + genuine))) == {"XML_SIGNATURE_MALFORMED"}


def test_properties_must_target_their_signature(pki):
    assert reasons(verify(pki, sign(pki).replace(b'Target="#', b'Target="#x'))) == {"XADES_PROPERTIES_TARGET"}


def test_a_signature_over_nothing_but_its_properties_is_invalid(pki, tmp_path):
    signer = pki.signer()
    signed = sign(pki, signer=signer)
    empty = xmlsec_sign(signer, tmp_path, signed.replace(element(b"ds:Reference", signed), b""))
    assert reasons(verify(pki, empty)) == {"XML_NOTHING_SIGNED"}


def test_a_filter_that_leaves_nothing_is_invalid(pki, tmp_path):
    nothing = transform("http://www.w3.org/TR/1999/REC-xpath-19991116", "<XPath>false()</XPath>")
    signed = xmlsec_sign(pki.signer(), tmp_path, f"<a>100{template(('', nothing))}</a>".encode())
    assert reasons(verify(pki, signed)) == {"XML_NOTHING_SIGNED"}


def test_another_certificate_for_the_same_key_is_noticed(pki):
    signed, other = sign(pki), sign(pki, signer=pki.signer("Someone Else"))
    swapped = signed.replace(element(b"ds:KeyInfo", signed), element(b"ds:KeyInfo", other))
    assert reasons(verify(pki, swapped)) == {"SIGNING_CERTIFICATE_MISMATCH"}


def test_a_comment_cannot_cut_a_value_short(pki):
    signed = sign(pki, properties=Properties(claimed_roles=("president's driver",)))
    (facts,) = xades.gather(signed.replace(b"president", b"president<!---->"))
    assert facts.properties.claimed_roles == ("president's driver",)


def test_a_signature_over_something_else_is_no_counter_signature(pki):
    file = Content(b"text", name="a.txt")
    stray = element(b"ds:Signature", sign(pki, [file], packaging=Packaging.DETACHED))
    end = b"</xades:UnsignedSignatureProperties>"
    signed = sign(pki, level=Level.T).replace(
        end, b"<xades:CounterSignature>%s</xades:CounterSignature>" % stray + end
    )
    report = verify(pki, signed, [file])
    assert report.verdict is Verdict.INVALID
    assert [p.reason for p in report.signatures[0].counter_signatures[0].problems] == [
        "COUNTER_SIGNATURE_UNBOUND"
    ]


@pytest.mark.parametrize(
    "data",
    [
        unsigned(*[("", "")] * 1001),
        unsigned(("", ENVELOPED * 9)),
        b"<a>%s</a>" % (template(("", "")).encode() * 257),
    ],
    ids=["references", "transforms", "signatures"],
)
def test_limits_on_a_signature(data):
    with pytest.raises(BadInput) as caught:
        xades.gather(data)
    assert caught.value.reason == "SIGNATURE_LIMIT"


@pytest.fixture(scope="module")
def rich():
    with practice_pki() as pki:
        signed = sign(
            pki, level=Level.X1, properties=Properties(commitments=("origin",), content_timestamp=True)
        )
        signed = xades.counter_sign(
            signed, [], pki.signer(), SignOptions(level=Level.LTA), pki.clock(), pki.extender()
        )
        return pki.validator(offline=True), signed.data


@settings(max_examples=200)
@given(data=st.data())
def test_any_rearrangement_gives_a_report_or_an_error(rich, data):
    validator, signed = rich
    root = etree.fromstring(signed)
    elements = list(root.iter(etree.Element))[1:]
    for _ in range(data.draw(st.integers(1, 3))):
        one, other = data.draw(st.sampled_from(elements)), data.draw(st.sampled_from(elements))
        text = data.draw(st.sampled_from(["", "#", "#item", "AAAA", "é", "9" * 5000, "#xpointer(/)", "²"]))
        action = data.draw(st.integers(0, 4))
        if action == 0 and one.getparent() is not None:
            one.getparent().remove(one)
        elif action == 1 and one not in (other, *other.iterancestors()):
            other.append(one)
        elif action == 2:
            one.tag = other.tag
        elif action == 3:
            one.text = text
        else:
            one.set(data.draw(st.sampled_from([*one.keys(), "URI"])), text)
    for call in (xades.needed_files, lambda changed: validator.validate(xades.gather(changed))):
        with contextlib.suppress(AgentError):
            call(etree.tostring(root))


@given(
    st.sampled_from([b"", b"\xff\xfe", b'<?xml version="1.0" encoding="EUC-JP"?><a>']), st.binary(max_size=40)
)
def test_any_bytes_give_an_error(start, rest):
    with pytest.raises(AgentError):
        xades.gather(start + rest)
