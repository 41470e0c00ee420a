"""Paths to anchors, with OpenSSL's opinion beside ours."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash, Scheme, SignatureAlgorithm
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import pem
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.oids import BASIC_CONSTRAINTS, KEY_USAGE
from jitsuin_agent.pki.validation import weak
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.verdicts import Check, Verdict, indeterminate
from jitsuin_agent.sandbox.ca import YEAR, PracticeCa, Profile
from jitsuin_agent.sandbox.software_key import SoftwareKey
from support.facts import archived, holding, outcome, signed, stamped, warnings
from support.pki import Clock, practice_pki
from support.tools import run

VALID = ("valid",)
BAD_PATH = ("invalid", "CERTIFICATE_PATH_INVALID")
UNTRUSTED = ("indeterminate", "CERTIFICATE_UNTRUSTED")


def permits(organization):
    subtree = der.sequence(der.explicit(4, Name.parse(f"O={organization},C=JP").raw))
    return Extension("2.5.29.30", der.sequence(der.explicit(0, subtree)), critical=True)


def limits_hosts(number):
    """[0] permits and [1] excludes."""
    subtree = der.sequence(der.tlv(der.context_primitive(2), b"example.com"))
    return Extension("2.5.29.30", der.sequence(der.explicit(number, subtree)), critical=True)


def host(name):
    return Extension("2.5.29.17", der.sequence(der.tlv(der.context_primitive(2), name)))


def policies(oid):
    return Extension("2.5.29.32", der.sequence(der.sequence(der.oid(oid))), critical=True)


NO_SUB_CA = Extension(BASIC_CONSTRAINTS, der.sequence(der.boolean(True), der.integer(0)), critical=True)
NOT_A_CA = Extension(BASIC_CONSTRAINTS, der.sequence(), critical=True)
NO_CERT_SIGN = Extension(KEY_USAGE, der.bit_string(b"\x82", 1), critical=True)
NEEDS_POLICY = Extension("2.5.29.36", der.sequence(der.implicit(0, der.integer(0))), critical=True)
UNKNOWN = Extension("2.999.9", der.null(), critical=True)
UNREADABLE = Extension("2.5.29.30", der.integer(1), critical=True)
CASES = {
    "plain": ([], [], [], True),
    "critical policies": ([policies("2.999.1")], [policies("2.999.2")], [policies("2.999.3")], True),
    "required policy present": ([], [policies("2.999.2"), NEEDS_POLICY], [policies("2.999.2")], True),
    "required policy absent": ([], [policies("2.999.2"), NEEDS_POLICY], [policies("2.999.3")], False),
    "name permitted": ([], [permits("Sample")], [], True),
    "name not permitted": ([], [permits("Other")], [], False),
    "name not permitted by the anchor": ([permits("Other")], [], [], False),
    "name permitted by the anchor": ([permits("Sample")], [], [host(b"example.com")], True),
    "anchor permits only hosts": ([limits_hosts(0)], [], [], True),
    "anchor excludes only hosts": ([limits_hosts(1)], [], [], True),
    "host not permitted by the anchor": ([limits_hosts(0)], [], [host(b"example.org")], False),
    "host excluded by the anchor": ([limits_hosts(1)], [], [host(b"example.com")], False),
    "last CA": ([], [NO_SUB_CA], [], True),
    "too long for the anchor": ([NO_SUB_CA], [], [], False),
    "issuer not a CA": ([], [NOT_A_CA], [], False),
    "anchor not a CA": ([NOT_A_CA], [], [], False),
    "issuer may not certify": ([], [NO_CERT_SIGN], [], False),
    "unknown critical extension": ([], [], [UNKNOWN], False),
    "unknown critical extension above": ([], [UNKNOWN], [], False),
    "unreadable extension": ([], [UNREADABLE], [], False),
}


@pytest.mark.parametrize(("of_root", "of_ca", "of_signer", "allowed"), CASES.values(), ids=CASES)
def test_constraints_agree_with_openssl(pki, tmp_path, of_root, of_ca, of_signer, allowed):
    root = pki.new_ca("Root", extensions=of_root)
    signer = pki.signer(ca=pki.new_ca("CA", parent=root, extensions=of_ca), extensions=of_signer)
    for name, member in zip(("signer", "ca", "root"), signer.chain, strict=True):
        (tmp_path / name).write_text(pem.wrap(member.raw, "CERTIFICATE"))
    options = ["-policy", "2.5.29.32.0", "-no-CApath", "-no-CAstore", "-CAfile", "root", "-untrusted", "ca"]
    assert (
        run("openssl", "verify", *options, "signer", cwd=tmp_path, check=False).returncode == 0
    ) == allowed
    report = pki.validator(anchors=(root.certificate,)).validate([signed(signer)])
    unchecked = {UNREADABLE, UNKNOWN} & {*of_ca, *of_signer}
    refused = ("indeterminate", "CERTIFICATE_PATH_INVALID") if unchecked else BAD_PATH
    assert outcome(report) == (VALID if allowed else refused)
    assert bool(pki.requests) == allowed


def test_a_root_in_the_file_is_not_trusted_for_being_there(pki):
    namesake = pki.new_ca("Sample Root CA")
    assert outcome(pki.validator().validate([signed(pki.signer(ca=namesake))])) == UNTRUSTED


def test_a_missing_intermediate_can_be_supplied(pki):
    signature = signed(pki.signer(), data=ValidationData())
    assert outcome(pki.validator().validate([signature])) == UNTRUSTED
    assert outcome(pki.validator(data=ValidationData((pki.ca.certificate,))).validate([signature])) == VALID


def test_an_intermediate_or_the_signer_itself_can_be_the_anchor(pki):
    signer = pki.signer()
    assert outcome(pki.validator(anchors=(pki.ca.certificate,)).validate([signed(signer)])) == VALID
    assert (
        outcome(pki.validator(anchors=(signer.certificate,), offline=True).validate([signed(signer)]))
        == VALID
    )


def test_a_trusted_signer_is_not_a_ca(pki):
    signer = pki.signer(without=[KEY_USAGE])
    friend = pki.signer("Friend", ca=PracticeCa(signer, pki.clock))
    assert outcome(pki.validator(anchors=(signer.certificate,)).validate([signed(friend)])) == BAD_PATH


def test_a_renewed_ca_certificate_takes_over_from_the_expired_one(pki):
    ca = pki.new_ca("Short", parent=pki.root, lifetime=YEAR)
    signature = signed(pki.signer(ca=ca, lifetime=3 * YEAR))
    pki.clock.advance(days=400)
    assert outcome(pki.validator().validate([signature])) == ("indeterminate", "CERTIFICATE_EXPIRED")
    renewed = pki.root.issue(ca.certificate.subject, ca.key.public_key, Profile.CA)
    assert outcome(pki.validator().validate([holding(signature, ValidationData((renewed,)))])) == VALID


def test_certificates_that_certify_each_other_end_the_search(pki):
    ca = pki.new_ca("Loop")
    loop = tuple(ca.issue(ca.certificate.subject, ca.key.public_key, Profile.CA) for _ in range(200))
    assert (
        outcome(pki.validator().validate([holding(signed(pki.signer(ca=ca)), ValidationData(loop))]))
        == UNTRUSTED
    )


def test_it_works_inside_an_event_loop(pki):
    async def verify():
        signature = signed(pki.signer())
        return pki.validator(offline=True, data=pki.current_crls()).validate([signature])

    assert outcome(asyncio.run(verify())) == VALID


def test_the_signers_key_usage_must_allow_signing(pki):
    signer = pki.signer(extensions=[Extension(KEY_USAGE, der.bit_string(b"\x20", 5))])
    assert outcome(pki.validator().validate([signed(signer)])) == ("invalid", "CERTIFICATE_KEY_USAGE")
    damaged = pki.signer(extensions=[Extension(KEY_USAGE, b"\x03")])
    assert outcome(pki.validator().validate([signed(damaged)])) == ("indeterminate", "CERTIFICATE_MALFORMED")


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"intact": Check.FAILED}, ("invalid", "SIGNATURE_MISMATCH")),
        ({"intact": Check.UNKNOWN}, ("indeterminate", "CONTENT_MISSING")),
        ({"binding": Check.FAILED}, ("invalid", "SIGNING_CERTIFICATE_MISMATCH")),
        ({"certificate": None}, ("indeterminate", "SIGNER_CERTIFICATE_MISSING")),
        ({"problems": (indeterminate("OF_THE_FORMAT", ""),)}, ("indeterminate", "OF_THE_FORMAT")),
    ],
)
def test_trust_does_not_make_up_for_a_failed_check(pki, facts, expected):
    good, bad = signed(pki.signer()), signed(pki.signer(), **facts)
    assert outcome(pki.validator().validate([bad])) == expected
    assert pki.validator().validate([good, bad]).verdict.value == expected[0]
    report = pki.validator().validate([replace(good, counter_signatures=(bad,))])
    assert (report.verdict.value, outcome(report)) == (expected[0], VALID)


def test_no_signers_is_not_valid(pki):
    report = pki.validator().validate([])
    assert (report.verdict, report.problems[0].reason) == (Verdict.INVALID, "NO_SIGNATURE")


def test_weak_algorithms_are_reported_and_not_valid_today(pki):
    short = pki.ca.certify(Name.parse("CN=Short"), SoftwareKey(rsa.generate_private_key(65537, 1024)))
    for signature in (
        signed(pki.signer(), hashes=(Hash.SHA1,)),
        signed(pki.signer(), algorithm=SignatureAlgorithm(Scheme.RSA_PKCS1, Hash.SHA1)),
        replace(signed(pki.signer()), certificate=short.certificate),
    ):
        report = pki.validator().validate([signature])
        assert outcome(report) == ("indeterminate", "WEAK_ALGORITHM_UNPROTECTED")
        assert (report.signatures[0].intact, warnings(report)) == (True, ["WEAK_ALGORITHM"])
        assert outcome(pki.validator(weak_until=pki.clock() + YEAR).validate([signature])) == VALID


def test_a_caller_accepts_only_the_weak_algorithm_that_it_names(pki):
    def verify(hash_, *names):
        validator = pki.validator(accept_weak=weak.read_accepted(names))
        return validator.validate([signed(pki.signer(), hashes=(hash_,))])

    report = verify(Hash.SHA1, "SHA-1")
    assert (outcome(report), warnings(report)) == (VALID, ["WEAK_ALGORITHM", "WEAK_ALGORITHM_ACCEPTED"])
    assert "accept_weak=['sha1']" in verify(Hash.SHA1, "rsa1024").signatures[0].problems[0].message
    assert warnings(verify(Hash.SHA256, "sha1")) == []
    with pytest.raises(BadInput, match="MD5 is never"):
        verify(Hash.MD5, "md5")


def test_a_weak_signature_that_was_archived_in_time_stays_valid():
    with practice_pki(Clock(datetime(2012, 1, 1, tzinfo=UTC))) as pki:
        signature = archived(stamped(signed(pki.signer(), hashes=(Hash.SHA1,)), pki.tsa), pki)
        pki.clock.advance(days=4 * 365)
        report = pki.validator().validate([signature])
        assert (outcome(report), warnings(report)) == (VALID, ["WEAK_ALGORITHM"])
        assert (
            outcome(pki.validator().validate([replace(signature, hashes=(Hash.MD5,))]))[0] == "indeterminate"
        )


def test_a_file_past_the_limits_is_refused(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    junk = ValidationData(crls=tuple(number.to_bytes(2) for number in range(5000)))
    for oversized in (replace(signature, timestamps=signature.timestamps * 2001), holding(signature, junk)):
        with pytest.raises(BadInput) as refusal:
            pki.validator().validate([oversized])
        assert refusal.value.reason == "SIGNATURE_LIMIT"


@pytest.mark.parametrize(("limit", "depth"), [(0, 0), (0, 1), (1, 1), (1, 2), (2, 2), (9, 1)])
def test_an_anchors_length_limit_allows_what_it_says(pki, limit, depth):
    constraint = Extension(
        BASIC_CONSTRAINTS, der.sequence(der.boolean(True), der.integer(limit)), critical=True
    )
    ca = root = pki.new_ca("Limited Root", extensions=[constraint])
    for number in range(depth):
        ca = pki.new_ca(f"Limited CA {number}", parent=ca, lifetime=3 * YEAR)
    report = pki.validator(anchors=(root.certificate,)).validate([signed(pki.signer(ca=ca))])
    assert outcome(report) == (VALID if depth <= limit else BAD_PATH)
