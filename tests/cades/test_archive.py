"""An archive through the years, and what happens when a part of it changes."""

from datetime import timedelta
from hashlib import sha256

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from jitsuin_agent import der
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.cades.extending import extend
from jitsuin_agent.errors import AgentError, Indeterminate, InvalidSignature, Unavailable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.verdicts import Verdict
from jitsuin_agent.sandbox.ca import YEAR
from support.cades import (
    countersigned,
    extended,
    in_order_added,
    judged,
    keeps_every_byte,
    last_arc,
    opened,
    reasons,
    sign,
    signed_data,
    token_of,
    unsigned_attributes,
    with_v2_stamp,
)
from support.pki import practice_pki
from support.tools import openssl

ARCHIVES = pytest.mark.parametrize("level", ["a", "lta"])


def renewed(pki, data, level, *, days):
    pki.clock.advance(days=days)
    pki.tsa = pki.new_tsa()
    return extended(pki, data, level)


@ARCHIVES
def test_twice_archived_verifies_offline_after_the_signer_and_first_tsa_expire(pki, level):
    signer, first_tsa = pki.signer(), pki.tsa
    data = sign(pki, level, signer=signer)
    time_left = first_tsa.certificate.not_after - pki.clock()
    data = renewed(pki, data, level, days=(time_left - timedelta(hours=1)) / timedelta(days=1))
    pki.clock.advance(hours=2)
    assert max(signer.certificate.not_after, first_tsa.certificate.not_after) < pki.clock()
    pki.requests.clear()
    report = judged(pki, data, offline=True)
    assert (report.verdict, reasons(report), pki.requests) == (Verdict.VALID, set(), [])
    assert report.renew_by == pki.tsa.certificate.not_after

    # The newest TSA is judged in the present, so years later it alone needs a current CRL.
    pki.clock.advance(days=2 * 365)
    report = judged(pki, data, offline=True)
    assert (report.verdict, report.signatures[0].proven_time) == (Verdict.INDETERMINATE, None)
    assert reasons(report) == {"TIMESTAMP_UNPROVEN", "REVOCATION_STALE"}
    assert {stamp.verdict for stamp in report.signatures[0].timestamps} == {Verdict.INDETERMINATE}
    current = ValidationData(crls=(pki.root.crl(),))
    assert judged(pki, data, offline=True, data=current).verdict is Verdict.VALID


@ARCHIVES
def test_revocation_after_the_time_stamp_leaves_the_signature_valid(pki, level):
    signer = pki.signer()
    data = sign(pki, "t", signer=signer)
    pki.clock.advance(days=2)
    pki.revoke(signer.certificate)
    pki.clock.advance(days=2)
    assert judged(pki, data).verdict is Verdict.VALID
    assert judged(pki, extended(pki, data, level), offline=True).verdict is Verdict.VALID


def test_revocation_before_the_time_stamp_is_invalid_and_cannot_be_archived(pki):
    signer = pki.signer()
    data = sign(pki, signer=signer)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    pki.clock.advance(days=1)
    data = extended(pki, data, "t", offline=True)
    assert (judged(pki, data).verdict, reasons(judged(pki, data))) == (
        Verdict.INVALID,
        {"CERTIFICATE_REVOKED"},
    )
    with pytest.raises(InvalidSignature, match="revoked"):
        extended(pki, data, "a")


def test_a_late_renewal_is_refused_and_is_not_valid_if_made_elsewhere(pki):
    data = sign(pki, "a")
    pki.clock.advance(days=6 * 365)
    pki.tsa = pki.new_tsa()
    with pytest.raises(Indeterminate):
        extended(pki, data, "a")
    report = judged(pki, with_v2_stamp(pki, data))
    assert all(stamp.intact for stamp in report.signatures[0].timestamps)
    assert report.verdict is not Verdict.VALID


def test_stale_data_for_the_newest_tsa_does_not_hide_a_late_renewal(pki):
    data = sign(pki, "a")
    pki.clock.advance(days=6 * 365)
    pki.tsa = pki.new_tsa()
    assert "CERTIFICATE_EXPIRED" in reasons(judged(pki, with_v2_stamp(pki, data), offline=True))


