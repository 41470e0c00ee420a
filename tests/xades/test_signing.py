"""What we sign, xmlsec1 and our own verifier accept."""

import codecs

import pytest

from jitsuin._disk.recognition import format_of
from jitsuin_agent import xades
from jitsuin_agent.algorithms import Hash, KeyType, Scheme, SignatureAlgorithm
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, InvalidSignature, Unsuitable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import ContentHints, Properties, SignaturePolicy, SignerLocation
from jitsuin_agent.pki.validation.facts import StampKind
from jitsuin_agent.pki.verdicts import Verdict
from jitsuin_agent.xades import Canonicalization, Packaging, Reading, SignOptions
from support.xml_judges import ORDER, extend, kept, reasons, sign, verify, warnings, xmlsec_accepts

FILES = [Content(ORDER, name="order.xml"), Content(bytes(range(256)), name="契約書 1#.pdf")]
POLICY = SignaturePolicy("1.2.392.1", Hash.SHA256.of(b"policy"), "https://sample.example/?a&b", "注意 <b>")
FORM = """<?xml version="1.0" encoding="UTF-8"?>
<?xml-stylesheet href="form.xsl" type="text/xsl"?>
<DataRoot xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <様式ID>000</様式ID>
  <構成情報 ID="構成情報"><申請者>サンプル商事</申請者></構成情報>
  <署名情報 />
</DataRoot>""".encode()


def outside(packaging):
    return {Packaging.ENVELOPED: FILES[1:], Packaging.ENVELOPING: [], Packaging.DETACHED: FILES}[packaging]


class Unusable:
    """A key that must not be asked to sign."""

    def __init__(self, signer):
        self.chain, self.public_key = signer.chain, signer.public_key

    def sign(self, *_):
        pytest.fail("the key was used")


@pytest.mark.parametrize("canonicalization", Canonicalization)
@pytest.mark.parametrize("key_type", [KeyType.RSA2048, KeyType.P256, KeyType.P384])
def test_keys_and_canonicalizations(pki, tmp_path, key_type, canonicalization):
    signed = sign(pki, signer=pki.signer(key_type=key_type), canonicalization=canonicalization, level=Level.A)
    assert verify(pki, signed).verdict is Verdict.VALID
    assert xmlsec_accepts(pki, tmp_path, signed)
    assert not xmlsec_accepts(pki, tmp_path, signed.replace(b">12000<", b">92000<"))


def test_rsa_pss(pki):
    algorithm = SignatureAlgorithm(Scheme.RSA_PSS, Hash.SHA384)
    report = verify(pki, sign(pki, algorithm=algorithm))
    assert (report.verdict, report.signatures[0].facts.algorithm) == (Verdict.VALID, algorithm)


@pytest.mark.parametrize(
    ("label", "codec", "mark"),
    [
        ("UTF-8", "utf-8", b""),
        ("utf-8", "utf-8", codecs.BOM_UTF8),
        ("UTF-16", "utf-16-le", codecs.BOM_UTF16_LE),
        ("UTF-16", "utf-16-be", codecs.BOM_UTF16_BE),
        ("Shift_JIS", "shift_jis", b""),
        ("Windows-31J", "cp932", b""),
        ("EUC-JP", "euc_jp", b""),
    ],
)
def test_a_document_keeps_its_encoding_and_every_byte(pki, tmp_path, label, codec, mark):
    # The second bytes of ゾ and 表 are "]" and "\" in Shift_JIS.
    text = (
        f"<?xml version='1.0' encoding='{label}' ?>\r\n<表 a = '>' >\r\n<![CDATA[ゾ]></表>]]>\\~〜―−ｱ&#x9AD9;"
        "<!-- </表> --><?p </表>?><空/>\r\n</表 >\r\n<!-- </表> -->"
    )
    original = mark + text.encode(codec)
    role = "髙橋 𠮷田 ①\\~¥‾〜～—―−－ é </a>&amp;]]>\r\n\t"

    signed = sign(pki, original, properties=Properties(claimed_roles=(role,)))
    archived = extend(pki, signed, Level.A)

    assert kept(original, signed)
    assert kept(signed, archived)
    assert format_of(archived) == "xades"
    report = verify(pki, archived)
    assert (report.verdict, report.signatures[0].facts.properties.claimed_roles) == (Verdict.VALID, (role,))
    assert xmlsec_accepts(pki, tmp_path, archived)


