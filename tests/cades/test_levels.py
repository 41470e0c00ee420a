"""Every level, judged by OpenSSL, with each imprint worked out here from the specifications."""

import hashlib
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pytest
from asn1crypto import cms as asn1_cms

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash, KeyType
from jitsuin_agent.cades import signing
from jitsuin_agent.content import Content
from jitsuin_agent.errors import AgentError, BadInput, Indeterminate, Unavailable, Unsuitable
from jitsuin_agent.pki import ocsp
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import (
    Properties,
    SignaturePolicy,
    SignerLocation,
)
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.verdicts import Verdict
from support.cades import (
    DOCUMENT,
    PROPERTIES,
    extended,
    in_order_added,
    job,
    judged,
    last_arc,
    openssl_verified,
    sign,
    signed_data,
    unsigned_attributes,
)
from support.tools import openssl

ATTRIBUTES = {
    "t": [14],
    "c": [14, 21, 22],
    "x1": [14, 21, 22, 25],
    "x2": [14, 21, 22, 26],
    "xl": [14, 21, 22, 23, 24],
    "a": [14, 21, 22, 23, 24, 48],
    "lt": [14],
    "lta": [14, 4],
}


def stamped_bytes(data, position, attached):
    """What the stamp in unsigned attribute `position` must be over."""
    signed = signed_data(data)
    *fields, _ = signed.children[-1].children[0].children
    *earlier, stamp = in_order_added(data)[: position + 1]
    token = stamp.children[1].inner()
    match last_arc(stamp):
        case 14:
            return fields[-1].content
        case 25:
            return fields[-1].content + b"".join(found.content for found in earlier)
        case 26:
            return b"".join(found.content for found in earlier[1:])
        case 48:
            encapsulated, *lists = signed.children[2:-1]
            rest = b"".join(node.raw for node in (*lists, *fields))
            attributes = der.implicit(1, der.set_of(*(found.raw for found in earlier)))
            return encapsulated.raw + (b"" if attached else DOCUMENT) + rest + attributes
    index = unsigned_attributes(token.raw)[0].children[1].inner()
    listed = [hashlib.sha256(a.children[0].raw + a.children[1].content).digest() for a in earlier]
    assert sorted(digest.content for digest in index.children[3].children) == sorted(listed)
    start = signed.children[2].children[0].raw + hashlib.sha256(DOCUMENT).digest()
    return start + b"".join(node.raw for node in (*fields, index))


def assert_openssl_accepts_every_token(pki, data, folder, attached=False):
    for position, attribute in enumerate(in_order_added(data)):
        if last_arc(attribute) in (14, 25, 26, 48, 4):
            (folder / "token").write_bytes(attribute.children[1].inner().raw)
            (folder / "stamped").write_bytes(stamped_bytes(data, position, attached))
            trust = ("-CAfile", pki.write_anchor(folder))
            openssl("ts", "-verify", "-token_in", "-in", "token", "-data", "stamped", *trust, cwd=folder)


@pytest.mark.parametrize("attached", [False, True])
@pytest.mark.parametrize("level", ATTRIBUTES)
def test_openssl_and_our_judge_accept_each_level(pki, tmp_path, level, attached):
    data = sign(pki, level, attached=attached)
    assert [last_arc(found) for found in in_order_added(data)] == ATTRIBUTES[level]
    assert all(first.raw < second.raw for first, second in pairwise(unsigned_attributes(data)))
    assert openssl_verified(pki, data, tmp_path, "-cades", attached=attached) == DOCUMENT
    assert_openssl_accepts_every_token(pki, data, tmp_path, attached)
    report = judged(pki, data)
    assert (report.verdict, report.signatures[0].facts.level) == (Verdict.VALID, Level(level))
    assert not report.signatures[0].findings


@pytest.mark.parametrize("level", ["a", "lta"])
def test_openssl_accepts_a_renewed_archive(pki, tmp_path, level):
    data = sign(pki, level)
    for _ in range(2):
        pki.clock.advance(seconds=1)
        data = extended(pki, data, level)
    assert len(unsigned_attributes(data)) == len(ATTRIBUTES[level]) + 2
    openssl_verified(pki, data, tmp_path)
    assert_openssl_accepts_every_token(pki, data, tmp_path)


@pytest.mark.parametrize("ocsp", [True, False])
@pytest.mark.parametrize("level", ["xl", "a", "lt", "lta"])
def test_the_levels_with_values_verify_offline(pki, level, ocsp):
    ca = pki.new_ca("Sample Other CA", parent=pki.root, ocsp=ocsp, crl=not ocsp)
    data = sign(pki, level, signer=pki.signer(ca=ca, key_type=KeyType.P384))
    pki.requests.clear()
    assert judged(pki, data, offline=True).verdict is Verdict.VALID
    assert not pki.requests


