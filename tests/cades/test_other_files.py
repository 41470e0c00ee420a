"""Files that other software made: their encodings, their readings of the rules, and extending them."""

import base64
from contextlib import suppress

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades import container
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.cades.facts import gather
from jitsuin_agent.content import Content
from jitsuin_agent.errors import AgentError, BadInput, InvalidSignature, Unsuitable
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.cades import (
    AA,
    DOCUMENT,
    PROPERTIES,
    countersigned,
    extended,
    in_order_added,
    judged,
    keeps_every_byte,
    opened,
    openssl_signed,
    openssl_verified,
    reasons,
    sign,
    signed_data,
    unsigned_attributes,
    with_stamp,
)
from support.pki import practice_pki
from support.tools import openssl

OPENSSL_FORMS = {
    "cades": ["-cades"],
    "streamed BER": ["-nodetach", "-stream"],
    "key identifier": ["-keyid"],
    "no signed attributes": ["-noattr"],
    "PSS with SHA-512": ["-md", "sha512", "-keyopt", "rsa_padding_mode:pss"],
}


def indefinite(node, depth):
    """`node` with indefinite lengths on the path to the last value, `depth` levels down."""
    if not depth:
        return node.raw
    *others, last = node.children
    return bytes((node.tag, 0x80)) + b"".join(n.raw for n in others) + indefinite(last, depth - 1) + b"\0\0"


@pytest.mark.parametrize("level", ["a", "lta"])
@pytest.mark.parametrize("form", OPENSSL_FORMS)
def test_openssls_signatures_are_extended_with_every_byte_kept(pki, tmp_path, form, level):
    data = openssl_signed(pki.signer(), tmp_path, *OPENSSL_FORMS[form])
    found = judged(pki, data).signatures[0]
    assert (found.verdict, found.facts.level) == (
        Verdict.VALID,
        Level.BES if form == "cades" else Level.PLAIN,
    )
    archived = extended(pki, extended(pki, data, level), level)
    assert keeps_every_byte(data, archived)
    assert openssl_verified(pki, archived, tmp_path, attached=form == "streamed BER") == DOCUMENT
    assert judged(pki, archived, offline=True).verdict is Verdict.VALID


@pytest.mark.parametrize("steps", ["t c x1 xl a a", "x2 x1 a lta", "c lt lta", "t lt xl a", "xl lta lt"])
def test_each_step_keeps_what_is_there(pki, steps):
    data = indefinite(der.read(sign(pki, "t")), 6)
    for level in steps.split():
        pki.clock.advance(days=10)
        pki.source = type(pki.source)()
        before, data = data, extended(pki, data, level)
        assert keeps_every_byte(before, data)
        assert judged(pki, data).verdict is Verdict.VALID, level


def test_a_level_that_is_there_already_changes_nothing(pki):
    data = sign(pki, "a")
    for level in ("t", "c", "xl", "lt"):
        assert extended(pki, data, level) == data


def test_a_padded_length_keeps_its_width():
    root = der.read(b"\x30\x84\0\0\0\x04\x31\x80\0\0")
    editor = Editor(root)
    editor.append(root.children[0], der.null())
    assert editor.write() == b"\x30\x84\0\0\0\x06\x31\x80\x05\0\0\0"


@pytest.mark.parametrize(("label", "line_end"), [("CMS", "\n"), ("PKCS7", "\r\n")])
def test_pem_stays_pem_with_the_text_around_it(pki, label, line_end):
    data = sign(pki)
    text = f"署名\n{pem.wrap(data, label)}end\n".replace("\n", line_end).encode()
    result = extended(pki, text, "t")
    assert result.startswith(f"署名{line_end}-----BEGIN {label}-----{line_end}".encode())
    assert result.endswith(f"{line_end}-----END {label}-----{line_end}end{line_end}".encode())
    assert (
        len(unsigned_attributes(openssl("cms", "-cmsout", "-inform", "PEM", "-outform", "DER", stdin=result)))
        == 1
    )
    assert keeps_every_byte(data, pem.unwrap(result, (label,), "signature")[0])