@pytest.mark.parametrize(("level", "days"), [("t", 1), ("a", 2 * 365)])
def test_a_ca_that_does_not_answer_is_unavailable_and_a_closed_network_is_not(pki, level, days):
    data = sign(pki, level)
    pki.clock.advance(days=days)
    with pytest.raises(Indeterminate):
        extended(pki, data, "a", offline=True)
    pki.routes = {path: serve for path, serve in pki.routes.items() if not path.startswith("/ca")}
    with pytest.raises(Unavailable) as refusal:
        extended(pki, data, "a")
    assert refusal.value.reason == "REVOCATION_UNAVAILABLE"


def test_a_late_renewal_of_lta_is_refused(pki):
    data = sign(pki, "lta")
    with pytest.raises(Indeterminate):
        renewed(pki, data, "lta", days=6 * 365)
    assert judged(pki, data).verdict is not Verdict.VALID


@ARCHIVES
def test_renewal_stores_the_previous_stamps_data_and_goes_on_for_twenty_generations(pki, level):
    data = sign(pki, level)
    for _ in range(19):
        before, data = data, renewed(pki, data, level, days=300)
        assert keeps_every_byte(before, data)
    signature = judged(pki, data, offline=True).signatures[0]
    assert (signature.verdict, len(signature.timestamps)) == (Verdict.VALID, 21)
    times = [stamp.facts.token.time for stamp in signature.timestamps]
    assert [stamp.judged_at for stamp in signature.timestamps] == [*times[1:], pki.clock()]


def test_version_3_follows_version_2_and_never_the_reverse(pki):
    data = sign(pki, "a")
    for level, reached in (("a", "a"), ("lta", "lta"), ("lta", "lta"), ("a", "lta")):
        data = renewed(pki, data, level, days=1500)
        signature = judged(pki, data, offline=True).signatures[0]
        assert (signature.verdict, signature.facts.level.value) == (Verdict.VALID, reached)
    result = extend(opened(data), Level.A, pki.extender())
    assert [finding.reason for finding in result.findings] == ["ARCHIVE_RENEWED_AS_LTA"]


def as_der_writers_leave_it(data):
    """With every set in DER order, as the EU's DSS writes a file that it renews. OpenSSL does the same."""
    return openssl("cms", "-cmsout", "-inform", "DER", "-outform", "DER", stdin=data)


@pytest.mark.parametrize("steps", ["a", "c x1 xl a", "lt a"])
def test_each_generation_survives_a_program_that_writes_der(pki, steps):
    data = sign(pki, "t")
    for name in ("A counter-signer with a long name", "Short"):
        data = countersigned(pki, data, signer=pki.signer(name))
    for level in steps.split():
        data = extended(pki, data, level)
    for _ in range(4):
        assert as_der_writers_leave_it(data) == data
        assert judged(pki, data, offline=True).verdict is Verdict.VALID
        data = renewed(pki, data, "a", days=1000)


def out_of_order(data):
    """As the first release wrote it, which appended each attribute."""
    root = der.read(data)
    editor, unsigned = Editor(root), root.children[1].inner().children[-1].children[0].children[-1]
    editor.replace(unsigned, der.explicit(1, *(found.raw for found in in_order_added(data))))
    return editor.write()


def test_attributes_are_sorted_only_while_no_stamp_covers_their_order(pki):
    unsorted = out_of_order(sign(pki, "xl"))
    archive = extended(pki, unsorted, "a")
    assert as_der_writers_leave_it(archive) == archive
    covered = with_v2_stamp(pki, unsorted)
    result = extend(opened(covered), Level.A, pki.extender())
    data = b"".join(result.file.write())
    assert [finding.reason for finding in result.findings] == ["ARCHIVE_ORDER_NOT_DER"]
    assert [last_arc(found) for found in unsigned_attributes(data)] == [14, 21, 22, 23, 24, 48, 48]
    assert judged(pki, data, offline=True).verdict is Verdict.VALID


def test_two_archive_stamps_never_share_a_second(pki):
    first, second = in_order_added(extended(pki, sign(pki, "a"), "a"))[-2:]
    assert token_of(second).time - token_of(first).time >= timedelta(seconds=1)


def test_a_signer_who_expired_without_a_stamp_is_not_stamped_with_or_without_anchors(pki):
    late, in_time = sign(pki), sign(pki, "t")
    counter_signed = countersigned(pki, sign(pki, signer=pki.signer(lifetime=3 * YEAR)))
    pki.clock.advance(days=400)
    for anchors in ((), pki.anchors):
        with pytest.raises(Indeterminate) as refusal:
            extended(pki, late, "t", anchors=anchors)
        assert refusal.value.reason == "CERTIFICATE_EXPIRED"
    assert extended(pki, in_time, "t", anchors=()) == in_time
    result = extend(opened(counter_signed), Level.T, pki.extender())
    assert [finding.reason for finding in result.findings] == ["COUNTER_SIGNATURE_NOT_EXTENDED"]
    assert judged(pki, b"".join(result.file.write())).verdict is Verdict.INDETERMINATE


