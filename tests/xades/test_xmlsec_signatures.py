"""What xmlsec1 signs, we accept, and we notice the changes that it would."""

import base64

import pytest

from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.content import Content
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.xml_judges import (
    DSIG,
    ENVELOPED,
    EXCLUSIVE,
    INCLUSIVE,
    extend,
    reasons,
    sign,
    template,
    transform,
    verify,
    warnings,
    xmlsec_accepts,
    xmlsec_sign,
)

C14N_1_1 = "http://www.w3.org/2006/12/xml-c14n11"
FILTER_2 = "http://www.w3.org/2002/06/xmldsig-filter2"
AWKWARD = """<?xml version="1.0" encoding="{encoding}"?>
<?before  a b ?><!-- before --><?empty?>
<root xmlns="urn:d" xmlns:a="urn:same" xmlns:b="urn:same" xmlns:z="urn:a" xmlns:unused="urn:u"
      xml:lang="ja" xml:space="preserve" xml:id="top" xml:base="http://sample.example/">
  <group xml:lang="en" xmlns:g="urn:g">
    <part Id="part" b:two="2" a:one="1" z:last="&#9;&#10;&#13;&lt;&quot;>'" plain=" a
 b ">秘密 &#13;&gt;<![CDATA[<&]]><!-- inside --><?pi x?>
      <b:child><none xmlns=""><again xmlns="urn:d"><deep xmlns:a="urn:other" a:x=""/></again></none></b:child>
      <skip n="1">skipped<keep xmlns:a="urn:same">kept</keep></skip>tail
    </part>
  </group>
  {signature}
</root>
<!-- after --><?after?>"""


def xpath(expression):
    holder = f'<XPath xmlns:ds="{DSIG}" xmlns:d="urn:d">{expression}</XPath>'
    return transform("http://www.w3.org/TR/1999/REC-xpath-19991116", holder)


def filter_2(*steps):
    holders = (
        f'<XPath xmlns="{FILTER_2}" xmlns:d="urn:d" Filter="{kind}">{path}</XPath>' for kind, path in steps
    )
    return transform(FILTER_2, "".join(holders))


SELECTIONS = [
    ("", ENVELOPED),
    ("#xpointer(/)", ENVELOPED),
    ("#part", ""),
    ("#xpointer(id('part'))", ""),
    ("", xpath("not(ancestor-or-self::ds:Signature)")),
    (
        "",
        xpath(
            "count(ancestor-or-self::ds:Signature | here()/ancestor::ds:Signature[1])"
            " &gt; count(ancestor-or-self::ds:Signature)"
        ),
    ),
    (
        "",
        xpath("ancestor-or-self::d:part and not(self::d:skip or parent::d:skip) or ancestor-or-self::d:keep"),
    ),
    (
        "#part",
        xpath(
            "self::text() or self::*[local-name() != 'none'] or name() = 'plain' or starts-with(., 'urn:')"
        ),
    ),
    ("", filter_2(("intersect", "//d:part"), ("subtract", "//d:skip"), ("union", "//d:keep"))),
    ("#part", filter_2(("subtract", "//d:skip/@n | //d:keep/text()"))),
    (
        "",
        filter_2(
            ("subtract", "here()/ancestor::*[local-name() = 'Signature'][1]"), ("subtract", "id('part')/*[1]")
        ),
    ),
]
METHODS = [
    "",
    transform(f"{INCLUSIVE}#WithComments"),
    transform(C14N_1_1),
    transform(EXCLUSIVE),
    transform(
        f"{EXCLUSIVE}WithComments", f'<InclusiveNamespaces xmlns="{EXCLUSIVE}" PrefixList="unused #default"/>'
    ),
]