@pytest.mark.parametrize("codec", ["shift_jis", "euc_jp"])
def test_every_character_of_an_encoding_is_read_as_xmlsec1_reads_it(pki, tmp_path, codec):
    characters = b"".join(chr(point).encode(codec, "ignore") for point in range(0x3F, 0xFFF0))
    characters += b"\x8f\xa2\xb7" if codec == "euc_jp" else b""
    label = {"shift_jis": b"Shift_JIS", "euc_jp": b"EUC-JP"}[codec]
    signed = sign(pki, b'<?xml version="1.0" encoding="%s"?><a>%s</a>' % (label, characters))
    assert xmlsec_accepts(pki, tmp_path, signed)


@pytest.mark.parametrize("reading", [Reading.JAVA, Reading.WINDOWS])
def test_another_reading_of_shift_jis_is_warned_of_and_verified(pki, reading):
    original = '<?xml version="1.0" encoding="Shift_JIS"?><a>\\100〜―</a>'.encode("shift_jis")
    signed = xades.sign([Content(original)], pki.signer(), SignOptions(reading=reading), pki.clock())
    assert [warning.reason for warning in signed.warnings] == ["XML_ENCODING_AMBIGUOUS"]

    report = verify(pki, extend(pki, signed.data, Level.LTA))
    assert (report.verdict, warnings(report)) == (Verdict.VALID, {"XML_ENCODING_AMBIGUOUS"})
    assert verify(pki, signed.data.replace(b"\\100", b"\\900")).verdict is Verdict.INVALID


@pytest.mark.parametrize(
    ("label", "name", "reading"),
    [
        (b"EUC-JP", b"a\x8f\xa2\xb7", Reading.JIS),
        (b"EUC-JP", b"a\xa1\xc1", Reading.WINDOWS),
        (b"Shift_JIS", b"a\x81\x60", Reading.WINDOWS),
        (b"Windows-31J", b"\xfb\xfc", Reading.JIS),
    ],
)
def test_an_empty_parent_is_closed_with_the_bytes_of_its_name(pki, label, name, reading):
    signed = sign(pki, b'<?xml version="1.0" encoding="%s"?><%s n="1"/>' % (label, name), reading=reading)
    assert signed.endswith(b"</%s>" % name)
    assert verify(pki, signed).verdict is Verdict.VALID


def test_windows_characters_in_shift_jis_are_named(pki):
    original = '<?xml version="1.0" encoding="Shift_JIS"?>\n<a>髙</a>'.encode("cp932")
    with pytest.raises(BadInput, match=r"Line 2 .* 髙.*&#39641;"):
        sign(pki, original)
    assert verify(pki, sign(pki, original, reading=Reading.WINDOWS)).verdict is Verdict.VALID


@pytest.mark.parametrize("each", [False, True])
def test_optional_properties_are_signed_and_read_back(pki, tmp_path, each):
    asked = {
        "policy": POLICY,
        "commitments": ("approval", "1.2.392.2", "urn:sample:seen"),
        "location": SignerLocation("JP", "千代田区", ("霞が関", "1-1"), "東京都", "100-0013"),
        "claimed_roles": ("代表取締役", '"<&>'),
        "content_hints": ContentHints("注文書", "1.2.392.3", "text/xml"),
    }
    properties = Properties(**asked, content_timestamp=True)
    signed = sign(pki, FILES, properties=properties, timestamp_each_file=each)

    (report,) = verify(pki, signed, FILES[1:]).signatures
    assert (report.verdict, report.facts.properties) == (Verdict.VALID, Properties(**asked))
    assert report.facts.claimed_time == pki.clock()
    kinds = [StampKind.INDIVIDUAL_DATA_OBJECTS] * 2 if each else [StampKind.ALL_DATA_OBJECTS]
    assert [stamp.facts.kind for stamp in report.timestamps if stamp.intact] == kinds
    assert xmlsec_accepts(pki, tmp_path, signed, FILES[1:])