def test_references_follow_the_path_and_name_the_stored_values(pki):
    signer = pki.signer(ca=pki.new_ca("Sample CRL CA", parent=pki.root, ocsp=False))
    values = [found.children[1].inner() for found in in_order_added(sign(pki, "xl", signer=signer))]
    _, certificate_references, revocation_references, certificates, revocations = values
    digests = [found.children[0].children[1].content for found in certificate_references.children]
    assert digests == [hashlib.sha256(found.raw).digest() for found in signer.chain[1:]]
    assert [found.raw for found in certificates.children[:3]] == [found.raw for found in signer.chain]
    of_signer, of_ca, of_anchor = revocation_references.children
    crl, answer = (field.inner().children[0].raw for field in revocations.children)
    assert [of_signer.inner().tag, of_ca.inner().tag, of_anchor.children] == [0xA0, 0xA1, ()]
    assert hashlib.sha256(crl).digest() in of_signer.raw
    assert hashlib.sha256(ocsp.wrap(answer)).digest() in of_ca.raw


def test_a_new_file_with_ocsp_answers_is_version_5(pki):
    assert asn1_cms.ContentInfo.load(sign(pki, "lt"))["content"]["version"].native == "v5"
    assert asn1_cms.ContentInfo.load(sign(pki, "t"))["content"]["version"].native == "v1"


@pytest.mark.parametrize("level", ["bes", "a", "lta"])
def test_signed_properties_are_read_back(pki, tmp_path, level):
    data = sign(pki, level, properties=PROPERTIES)
    openssl_verified(pki, data, tmp_path, "-cades")
    signature = judged(pki, data).signatures[0]
    assert (signature.verdict, signature.facts.properties) == (Verdict.VALID, PROPERTIES)
    assert signature.facts.level is (Level.EPES if level == "bes" else Level(level))
    assert signature.timestamps[0].facts.token.imprint == hashlib.sha256(DOCUMENT).digest()


def test_openssl_knows_each_signed_property_by_its_type(pki):
    printed = openssl("asn1parse", "-inform", "DER", stdin=sign(pki, properties=PROPERTIES)).decode()
    names = "ets-sigPolicyId ets-commitmentType ets-signerLocation ets-signerAttr ets-contentTimestamp"
    for name in (*names.split(), "contentHint", "contentIdentifier", "contentReference"):
        assert f":id-smime-aa-{name}\n" in printed
    assert ":id-smime-cti-ets-proofOfApproval" in printed


class Counting:
    def __init__(self, signer):
        self._signer, self.signatures = signer, 0
        self.chain, self.public_key = signer.chain, signer.public_key

    def sign(self, *arguments):
        self.signatures += 1
        return self._signer.sign(*arguments)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"properties": Properties(policy=SignaturePolicy("2.999.1"))}, "PROPERTY_INVALID"),
        ({"properties": Properties(commitments=("agreed",))}, "OID_MALFORMED"),
        ({"properties": Properties(location=SignerLocation(postal_address=("x",) * 7))}, "PROPERTY_INVALID"),
        ({"level": "xl", "anchors": ()}, "CERTIFICATE_UNTRUSTED"),
        ({"level": "lta", "grace": timedelta(hours=1)}, "REVOCATION_TOO_EARLY"),
    ],
)
def test_what_cannot_succeed_is_refused_before_the_key_is_used(pki, options, reason):
    signer = Counting(pki.signer())
    with pytest.raises(AgentError) as raised:
        sign(pki, signer=signer, **options)
    assert (raised.value.reason, signer.signatures, pki.requests) == (reason, 0, [])


def test_a_level_needs_a_time_stamp_authority(pki):
    signer = Counting(pki.signer())
    without = replace(job(pki, "t", signer), extender=Extender(pki.validator()))
    with pytest.raises(Unsuitable, match=r"\[timestamp\]"):
        signing.create(without, Content(DOCUMENT))
    assert signer.signatures == 0


@pytest.mark.parametrize("level", ATTRIBUTES)
def test_a_digest_will_do_for_all_but_level_a(pki, level):
    signer, digest = Counting(pki.signer()), Content(digests=[Hash.SHA256.of(DOCUMENT)], size=len(DOCUMENT))
    if level == "a":
        with pytest.raises(BadInput, match="bytes"):
            signing.create(job(pki, level, signer), digest)
        assert signer.signatures == 0
        return
    envelope = signing.create(job(pki, level, signer), digest, attached=True).file.envelope()
    assert judged(pki, envelope.head + DOCUMENT + envelope.tail, None).verdict is Verdict.VALID


def test_no_lower_level_is_returned_when_a_service_is_down(pki):
    data = sign(pki, "t")
    pki.routes = {path: route for path, route in pki.routes.items() if "tsa" in path}
    pki.source = type(pki.source)()
    with pytest.raises((Indeterminate, Unavailable)):
        extended(pki, data, "xl")
    pki.routes.clear()
    with pytest.raises(Unavailable):
        sign(pki, "t")
