"""Table 1.3.6.1 of the ECOM handbook, under a controlled clock."""

from dataclasses import replace
from datetime import timedelta

import pytest

from jitsuin_agent.errors import Indeterminate
from jitsuin_agent.pki.validation.facts import StampKind
from jitsuin_agent.pki.verdicts import Check, Verdict
from jitsuin_agent.sandbox.ca import YEAR
from support.facts import archived, completed, outcome, signed, stamped, warnings

VALID = ("valid",)


def test_a_signer_with_no_stamp_is_judged_now(pki):
    signer = pki.signer()
    signature = signed(signer)
    report = pki.validator().validate([signature])
    assert outcome(report) == VALID
    assert (report.signatures[0].judged_at, report.signatures[0].proven_time) == (pki.clock(), None)
    assert report.renew_by == signer.certificate.not_after
    pki.clock.advance(days=366)
    assert outcome(pki.validator().validate([signature])) == ("indeterminate", "CERTIFICATE_EXPIRED")


def test_revocation_makes_an_unstamped_signature_invalid(pki):
    signer = pki.signer()
    signature = completed(signed(signer), pki)
    pki.clock.advance(hours=1)
    pki.revoke(signer.certificate)
    # The file's own answer is still current, and must not hide the newer one.
    assert outcome(pki.validator().validate([signature])) == ("invalid", "CERTIFICATE_REVOKED")


@pytest.mark.parametrize("service", ["ocsp", "crl"])
@pytest.mark.parametrize(
    ("seconds", "expected"), [(-1, "invalid"), (0, "invalid"), (1, "valid")], ids=["before", "at", "after"]
)
def test_revocation_counts_up_to_the_time_stamp(pki, service, seconds, expected):
    ca = pki.new_ca("Other CA", parent=pki.root, ocsp=service == "ocsp", crl=service == "crl")
    signer = pki.signer(ca=ca)
    pki.clock.advance(days=1)
    signature = stamped(signed(signer), pki.tsa)
    revoked_at = pki.clock.advance(seconds=seconds)
    pki.revoke(signer.certificate)
    pki.clock.advance(days=1)
    report = pki.validator().validate([signature])
    assert report.verdict.value == expected
    entry = report.signatures[0].path[0]
    assert (entry.source, entry.revoked_at) == (service, revoked_at)


def test_a_compromise_dated_before_the_stamp_counts(pki):
    signer, compromised = pki.signer(), pki.clock()
    pki.clock.advance(days=1)
    signature = stamped(signed(signer), pki.tsa)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate, invalid_since=compromised)
    assert outcome(pki.validator().validate([signature])) == ("invalid", "CERTIFICATE_REVOKED")


def test_a_stamp_after_expiry_is_invalid(pki):
    signature = signed(pki.signer())
    pki.clock.advance(days=366)
    assert outcome(pki.validator().validate([stamped(signature, pki.tsa)])) == (
        "invalid",
        "CERTIFICATE_EXPIRED",
    )


def test_two_generations_verify_offline_after_the_signer_and_first_tsa_expire(pki):
    signer, first, start = pki.signer(), pki.tsa, pki.clock()
    signature = stamped(signed(signer), first)
    first_archive = pki.clock.advance(days=30)
    signature = archived(signature, pki)
    assert pki.validator().validate([signature]).renew_by == first.certificate.not_after
    second_archive = pki.clock.advance(days=4 * 365)
    second = pki.new_tsa(lifetime=10 * YEAR)
    signature = archived(signature, pki, second)
    now = pki.clock.advance(days=3 * 365)
    assert now > first.certificate.not_after > signer.certificate.not_after
    pki.requests.clear()

    report = pki.validator(offline=True, data=pki.current_crls()).validate([signature])
    assert outcome(report) == VALID
    assert report.signatures[0].judged_at == start
    assert [stamp.judged_at for stamp in report.signatures[0].timestamps] == [
        first_archive,
        second_archive,
        now,
    ]
    assert report.renew_by == second.certificate.not_after
    # Only the newest TSA's present standing cannot be in the file.
    assert outcome(pki.validator(offline=True, waive_revocation=True).validate([signature])) == VALID
    assert pki.validator(offline=True).validate([signature]).verdict is Verdict.INDETERMINATE
    assert pki.requests == []
    assert outcome(pki.validator().validate([signature])) == VALID
    assert pki.requests == [pki.route(pki.root.ocsp_url)]


