"""CAdES, XML and PDF, from the received bytes to the reply's messages."""

from dataclasses import replace

from fuzz.harness import NOW, each, pki, signer, target, text
from jitsuin.v1 import signing_pb2, verification_pb2
from jitsuin_agent import der, pdf, xades
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.content import Content
from jitsuin_agent.documents import formats
from jitsuin_agent.documents.formats.base import Received, SignatureParameters, Signing
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import Properties
from jitsuin_agent.xades import egov
from jitsuin_agent.xades.xml import c14n, document
from jitsuin_agent.xades.xml.nodes import Kind, Node, NodeSet
from jitsuin_agent.xades.xml.xpath import compile_xpath
from jitsuin_agent.xades.xml.xpath_values import Context
from support import cades, pdf_judges, xml_judges
from support.records import EGOV_FORM, egov_structure
from support.xml_judges import ORDER


def _use_signature(data):
    """Verify it, and then do one of the things that change it. Its length decides which."""
    received, validator = Received(Content(data), ()), pki().validator()
    kind = formats.recognise(received.signature)
    signatures = kind.gather(received, validator.certificates, ask_for_contents=False)
    report_message(validator.validate(signatures)).SerializeToString()
    verification_pb2.ListContentsResponse(names=formats.content_names(received.signature))
    each(lambda: b"".join(kind.extract(received, 1)))

    parameters = SignatureParameters(Level.BES, Properties(), pki().extender(), signing_pb2.SignOptions())
    signing = Signing(parameters, signer(), signer().public_key.signing_algorithm(), NOW)
    step = (Level.T, Level.XL, Level.A, Level.LTA, False, True)[len(data) % 6]
    if isinstance(step, Level):
        written = kind.extend(received, step, parameters.extender)
    else:
        written = kind.add_signature(signing, received, counter_sign=step)
    findings(written.findings), b"".join(written.pieces)


def _cms_files():
    def sign(level, **options):
        return cades.sign(pki(), level, attached=True, signer=signer(), **options)

    countered = cades.countersigned(pki(), sign("bes"), signer=signer())
    detached = cades.sign(pki(), signer=pki().signer())
    return [
        sign("bes", properties=cades.PROPERTIES),
        *map(sign, ("t", "x1", "a", "lta")),
        countered,
        detached,
        der.sequence(der.sequence(der.integer(0)), pki().extender().stamp(Hash.SHA256.of(b"")).raw),
    ]


@target(_cms_files, "signatures/cades/*", weight=10)
def cms_signature(data):
    _use_signature(data)


def _xml_files():
    def sign(**options):
        return xml_judges.sign(pki(), signer=signer(), **options)

    properties = replace(
        cades.PROPERTIES, content_hints=None, content_identifier=None, content_reference=None
    )
    return [
        sign(properties=properties),
        sign(packaging=xades.Packaging.ENVELOPING, level=Level.T),
        sign(element_ids=("item",)),
        sign(level=Level.A),
        sign(level=Level.LTA),
        xades.counter_sign(sign(), (), signer(), xades.SignOptions(), NOW).data,
    ]


@target(_xml_files, "signatures/xades/*.xml", weight=10)
def xml_signature(data):
    _use_signature(data)


@target(lambda: [egov_structure(EGOV_FORM).encode()])
def egov_application(data):
    files = [Content(b"", name=name) for name in egov.describe(data).signed_files]
    egov.sign([Content(data), *files], pki().signer(), xades.SignOptions(Level.PLAIN, egov=True), NOW)


def _xml_documents():
    names = ("Shift_JIS", "EUC-JP", "UTF-16")
    mixed = (
        b'<a xmlns:b="urn:b" xml:base="c/../d"><?e f?><b:g xml:base="h/" Id="i"><![CDATA[<]]>&#13;</b:g></a>'
    )
    return [ORDER, mixed, *(ORDER.decode().replace("UTF-8", name).encode(name) for name in names)]


@target(_xml_documents, "signatures/xades/content/*.xml", weight=3)
def xml_document(data):
    """Canonicalised in every way, from the root and from the last element, and signed."""
    parsed = document.read(data)
    last = [node for node in parsed.root.iter() if document.is_element(node)][-1]
    for kind in c14n.Canonicalization:
        for apex in (None, last):
            c14n.canonicalize(NodeSet(parsed, apex, True), c14n.Method(kind, True))
    each(
        lambda: xml_judges.sign(pki(), data, signer()),
        lambda: xml_judges.sign(pki(), data, signer(), packaging=xades.Packaging.ENVELOPING),
    )


_EXPRESSIONS = (
    "not(ancestor-or-self::p:*[@Id = 'amount']) and count(here()/.. | id('item')//text()) > 1 - 2",
    "//*[position() = last()][starts-with(normalize-space(.), string(number('1.5')))]/namespace::*",
    "/descendant::node()[contains(name(), local-name()) or string-length() <= 3]/preceding::comment()",
)


@target(lambda: [expression.encode() for expression in _EXPRESSIONS], weight=2)
def xpath(data):
    # Each nested predicate multiplies the time, which is for a worker's cap to bound and is no finding.
    if data.count(b"[") > 3:
        return
    parsed = document.read(ORDER)
    expression = compile_xpath(text(data), {"p": "urn:sample:price"})
    expression(Context(parsed, parsed.root[0], Node(Kind.ROOT, parsed.root)))


def _pdf_documents():
    field = b"<< /FT /Sig /T (Seal) /Subtype /Widget /Rect [0 0 90 20] /P 3 0 R >>"
    form = {"catalogue": b"/AcroForm << /Fields [5 0 R] >>", "page_entries": b"/Annots [5 0 R] /Rotate 90"}
    compressed = (pdf_judges.compressed_document(hybrid=hybrid) for hybrid in (False, True))
    return [pdf_judges.document(), pdf_judges.document(**form, more={5: field}), *compressed]


@target(_pdf_documents, weight=3)
def pdf_document(data):
    seal = pdf.Seal(pdf_judges.seal_image())
    pdf_judges.sign(pki(), data, signer(), seal=seal, field_name="Seal" * (len(data) % 2))


def _pdf_files():
    def sign(data=None, **options):
        return pdf_judges.sign(pki(), data, signer(), **options)

    return [sign(reason="承認"), sign(sign()), sign(level=Level.LTA)]


@target(_pdf_files, weight=6)
def pdf_signature(data):
    _use_signature(data)


@target(lambda: [pdf_judges.seal_image(form) for form in ("PNG", "JPEG", "GIF", "BMP")])
def seal_image(data):
    pdf_judges.sign(pki(), None, signer(), seal=pdf.Seal(data))