def test_bare_base64_and_filler_are_read_and_other_additions_are_not(pki):
    data = sign(pki)
    assert judged(pki, base64.encodebytes(data)).verdict is Verdict.VALID
    assert extended(pki, data + b"\0\0\r\n", "t").endswith(b"\0\0\r\n")
    for bad, reason in (
        (data + data, "DER_MALFORMED"),
        (pem.wrap(data, "CMS").encode() * 2, "SIGNATURE_AMBIGUOUS"),
    ):
        with pytest.raises(BadInput) as raised:
            opened(bad)
        assert raised.value.reason == reason


def v2_parts(data):
    encapsulated, *lists, signers = signed_data(data).children[2:]
    *fields, unsigned = signers.children[0].children
    return encapsulated, b"".join(node.raw for node in (*lists, *fields)), unsigned


def rfc_3126(data):
    *_, signed_attributes, _, value, _ = signed_data(data).children[-1].children[0].children
    return (
        DOCUMENT
        + signed_attributes.content
        + value.content
        + b"".join(a.content for a in in_order_added(data))
    )


def etsi_1_5_1(data):
    encapsulated, middle, unsigned = v2_parts(data)
    return encapsulated.raw + middle + unsigned.raw


def without_header(data):
    encapsulated, middle, unsigned = v2_parts(data)
    return encapsulated.raw + DOCUMENT + middle + unsigned.content


def sorted_attributes(data):
    encapsulated, middle, unsigned = v2_parts(data)
    return (
        encapsulated.raw
        + DOCUMENT
        + middle
        + der.implicit(1, der.set_of(*(a.raw for a in unsigned.children)))
    )


@pytest.mark.parametrize(
    ("arc", "rule"), [(27, rfc_3126), (27, etsi_1_5_1), (48, without_header), (48, sorted_attributes)]
)
def test_the_other_readings_of_an_archive_stamp_verify_and_renew(pki, arc, rule):
    data = sign(pki, "xl")
    for _ in range(2):
        pki.clock.advance(hours=1)
        data = with_stamp(pki, data, f"{AA}.{arc}", rule(data))
    signature = judged(pki, data).signatures[0]
    assert (signature.verdict, signature.facts.level, len(signature.timestamps)) == (
        Verdict.VALID,
        Level.A,
        3,
    )
    assert judged(pki, extended(pki, data, "a"), offline=True).verdict is Verdict.VALID
    wrong = with_stamp(pki, data, f"{AA}.{arc}", rule(data) + b"\0")
    assert "TIMESTAMP_IMPRINT_MISMATCH" in reasons(judged(pki, wrong))


def test_a_stamp_over_the_der_form_of_a_ber_file_verifies(pki, tmp_path):
    data = extended(pki, openssl_signed(pki.signer(), tmp_path, "-nodetach", "-stream"), "xl")
    _, middle, unsigned = v2_parts(data)
    encapsulated = der.sequence(der.oid("1.2.840.113549.1.7.1"), der.explicit(0, der.octet_string(DOCUMENT)))
    stamped = with_stamp(pki, data, f"{AA}.48", encapsulated + middle + unsigned.raw)
    assert judged(pki, indefinite(der.read(stamped), 6)).verdict is Verdict.VALID


def test_a_signature_that_does_not_verify_is_not_extended(pki):
    data = sign(pki)
    for signature, document in ((data, DOCUMENT + b"0"), (data[:-1] + bytes([data[-1] ^ 1]), DOCUMENT)):
        with pytest.raises(InvalidSignature):
            extended(pki, signature, "t", document)
    with pytest.raises(BadInput, match="detached"):
        extended(pki, data, "t", None)
    assert not any("tsa" in path for path in pki.requests)


def test_an_attached_signature_is_not_valid_for_another_document(pki):
    data = sign(pki, attached=True)
    assert judged(pki, data, None).verdict is judged(pki, data).verdict is Verdict.VALID
    assert reasons(judged(pki, data, b"another")) == {"CONTENT_MISMATCH"}


def test_a_file_without_signers_is_invalid(pki, tmp_path):
    bundle = openssl("crl2pkcs7", "-nocrl", "-certfile", pki.write_anchor(tmp_path), "-outform", "DER")
    assert (judged(pki, bundle).verdict, reasons(judged(pki, bundle))) == (Verdict.INVALID, {"NO_SIGNATURE"})
    with pytest.raises(InvalidSignature):
        extended(pki, bundle, "t")