@pytest.mark.parametrize("signer_years", [1, 20])
def test_a_late_renewal_is_refused_and_not_valid(pki, signer_years):
    signature = archived(stamped(signed(pki.signer(lifetime=signer_years * YEAR)), pki.tsa), pki)
    pki.clock.advance(days=5 * 365 + 1)
    with pytest.raises(Indeterminate) as refusal:
        archived(signature, pki, pki.new_tsa())
    assert refusal.value.reason == "CERTIFICATE_EXPIRED"
    report = pki.validator().validate([stamped(signature, pki.new_tsa(), StampKind.ARCHIVE_V3)])
    assert report.verdict is Verdict.INDETERMINATE
    stamps = report.signatures[0].timestamps
    assert [outcome(stamp) for stamp in stamps[1:]] == [("indeterminate", "CERTIFICATE_EXPIRED"), VALID]


def test_twenty_generations_in_any_order(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    for _ in range(20):
        pki.clock.advance(days=300)
        signature = archived(signature, pki, pki.new_tsa(lifetime=YEAR))
    validator = pki.validator(offline=True, data=pki.current_crls())
    assert outcome(validator.validate([signature])) == VALID
    shuffled = replace(signature, timestamps=tuple(sorted(signature.timestamps, key=lambda s: s.token.raw)))
    assert outcome(validator.validate([shuffled])) == VALID


@pytest.mark.parametrize(("kind", "protected"), [(StampKind.X1, True), (StampKind.X2, False)])
def test_only_x_type_1_protects_the_signature_stamp(pki, kind, protected):
    signature = stamped(signed(pki.signer()), pki.tsa)
    x_time = pki.clock.advance(days=1)
    covered = frozenset([signature.timestamps[0].token.raw] if protected else [])
    signature = stamped(signature, pki.tsa, kind, protects=covered)
    now = pki.clock.advance(days=1)
    report = pki.validator().validate([signature])
    assert outcome(report) == VALID
    assert report.signatures[0].timestamps[0].judged_at == (x_time if protected else now)


def test_a_content_stamp_does_not_date_the_signature(pki):
    signer = pki.signer()
    signature = stamped(signed(signer), pki.tsa, StampKind.CONTENT)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    assert outcome(pki.validator().validate([signature])) == ("invalid", "CERTIFICATE_REVOKED")


def test_a_stamp_dated_after_the_one_that_covers_it_is_invalid(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    pki.clock.advance(hours=1)
    report = pki.validator().validate([stamped(signature, pki.tsa, StampKind.CONTENT)])
    assert outcome(report.signatures[0].timestamps[1]) == ("invalid", "TIMESTAMP_ORDER")
    assert report.verdict is Verdict.INVALID


def test_an_untrusted_stamp_proves_no_time(pki):
    signer = pki.signer()
    signature = stamped(signed(signer), pki.new_tsa(ca=pki.new_ca("Stranger")))
    assert outcome(pki.validator().validate([signature])) == ("indeterminate", "TIMESTAMP_UNPROVEN")
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    report = pki.validator().validate([signature])
    assert outcome(report) == ("indeterminate", "CERTIFICATE_REVOKED", "TIMESTAMP_UNPROVEN")
    assert report.signatures[0].timestamps[0].intact


def test_one_of_two_tsas_is_enough_unless_the_other_stamp_is_broken(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    stranger = pki.new_tsa(ca=pki.new_ca("Stranger"))
    report = pki.validator().validate([stamped(signature, stranger)])
    assert (outcome(report), warnings(report)) == (VALID, ["TIMESTAMP_UNUSED"])
    report = pki.validator().validate([stamped(signature, pki.tsa, imprint=Check.FAILED)])
    assert outcome(report) == ("invalid", "TIMESTAMP_INVALID")
    assert [stamp.intact for stamp in report.signatures[0].timestamps] == [True, False]


def test_a_stamp_with_a_bad_index_is_intact_and_proves_nothing(pki):
    signature = completed(stamped(signed(pki.signer()), pki.tsa), pki)
    signature = stamped(signature, pki.tsa, StampKind.ARCHIVE_V3, proves_nothing=True)
    now = pki.clock.advance(days=1)
    report = pki.validator().validate([signature])
    first, archive = report.signatures[0].timestamps
    assert (archive.intact, outcome(archive)) == (True, ("indeterminate", "TIMESTAMP_INDEX_MISMATCH"))
    assert (first.judged_at, report.verdict) == (now, Verdict.INDETERMINATE)


def test_a_revoked_tsa_matters_unless_an_archive_stamp_came_first(pki):
    signature = stamped(signed(pki.signer()), pki.tsa)
    kept = archived(signature, pki, pki.new_tsa())
    pki.clock.advance(days=1)
    pki.revoke(pki.tsa.certificate)
    assert outcome(pki.validator().validate([kept])) == VALID
    assert outcome(pki.validator().validate([signature])) == ("indeterminate", "TIMESTAMP_UNPROVEN")
    late = stamped(signed(pki.signer()), pki.tsa)
    assert outcome(pki.validator().validate([late])) == ("invalid", "TIMESTAMP_INVALID")


def test_judging_as_of_an_earlier_time(pki):
    signer = pki.signer()
    signature, then = signed(signer), pki.clock.advance(days=1)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    assert outcome(pki.validator(at=then).validate([signature])) == VALID
    assert pki.validator(at=then + timedelta(days=1)).validate([signature]).verdict is Verdict.INVALID
    early = pki.validator(at=then - YEAR).validate([signature])
    assert set(outcome(early)) == {"indeterminate", "CERTIFICATE_NOT_YET_VALID"}


def test_a_stamp_after_the_chosen_time_is_set_aside_and_one_from_the_future_is_not(pki):
    signature, then = stamped(signed(pki.signer()), pki.tsa), pki.clock()
    pki.clock.advance(days=2)
    signature = archived(signature, pki)
    report = pki.validator(at=then).validate([signature])
    assert (outcome(report), warnings(report)) == (VALID, ["TIMESTAMP_UNUSED"])
    pki.clock.advance(days=-1)
    assert outcome(pki.validator().validate([signature])) == ("indeterminate", "TIMESTAMP_UNPROVEN")


def test_an_archive_stamp_protects_a_counter_signature_and_never_the_reverse(pki):
    signer = pki.signer()
    counter = stamped(signed(pki.signer("Witness")), pki.tsa)
    bare = signed(signer, counter_signatures=(counter,))
    assert pki.validator().validate([bare]).signatures[0].proven_time is None
    signature = archived(stamped(bare, pki.tsa), pki, pki.new_tsa(lifetime=10 * YEAR))
    pki.clock.advance(days=7 * 365)
    report = pki.validator(offline=True, data=pki.current_crls()).validate([signature])
    assert (report.verdict, outcome(report.signatures[0].counter_signatures[0])) == (Verdict.VALID, VALID)


def test_the_renewal_date_is_the_signers_expiry_until_its_evidence_is_in_the_file(pki):
    signer = pki.signer()
    signature = stamped(signed(signer), pki.tsa)
    assert pki.validator().validate([signature]).renew_by == signer.certificate.not_after
    assert pki.validator().validate([completed(signature, pki)]).renew_by == pki.tsa.certificate.not_after
    assert (
        pki.validator(anchors=()).validate([archived(signature, pki)]).renew_by
        == pki.tsa.certificate.not_after
    )