@pytest.mark.parametrize("level", ["a", "lta"])
def test_an_archive_stamp_does_not_make_an_expired_counter_signer_invalid(pki, level):
    data = countersigned(pki, sign(pki, signer=pki.signer(lifetime=3 * YEAR)))
    pki.clock.advance(days=400)
    for _ in range(2):
        data = extended(pki, data, level)
        report = judged(pki, data)
        (counter,) = report.signatures[0].counter_signatures
        assert (report.verdict, report.signatures[0].verdict) == (Verdict.INDETERMINATE, Verdict.VALID)
        assert [problem.reason for problem in counter.problems] == ["CERTIFICATE_EXPIRED"]
        assert counter.proven_time
        pki.clock.advance(days=1)


def test_renewal_survives_a_tsa_whose_clock_is_behind(pki):
    data = sign(pki, "t")
    pki.clock.advance(hours=1)
    data = extended(pki, data, "a")
    pki.clock.advance(seconds=-20)
    assert judged(pki, extended(pki, data, "a"), offline=True).verdict is Verdict.VALID


def test_the_grace_period_says_when_to_come_back(pki):
    data, grace = sign(pki, "t"), timedelta(hours=6)
    with pytest.raises(Indeterminate) as raised:
        extended(pki, data, "a", grace=grace)
    assert grace <= raised.value.retry_at - pki.clock() <= grace + timedelta(seconds=2)
    pki.clock.advance(hours=6, seconds=2)
    assert judged(pki, extended(pki, data, "a", grace=grace), grace=grace).verdict is Verdict.VALID


@pytest.fixture(scope="module", params=["a", "lta"])
def archive(request):
    """A twice archived file with a counter-signature, and the offsets that its newest stamp protects."""
    with practice_pki() as pki:
        before = extended(pki, countersigned(pki, sign(pki, "t", attached=True)), request.param)
        data = renewed(pki, before, request.param, days=4 * 365)
        signed = signed_data(data)
        encapsulated, *lists, signers = signed.children[2:]
        *fields, _ = signers.children[0].children
        *earlier, newest = in_order_added(data)
        # An indexed stamp is followed by its own validation data, which nothing covers yet.
        index = newest.raw
        members = [
            m
            for found in lists
            for m in found.children
            if request.param == "a" or sha256(m.raw).digest() in index
        ]
        parts = (encapsulated, *members, *fields, *earlier)
        assert judged(pki, data, None, offline=True).verdict is Verdict.VALID
        yield pki, data, [at for part in parts for at in range(part.start, part.end)]


@seed(5)
@settings(max_examples=300, deadline=None, database=None)
@given(st.data())
def test_changing_any_protected_byte_is_noticed(archive, draw):
    pki, data, protected = archive
    changed = bytearray(data)
    changed[draw.draw(st.randoms(use_true_random=True)).choice(protected)] ^= draw.draw(st.integers(1, 255))
    try:
        report = judged(pki, bytes(changed), None, offline=True)
    except AgentError:
        return
    assert report.verdict is not Verdict.VALID


def test_removing_any_protected_attribute_is_noticed(archive):
    pki, data, _ = archive
    for attribute in in_order_added(data)[:-1]:
        editor = Editor(der.read(data))
        editor.replace(attribute)
        assert judged(pki, editor.write(), None, offline=True).verdict is not Verdict.VALID


def test_a_ca_with_only_a_crl_means_stamping_now_and_extending_after_its_next_crl(pki):
    ca = pki.new_ca("Sample CRL CA", parent=pki.root, ocsp=False)
    signer, published = pki.signer(ca=ca), [ca.crl()]
    pki.routes[pki.route(ca.crl_url)] = lambda _: published[-1]
    pki.clock.advance(hours=1)
    with pytest.raises(Indeterminate, match="too early") as raised:
        sign(pki, "a", signer=signer)
    data = sign(pki, "t", signer=signer)
    pki.clock.advance(seconds=(raised.value.retry_at - pki.clock()).total_seconds())
    published.append(ca.crl())
    assert judged(pki, extended(pki, data, "a"), offline=True).verdict is Verdict.VALID