def test_an_e_gov_style_form_takes_two_plain_signatures(pki, tmp_path):
    options = {"level": Level.PLAIN, "parent": "署名情報", "element_ids": ("構成情報",)}
    once = sign(pki, [Content(FORM), *FILES], signature_id="20260401120000", **options)
    twice = sign(pki, [Content(once), *FILES], signer=pki.signer("Second"), **options)

    assert (
        '<署名情報 ><Signature xmlns="http://www.w3.org/2000/09/xmldsig#" Id="20260401120000">'
        in once.decode()
    )
    assert b"etsi.org" not in twice
    assert b"enveloped" not in twice
    assert xmlsec_accepts(pki, tmp_path, twice, FILES)
    report = verify(pki, twice, FILES)
    assert (report.verdict, len(report.signatures), warnings(report)) == (
        Verdict.VALID,
        2,
        {"XML_PARTLY_SIGNED"},
    )
    assert [(found.name, found.detail) for found in report.signatures[0].facts.covers] == [
        ("#構成情報", "the element at /DataRoot/構成情報"),
        ("order.xml", ""),
        ("契約書 1#.pdf", ""),
    ]


def test_ids_can_be_percent_encoded(pki):
    signed = sign(
        pki, FORM, level=Level.PLAIN, parent="/DataRoot/署名情報", element_ids=("構成情報",), escape_ids=True
    )
    assert b'URI="#%E6%A7%8B%E6%88%90%E6%83%85%E5%A0%B1"' in signed
    assert verify(pki, signed).verdict is Verdict.VALID
    assert verify(pki, signed.replace("商事".encode(), "商会".encode())).verdict is Verdict.INVALID


def test_digests_are_enough_for_a_detached_signature_below_the_archive(pki):
    digests = [Content(digests=[file.digest(Hash.SHA256)], name=file.name) for file in FILES]
    signed = sign(pki, digests, packaging=Packaging.DETACHED, level=Level.XL)
    assert verify(pki, signed, digests).verdict is Verdict.VALID
    assert xades.needed_files(signed) == tuple(xades.NeededFile(f.name, {Hash.SHA256}, False) for f in FILES)

    with pytest.raises(BadInput, match="bytes"):
        sign(pki, digests, Unusable(pki.signer()), packaging=Packaging.DETACHED, level=Level.A)
    assert all(file.needs_bytes for file in xades.needed_files(extend(pki, signed, Level.A, FILES)))


@pytest.mark.parametrize("packaging", Packaging)
def test_parallel_signers_do_not_break_each_other(pki, tmp_path, packaging):
    files, signed = outside(packaging), sign(pki, FILES, packaging=packaging, level=Level.A)
    for name in ("Second", "Third"):
        signed = xades.add_signer(signed, files, pki.signer(name), SignOptions(), pki.clock()).data
    signed = extend(pki, signed, Level.LTA, files)

    report = verify(pki, signed, files, offline=True)
    assert (report.verdict, [len(found.facts.covers) for found in report.signatures]) == (
        Verdict.VALID,
        [3, 3, 3],
    )
    assert not warnings(report)
    assert xmlsec_accepts(pki, tmp_path, signed, files)


def test_signing_an_enveloped_document_again_adds_a_parallel_signer(pki, tmp_path):
    signed = sign(pki, sign(pki, parent="#item"), pki.signer("Second"), parent="品目")
    assert [found.verdict for found in verify(pki, signed).signatures] == [Verdict.VALID] * 2
    assert xmlsec_accepts(pki, tmp_path, signed)