@pytest.mark.parametrize(("uri", "transforms"), SELECTIONS, ids=range(len(SELECTIONS)))
def test_each_selection_under_each_canonicalization(pki, tmp_path, uri, transforms):
    signature = template(*((uri, transforms + method) for method in METHODS))
    signed = xmlsec_sign(
        pki.signer(), tmp_path, AWKWARD.format(encoding="UTF-8", signature=signature).encode()
    )

    report = verify(pki, signed)
    assert [found.matches.value for found in report.signatures[0].facts.covers] == ["passed"] * len(METHODS)
    assert (report.verdict, report.signatures[0].facts.level) == (Verdict.VALID, Level.PLAIN)
    for old, new in (("秘密", "公開"), ("skipped", "changed"), ("inside", "changed"), ('n="1"', 'n="2"')):
        changed = signed.replace(old.encode(), new.encode())
        assert verify(pki, changed).signatures[0].intact == xmlsec_accepts(pki, tmp_path, changed)


@pytest.mark.parametrize("encoding", ["UTF-16", "Shift_JIS", "EUC-JP"])
@pytest.mark.parametrize("method", [INCLUSIVE, f"{INCLUSIVE}#WithComments", C14N_1_1, EXCLUSIVE])
def test_encodings_and_signed_info_canonicalizations(pki, tmp_path, encoding, method):
    signature = template(("", ENVELOPED), canonicalization=method, method="ecdsa-sha384")
    text = AWKWARD.format(encoding=encoding, signature=signature).replace("tail", "\\~〜―")
    signed = xmlsec_sign(pki.signer(key_type=KeyType.P384), tmp_path, text.encode(encoding))
    report = verify(pki, signed)
    assert (report.verdict, warnings(report)) == (Verdict.VALID, set())


def test_enveloping_detached_and_manifest_references(pki, tmp_path):
    files = [Content(b"<a  b='1'><!--c--></a>", name="a.xml"), Content(b"listed", name="b.txt")]
    for file in files:
        (tmp_path / file.name).write_bytes(file.data)
    listed = template(("b.txt", "")).partition("<Reference")[2].partition("</SignedInfo>")[0]
    objects = (
        f'<Object Id="text">{base64.encodebytes(b"x" * 99).decode()}</Object><Object Id="xml"><a/></Object>'
        f'<Object><Manifest Id="list"><Reference{listed}</Manifest></Object>'
    )
    references = (
        ("#text", transform(f"{DSIG}base64")),
        ("#xml", ""),
        ("a.xml", transform(EXCLUSIVE)),
        ("#list", ""),
    )
    signed = xmlsec_sign(pki.signer(), tmp_path, template(*references, objects=objects).encode())

    assert verify(pki, signed, files).verdict is Verdict.VALID
    assert verify(pki, signed, [Content(b'<a b="1"/>', name="a.xml"), files[1]]).verdict is Verdict.VALID
    assert verify(pki, signed, [files[0], Content(b"other", name="b.txt")]).verdict is Verdict.INVALID
    assert reasons(verify(pki, signed, files[:1])) == {"CONTENT_MISSING"}


def test_a_bare_key_is_intact_but_names_nobody(pki, tmp_path):
    signature = template(("", ENVELOPED), key="<KeyValue/>")
    report = verify(pki, xmlsec_sign(pki.signer(), tmp_path, f"<a>{signature}</a>".encode()))
    assert report.signatures[0].intact
    assert (report.verdict, reasons(report)) == (Verdict.INDETERMINATE, {"SIGNER_CERTIFICATE_MISSING"})


@pytest.mark.parametrize("level", [Level.T, Level.X1, Level.A, Level.LTA])
def test_a_xades_signature_computed_by_xmlsec1_is_extended(pki, tmp_path, level):
    signer = pki.signer()
    draft = sign(pki, signer=signer).replace(b">12000<", b">13000<").replace(b"xades:", b"x:")
    signed = xmlsec_sign(signer, tmp_path, draft.replace(b"xmlns:xades", b"xmlns:x"))

    extended = extend(pki, signed, level)
    report = verify(pki, extended)
    assert (report.verdict, report.signatures[0].facts.level) == (Verdict.VALID, level)
    assert xmlsec_accepts(pki, tmp_path, extended)
