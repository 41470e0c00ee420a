"""Gathering evidence, and the references to it."""

from dataclasses import replace

import pytest

from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import Indeterminate, InvalidSignature, Unsuitable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.references import CertificateReference, RevocationReference
from jitsuin_agent.pki.validation.facts import StampKind, ValidationData
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.pki.verdicts import Check
from support.facts import archived, completed, holding, outcome, signed, stamped, warnings


def refusal(kind, work, *arguments):
    with pytest.raises(kind) as caught:
        work(*arguments)
    return caught.value.reason


def at_level_c(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    data = pki.extender().signer_evidence(signature).data
    return replace(
        signature,
        level=Level.C,
        certificate_references=tuple(
            CertificateReference(Hash.SHA256.of(found.raw), found.issuer, found.serial)
            for found in data.certificates[1:]
        ),
        revocation_references=tuple(
            RevocationReference(True, Hash.SHA256.of(found)) for found in data.ocsp_responses
        ),
    )


def test_what_is_gathered_verifies_offline_and_is_not_gathered_twice(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    pki.clock.advance(seconds=1)
    data = pki.extender().missing_data(signature)
    assert (data.certificates, len(data.ocsp_responses)) == ((), 3)
    basic = ValidationData(ocsp_responses=tuple(OcspResponse(raw).basic for raw in data.ocsp_responses))
    for form in (data, basic):
        assert outcome(pki.validator(offline=True).validate([holding(signature, form)])) == ("valid",)
        assert not pki.extender().missing_data(holding(signature, form))


def test_a_new_archive_stamp_with_its_evidence_verifies_offline(pki):
    signature = archived(stamped(signed(pki.signer()), pki.tsa), pki, pki.new_tsa())
    evidence = pki.extender().stamp_evidence(signature.timestamps[-1].token, signature)
    assert outcome(pki.validator(offline=True).validate([holding(signature, evidence.data)])) == ("valid",)


def test_an_untrusted_tsa_has_no_evidence(pki):
    extender = pki.extender(tsa=pki.new_tsa(ca=pki.new_ca("Stranger")))
    token = extender.stamp(Hash.SHA256.of(b""))
    assert (
        refusal(Indeterminate, extender.stamp_evidence, token, signed(pki.signer()))
        == "CERTIFICATE_UNTRUSTED"
    )


def test_a_stamp_needs_no_trust_and_evidence_does(pki):
    signer, extender = pki.signer(), pki.extender(anchors=())
    extender.require_ready(Level.T, signer.chain)
    extender.require_fit(signed(signer))
    assert refusal(Indeterminate, extender.require_ready, Level.LT, signer.chain) == "CERTIFICATE_UNTRUSTED"
    assert (
        refusal(Indeterminate, extender.missing_data, stamped(signed(signer), pki.tsa))
        == "CERTIFICATE_UNTRUSTED"
    )
    assert (
        refusal(Unsuitable, replace(extender, tsa=None).require_ready, Level.T, ())
        == "TIMESTAMP_NOT_CONFIGURED"
    )


def test_what_does_not_verify_is_not_extended(pki):
    signer, fit = pki.signer(), pki.extender().require_fit
    signature = signed(signer)
    assert refusal(InvalidSignature, fit, replace(signature, intact=Check.FAILED)) == "SIGNATURE_MISMATCH"
    assert refusal(Indeterminate, fit, replace(signature, intact=Check.UNKNOWN)) == "CONTENT_MISSING"
    copied = stamped(signature, pki.tsa, imprint=Check.FAILED)
    assert refusal(InvalidSignature, fit, copied) == "TIMESTAMP_IMPRINT_MISMATCH"
    emptied = stamped(signature, pki.tsa, StampKind.ARCHIVE_V3, proves_nothing=True)
    assert refusal(InvalidSignature, fit, emptied) == "TIMESTAMP_INDEX_MISMATCH"
    pki.revoke(signer.certificate)
    pki.clock.advance(hours=1)
    assert refusal(InvalidSignature, fit, signature) == "CERTIFICATE_REVOKED"
    pki.clock.advance(days=400)
    assert refusal(Indeterminate, fit, signature) == "CERTIFICATE_EXPIRED"


def test_a_waiver_never_applies_to_extending(pki):
    signature = stamped(
        signed(pki.signer(ca=pki.new_ca("Mute", parent=pki.root, ocsp=False, crl=False))), pki.tsa
    )
    assert (
        refusal(Indeterminate, pki.extender(waive_revocation=True).missing_data, signature)
        == "REVOCATION_UNKNOWN"
    )


def test_a_strangers_counter_signature_does_not_stop_the_archive(pki):
    counter = signed(pki.signer(ca=pki.new_ca("Stranger")))
    signature = completed(stamped(signed(pki.signer(), counter_signatures=(counter,)), pki.tsa), pki)
    assert outcome(pki.validator(offline=True).validate([signature])) == ("valid",)


def test_references_alone_are_a_warning_and_at_x_long_a_problem(pki):
    signature = at_level_c(pki)
    pki.clock.advance(hours=1)
    report = pki.validator().validate([signature])
    assert (outcome(report), warnings(report)) == (("valid",), ["REFERENCE_UNRESOLVED"])
    long = replace(signature, level=Level.XL)
    assert outcome(pki.validator().validate([long])) == ("indeterminate", "REFERENCE_UNRESOLVED")
    report = pki.validator().validate([holding(long, pki.extender().referenced_data(signature))])
    assert (outcome(report), warnings(report)) == (("valid",), [])


def test_referenced_answers_are_lost_with_the_cache_unless_supplied(pki):
    signature = at_level_c(pki)
    kept = pki.extender().referenced_data(signature)
    pki.clock.advance(hours=1)
    assert pki.extender().signer_evidence(signature).data.ocsp_responses == kept.ocsp_responses
    pki.source = RevocationSource()
    assert refusal(Indeterminate, pki.extender().referenced_data, signature) == "REFERENCE_UNRESOLVED"
    assert pki.extender(data=kept).referenced_data(signature) == kept


def test_references_go_by_their_digests_and_make_level_c_only_if_complete(pki):
    signature = at_level_c(pki)
    signature = replace(signature, data=signature.data + pki.extender().referenced_data(signature))
    issuer, root = signature.certificate_references

    def verify(*references, **changes):
        report = pki.validator().validate([replace(signature, certificate_references=references, **changes)])
        return *outcome(report), *warnings(report), report.signatures[0].facts.level.value

    assert verify(issuer, root) == ("valid", "c")
    assert verify(replace(issuer, serial=1), root) == ("valid", "ISSUER_SERIAL_MISMATCH", "c")
    assert verify(replace(issuer, digest=Hash.SHA256.of(b"")), root)[:2] == (
        "indeterminate",
        "REFERENCE_MISMATCH",
    )
    short = ("valid", "REFERENCE_INCOMPLETE", "t")
    assert verify(root) == verify(issuer) == verify(issuer, root, revocation_references=()) == short