def test_counter_signatures_nest_and_are_archived_with_their_parent(pki, tmp_path):
    signed, parent = sign(pki, level=Level.T), ""
    for name in ("Manager", "Director"):
        options = SignOptions(level=Level.T)
        result = xades.counter_sign(
            signed, [], pki.signer(name), options, pki.clock(), pki.extender(), signature_id=parent
        )
        assert kept(signed, result.data)
        signed, parent = result.data, result.signature_id
    archived = extend(pki, signed, Level.A)

    report = verify(pki, archived, offline=True)
    (director,) = report.signatures[0].counter_signatures[0].counter_signatures
    assert (report.verdict, director.facts.identifier) == (Verdict.VALID, parent)
    assert xmlsec_accepts(pki, tmp_path, archived)
    for change in (
        lambda: extend(pki, archived, Level.LT, signature_id=parent),
        lambda: xades.counter_sign(
            archived, [], Unusable(pki.signer()), SignOptions(), pki.clock(), signature_id=parent
        ),
    ):
        with pytest.raises(Unsuitable, match="would break"):
            change()
    late = xades.counter_sign(archived, [], pki.signer("Auditor"), SignOptions(), pki.clock())
    assert verify(pki, late.data).verdict is Verdict.VALID


def test_what_would_break_a_signature_is_refused_before_the_key_or_tsa_is_used(pki):
    with pytest.raises(Unsuitable, match="would break"):
        sign(pki, sign(pki, allow_parallel=False), Unusable(pki.signer()))

    covered = sign(pki, sign(pki, signature_id="first"), allow_parallel=False, signature_id="second")
    assert verify(pki, covered).verdict is Verdict.VALID
    with pytest.raises(Unsuitable, match="'second' covers"):
        extend(pki, covered, Level.T, signature_id="first")
    with pytest.raises(Unsuitable, match="'second' covers"):
        xades.counter_sign(
            covered, [], Unusable(pki.signer()), SignOptions(), pki.clock(), signature_id="first"
        )
    assert not [path for path in pki.requests if "tsa" in path]
    assert verify(pki, extend(pki, covered, Level.A, signature_id="second")).verdict is Verdict.VALID


@pytest.mark.parametrize("add", [xades.add_signer, xades.counter_sign])
def test_nobody_joins_a_broken_signature(pki, add):
    broken = sign(pki).replace(b">12000<", b">92000<")
    assert reasons(verify(pki, broken)) == {"CONTENT_MISMATCH"}
    with pytest.raises(InvalidSignature):
        add(broken, [], Unusable(pki.signer()), SignOptions(), pki.clock())


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"parent": "missing"}, "XML_PARENT_NOT_FOUND"),
        ({"element_ids": ("missing",)}, "XML_ID_NOT_FOUND"),
        ({"signature_id": "item"}, "XML_DUPLICATE_ID"),
        ({"signature_id": 'a" b'}, "XML_ID_INVALID"),
        ({"packaging": Packaging.DETACHED}, "CONTENT_NAME_INVALID"),
        ({"packaging": Packaging.ENVELOPING, "parent": "a"}, "XML_OPTION_CONFLICT"),
        ({"level": Level.EPES}, "XML_OPTION_CONFLICT"),
        ({"level": Level.PLAIN, "properties": Properties(claimed_roles=("a",))}, "XML_OPTION_CONFLICT"),
        ({"properties": Properties(claimed_roles=("a\x1b",))}, "XML_TEXT_UNWRITABLE"),
        ({"properties": Properties(commitments=("aproval",))}, "PROPERTY_INVALID"),
        ({"properties": Properties(content_identifier=b"1")}, "PROPERTY_INVALID"),
    ],
)
def test_bad_options_are_refused_before_the_key_is_used(pki, options, reason):
    with pytest.raises(BadInput) as caught:
        sign(pki, signer=Unusable(pki.signer()), **options)
    assert caught.value.reason == reason