def test_a_client_is_told_which_digests_to_send(pki, tmp_path):
    data = extended(pki, openssl_signed(pki.signer(), tmp_path, "-md", "sha512"), "lta")
    with pytest.raises(BadInput) as raised:
        gather(SignatureFile.read(data, Content(digests=[Hash.SHA256.of(DOCUMENT)])))
    assert [fault.suggestion for fault in raised.value.faults] == ["sha256", "sha512"]


@pytest.mark.parametrize("what", ["signers", "time-stamps", "size"])
def test_a_file_past_a_limit_is_refused(pki, what):
    root = der.read(sign(pki, "t"))
    editor, signers = Editor(root), root.children[1].inner().children[-1]
    unsigned = signers.children[0].children[-1]
    if what == "signers":
        editor.append(signers, *[signers.children[0].raw] * 256)
    elif what == "time-stamps":
        editor.append(unsigned, *[unsigned.children[0].raw] * 1000)
    else:
        editor.append(unsigned, bytes(container.MAX_SIZE))
    with pytest.raises(BadInput) as raised:
        judged(pki, editor.write())
    assert raised.value.reason == "SIGNATURE_LIMIT"


@pytest.fixture(scope="module")
def rich_file():
    with practice_pki() as pki:
        data = countersigned(pki, sign(pki, "x1", attached=True, properties=PROPERTIES))
        yield pki, extended(pki, extended(pki, data, "a"), "lta")


def nodes(node):
    return [node, *(found for child in (node.children if node.constructed else ()) for found in nodes(child))]


@seed(5)
@settings(max_examples=200, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_any_damage_gives_a_report_or_an_agent_error(rich_file, random):
    pki, data = rich_file
    root = der.read(data)
    everything, editor = nodes(root)[1:], Editor(root)
    for node in random.sample(everything, random.randint(1, 3)):
        retagged = bytes([random.choice([0x02, 0x04, 0x24, 0x30, 0x31, 0x80, 0xA0, 0xA1])]) + node.raw[1:]
        others = [b"", node.raw * 2, der.tlv(node.tag, b""), retagged, random.choice(everything).raw]
        editor.replace(node, random.choice(others))
    with suppress(AgentError):
        assert judged(pki, editor.write(), None, offline=True).verdict in Verdict


@pytest.mark.parametrize(("hash_", "protects"), [(Hash.SHA256, True), (Hash.SHA1, False)])
def test_an_index_of_whole_attributes_is_read_and_a_weak_one_protects_nothing(pki, hash_, protects):
    data = sign(pki, "t")
    signed = signed_data(data)
    *fields, unsigned = signed.children[-1].children[0].children
    listed = der.sequence(der.octet_string(hash_.of(unsigned.inner().raw).value))
    index = der.sequence(der.sequence(der.oid(hash_.oid)), der.sequence(), der.sequence(), listed)
    start = signed.children[2].children[0].raw + Hash.SHA256.of(DOCUMENT).value
    root = der.read(with_stamp(pki, data, "0.4.0.1733.2.4", start + b"".join(n.raw for n in fields) + index))
    token_signer = root
    for step in (1, 0, -1, 0, -1, -1, 1, 0, 1, 0, -1, 0):
        token_signer = token_signer.children[step]
    editor = Editor(root)
    editor.append(token_signer, der.explicit(1, der.sequence(der.oid("0.4.0.1733.2.5"), der.set_of(index))))
    archive = judged(pki, editor.write()).signatures[0].timestamps[1]
    assert (archive.verdict, bool(archive.facts.protects)) == (Verdict.VALID, protects)


def test_a_signer_that_no_revocation_data_applies_to_cannot_claim_lt(pki):
    signer = pki.signer()
    with pytest.raises(Unsuitable) as raised:
        sign(pki, "lt", signer=signer, anchors=(signer.certificate, pki.tsa.certificate))
    assert raised.value.reason == "LEVEL_UNREACHABLE"
