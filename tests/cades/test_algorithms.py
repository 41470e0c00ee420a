"""Algorithms that the agent does not sign with: each is checked, or said to be unsupported."""

import hashlib
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.cades.facts import gather
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import read_certificates
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.verdicts import Verdict
from support.cades import judged, opened, openssl_signed, reasons, sign
from support.facts import outcome, signed
from support.tools import openssl

UNSUPPORTED = ("indeterminate", "ALGORITHM_UNSUPPORTED")


def rewritten(data, change):
    """`change` gives the nodes of the first signer to replace, and their new bytes."""
    whole = cms.SignedData.read(data)
    editor = Editor(whole.content_info)
    for node, raw in change(whole.signers[0]):
        editor.replace(node, raw)
    return editor.write()


def named(oid):
    return der.sequence(der.oid(oid))


def damaged(signer):
    return [
        (signer.signature_node, der.octet_string(signer.signature[:-1] + bytes([signer.signature[-1] ^ 1])))
    ]


def test_ripemd_160_is_checked_and_weak(pki, tmp_path):
    data = openssl_signed(pki.signer(), tmp_path, "-md", "ripemd160")
    report = judged(pki, data)
    assert (report.signatures[0].intact, reasons(report)) == (True, {"WEAK_ALGORITHM_UNPROTECTED"})
    assert "SIGNATURE_MISMATCH" in reasons(judged(pki, rewritten(data, damaged)))


def test_plain_ecdsa(pki, tmp_path):
    def as_plain(signer):
        value = b"".join(number.to_bytes(32) for number in decode_dss_signature(signer.signature))
        algorithm = named("0.4.0.127.0.7.1.1.4.1.3")
        return [(signer.signature_algorithm, algorithm), (signer.signature_node, der.octet_string(value))]

    data = rewritten(openssl_signed(pki.signer(key_type=KeyType.P256), tmp_path), as_plain)
    assert outcome(judged(pki, data)) == ("valid",)
    assert outcome(judged(pki, rewritten(data, damaged))) == ("invalid", "SIGNATURE_MISMATCH")


def test_an_ed25519_signer(pki, tmp_path):
    openssl("genpkey", "-algorithm", "ed25519", "-out", "key", cwd=tmp_path)
    key = PublicKey(openssl("pkey", "-in", "key", "-pubout", "-outform", "DER", cwd=tmp_path))
    certificate = pki.ca.issue(Name.parse("CN=Edwards"), key)

    def as_edwards(signer):
        (tmp_path / "signed").write_bytes(signer.signed_bytes)
        value = openssl("pkeyutl", "-sign", "-rawin", "-inkey", "key", "-in", "signed", cwd=tmp_path)
        return [
            (signer.identifier, der.sequence(certificate.issuer.raw, certificate.serial_raw)),
            (signer.signature_algorithm, named("1.3.101.112")),
            (signer.signature_node, der.octet_string(value)),
        ]

    data = rewritten(openssl_signed(pki.signer(), tmp_path, "-md", "sha512"), as_edwards)
    supplied = ValidationData((certificate,))
    for file, verdict in ((data, Verdict.VALID), (rewritten(data, damaged), Verdict.INVALID)):
        assert pki.validator(data=supplied).validate(gather(opened(file), [certificate])).verdict is verdict


@pytest.mark.parametrize(("algorithm", "expected"), [("ed25519", ("valid",)), ("ed448", UNSUPPORTED)])
def test_a_ca_with_an_edwards_key(pki, tmp_path, algorithm, expected):
    def run(command, **options):
        return openssl(*command.split(), cwd=tmp_path, **options)

    (tmp_path / "index").touch()
    (tmp_path / "ca.cnf").write_text("[ca]\ndefault_ca=c\n[c]\ndatabase=index\ndefault_md=default\n")
    run(f"req -x509 -newkey {algorithm} -nodes -keyout ca.key -out ca.pem -subj /CN=Edwards")
    signer = pki.signer()
    (tmp_path / "signer.key").write_bytes(signer.pem())
    request = run("req -new -key signer.key -subj /CN=Signer")
    chain = read_certificates(run("x509 -req -CA ca.pem -CAkey ca.key", stdin=request))
    listed = run(
        "crl -outform DER", stdin=run("ca -gencrl -config ca.cnf -cert ca.pem -keyfile ca.key -crldays 1")
    )
    pki.clock.advance(minutes=4)
    anchors = tuple(read_certificates((tmp_path / "ca.pem").read_bytes()))
    validator = pki.validator(offline=True, anchors=anchors, data=ValidationData(crls=(listed,)))
    assert outcome(validator.validate([signed(replace(signer, chain=tuple(chain)))])) == expected
    assert not Crl(listed[:-1] + bytes([listed[-1] ^ 1])).signed_by(anchors[0])


def test_a_certificate_named_by_an_unknown_hash_is_not_taken_for_another(pki):
    signer = pki.signer()

    def rebind(info):
        digest = der.octet_string(hashlib.new("sha512_256", signer.certificate.raw).digest())
        value = der.sequence(der.sequence(der.sequence(named("2.16.840.1.101.3.4.2.6"), digest)))
        return [(info.signed(cms.SIGNING_CERTIFICATE_V2)[0], value)]

    def sign_again(info):
        value = signer.sign(info.signed_bytes, signer.public_key.signing_algorithm())
        return [(info.signature_node, der.octet_string(value))]

    assert (
        outcome(judged(pki, rewritten(rewritten(sign(pki, signer=signer), rebind), sign_again)))
        == UNSUPPORTED
    )


def test_a_signature_algorithm_in_place_of_the_digest_algorithm(pki):
    data = rewritten(sign(pki), lambda signer: [(signer.digest_algorithm, signer.signature_algorithm.raw)])
    assert outcome(judged(pki, data)) == ("valid",)
