"""Which revocation data is fetched, believed and recent enough."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import pytest
from cryptography.x509.ocsp import load_der_ocsp_request

from jitsuin_agent import der
from jitsuin_agent.errors import Indeterminate
from jitsuin_agent.pki import crl, ocsp, oids, pem
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.network import Network
from jitsuin_agent.pki.revocation import Reason
from jitsuin_agent.pki.validation.facts import StampKind, ValidationData
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.pki.validation.report import RevocationStatus
from jitsuin_agent.sandbox.ca import YEAR, Profile
from jitsuin_agent.sandbox.software_key import SoftwareKey
from jitsuin_agent.settings.sections.network import NetworkSettings
from jitsuin_agent.settings.table import Table
from support.canned import canned
from support.facts import archived, completed, holding, outcome, signed, stamped, warnings
from support.slapd import slapd

VALID = ("valid",)
UNKNOWN = ("indeterminate", "REVOCATION_UNKNOWN")
REVOKED = ("invalid", "CERTIFICATE_REVOKED")


def offline(pki, signature, *crls, **policy):
    data = ValidationData(crls=(pki.root.crl(), *crls))
    return outcome(pki.validator(offline=True, data=data, **policy).validate([signature]))


def take_down(pki, *urls):
    for url in urls:
        del pki.routes[pki.route(url)]


def test_missing_data_is_indeterminate_unless_waived(pki):
    signature = signed(pki.signer())
    take_down(pki, pki.ca.crl_url, pki.ca.ocsp_url)
    report = pki.validator().validate([signature])
    assert outcome(report) == UNKNOWN
    assert "404" in report.signatures[0].problems[0].message
    waived = pki.validator(waive_revocation=True).validate([signature])
    assert (outcome(waived), warnings(waived)) == (VALID, ["REVOCATION_WAIVED"])


def test_a_waiver_does_not_hide_a_known_revocation(pki):
    signer = pki.signer()
    pki.revoke(signer.certificate)
    assert outcome(pki.validator(waive_revocation=True).validate([signed(signer)])) == REVOKED


def test_nothing_is_contacted_offline_or_without_a_path(pki):
    signature = signed(pki.signer())
    assert outcome(pki.validator(anchors=()).validate([signature])) == (
        "indeterminate",
        "CERTIFICATE_UNTRUSTED",
    )
    assert set(outcome(pki.validator(offline=True).validate([signature]))) == set(UNKNOWN)
    assert pki.requests == []


def test_a_revoked_intermediate_fails_its_signers_and_is_not_asked(pki):
    signer = pki.signer()
    pki.clock.advance(days=1)
    pki.revoke(pki.ca.certificate, Reason.CA_COMPROMISE)
    assert outcome(pki.validator().validate([stamped(signed(signer), pki.tsa)])) == REVOKED
    assert pki.route(pki.ca.ocsp_url) not in pki.requests


@pytest.mark.parametrize(
    ("reason", "expected"), [(Reason.CA_COMPROMISE, UNKNOWN), (Reason.CESSATION_OF_OPERATION, VALID)]
)
def test_a_ca_that_lost_its_key_vouches_only_by_data_archived_before(pki, reason, expected):
    earlier = stamped(signed(pki.signer()), pki.tsa)
    kept = archived(earlier, pki)
    pki.clock.advance(days=1)
    pki.revoke(pki.ca.certificate, reason)
    pki.clock.advance(days=1)
    # Whoever has the key can make this list too, under any date.
    assert offline(pki, earlier, pki.ca.crl()) == expected
    assert offline(pki, kept) == VALID


@pytest.mark.parametrize(
    ("issuer", "is_anchor", "expected"),
    [("root", False, UNKNOWN), ("root", True, VALID), ("stranger", True, UNKNOWN)],
)
def test_a_responder_that_the_ca_did_not_certify_must_be_chosen(pki, issuer, is_anchor, expected):
    responder = pki.ca.responder = pki.delegate(pki.root if issuer == "root" else pki.new_ca("Stranger"))
    pki.root.responder = None
    take_down(pki, pki.ca.crl_url)
    anchors = (*pki.anchors, *[responder.certificate] * is_anchor)
    report = pki.validator(anchors=anchors).validate([signed(pki.signer())])
    assert outcome(report) == expected
    assert ("CN=Sample Responder" in str(report.signatures[0].problems)) == (not is_anchor)


def test_an_anchor_that_is_no_responder_does_not_answer_for_others(pki):
    pki.ca.responder = partner = pki.signer("Partner", ca=pki.root)
    take_down(pki, pki.ca.crl_url)
    validator = pki.validator(anchors=(*pki.anchors, partner.certificate))
    assert outcome(validator.validate([signed(pki.signer())])) == UNKNOWN


def test_an_older_list_in_the_file_does_not_hide_a_revoked_intermediate(pki):
    signer, older = pki.signer(), pki.root.crl()
    pki.clock.advance(hours=1)
    pki.revoke(pki.ca.certificate, Reason.CA_COMPROMISE)
    pki.clock.advance(hours=1)
    signature = holding(stamped(signed(signer), pki.tsa), ValidationData(crls=(older, pki.ca.crl())))
    assert outcome(pki.validator().validate([stamped(signature, pki.tsa, StampKind.ARCHIVE_V3)])) == REVOKED


def test_answers_are_cached_for_a_while_and_never_read_offline(pki):
    signer = pki.signer()
    signature = signed(signer)
    for _ in range(3):
        assert outcome(pki.validator().validate([signature])) == VALID
    assert len(pki.requests) == 2
    assert outcome(pki.validator(offline=True).validate([signature]))[0] == "indeterminate"
    pki.revoke(signer.certificate)
    pki.clock.advance(minutes=5)
    assert outcome(pki.validator().validate([signature])) == REVOKED


def test_a_cached_answer_from_before_the_stamp_is_not_used(pki):
    signer = pki.signer()
    pki.clock.advance(milliseconds=300)
    assert outcome(pki.validator().validate([signed(signer)])) == VALID
    pki.revoke(signer.certificate)
    assert outcome(pki.validator().validate([stamped(signed(signer), pki.tsa)])) == REVOKED


@pytest.mark.parametrize("answer", [b"", b"<html>", der.sequence(der.integer(3, der.ENUMERATED))])
def test_the_crl_is_used_when_ocsp_fails(pki, answer):
    pki.routes[pki.route(pki.ca.ocsp_url)] = lambda _: answer
    pki.routes[pki.route(pki.ca.crl_url)] = lambda _: pem.wrap(pki.ca.crl(), "X509 CRL").encode()
    report = pki.validator().validate([signed(pki.signer())])
    assert (outcome(report), report.signatures[0].path[0].source) == (VALID, "crl")


def test_an_answer_to_another_request_is_not_believed(pki):
    signer = pki.signer()
    question = ocsp.Question(ocsp.CertId.of(signer.certificate, pki.ca.certificate))
    old = pki.ca.ocsp(ocsp.Request((question,), (ocsp.nonce_extension(b"earlier"),)).write())
    pki.routes[pki.route(pki.ca.ocsp_url)] = lambda _: old
    pki.revoke(signer.certificate)
    assert outcome(pki.validator().validate([signed(signer)])) == REVOKED


def test_the_grace_period_says_when_to_come_back(pki):
    signature, grace = stamped(signed(pki.signer()), pki.tsa), timedelta(hours=24)
    due = pki.clock() + grace
    pki.clock.advance(hours=1)
    report = pki.validator(grace=grace).validate([signature])
    assert outcome(report) == ("indeterminate", "REVOCATION_TOO_EARLY")
    assert report.signatures[0].problems[0].retry_at == due
    with pytest.raises(Indeterminate) as refusal:
        completed(signature, pki, grace=grace)
    assert (refusal.value.reason, refusal.value.retry_at) == ("REVOCATION_TOO_EARLY", due)
    pki.clock.advance(hours=23)
    assert (
        outcome(pki.validator(grace=grace, offline=True).validate([completed(signature, pki, grace=grace)]))
        == VALID
    )


def test_a_crl_from_before_the_stamp_is_too_early_until_its_successor(pki):
    take_down(pki, pki.ca.ocsp_url)
    signer, earlier = pki.signer(), pki.ca.crl()
    pki.routes[pki.route(pki.ca.crl_url)] = lambda _: earlier
    pki.clock.advance(hours=1)
    problem = pki.validator().validate([stamped(signed(signer), pki.tsa)]).signatures[0].problems[0]
    assert (problem.reason, problem.retry_at) == ("REVOCATION_TOO_EARLY", crl.Crl(earlier).next_update)


@pytest.mark.parametrize(("validity", "days"), [(timedelta(days=7), 7), (None, 1)])
def test_data_goes_stale_at_next_update_or_after_a_day(pki, validity, days):
    pki.ca.validity = validity
    signature, old = signed(pki.signer()), pki.ca.crl()
    pki.clock.advance(days=days)
    assert offline(pki, signature, old) == VALID
    pki.clock.advance(seconds=1)
    assert offline(pki, signature, old) == ("indeterminate", "REVOCATION_STALE")


def test_data_from_the_future_is_ignored(pki):
    signature = signed(pki.signer())
    pki.clock.advance(days=1)
    early = pki.ca.crl()
    pki.clock.advance(days=-1)
    assert offline(pki, signature, early) == UNKNOWN


def test_a_crl_that_may_have_dropped_an_expired_certificate_proves_nothing(pki):
    signer = pki.signer()
    pki.revoke(signer.certificate)
    pki.clock.advance(days=1)
    signature = stamped(signed(signer), pki.tsa)
    pki.clock.advance(days=400)
    assert crl.Crl(pki.ca.crl()).find(signer.certificate.serial) is None
    assert outcome(pki.validator().validate([signature])) == UNKNOWN


def test_a_crl_that_keeps_expired_certificates_does(pki):
    signature, start = stamped(signed(pki.signer()), pki.tsa), pki.clock()
    now = pki.clock.advance(days=400)
    for since, expected in ((start, VALID), (now, UNKNOWN)):
        keeping = pki.ca.crl([Extension(crl.EXPIRED_CERTS_ON_CRL, der.generalized_time(since))])
        assert offline(pki, signature, keeping) == expected


def test_a_hold_counts_while_it_lasts(pki):
    signer, on_hold = pki.signer(), ("indeterminate", "CERTIFICATE_ON_HOLD")
    pki.revoke(signer.certificate, Reason.CERTIFICATE_HOLD)
    pki.clock.advance(hours=1)
    during = stamped(signed(signer), pki.tsa)
    pki.clock.advance(hours=1)
    assert outcome(pki.validator().validate([during])) == on_hold
    held = pki.ca.crl()
    pki.ca.release(signer.certificate.serial)
    pki.clock.advance(hours=1)
    assert offline(pki, signed(signer), held) == on_hold
    assert offline(pki, signed(signer), held, pki.ca.crl()) == VALID
    assert offline(pki, during, held, pki.ca.crl()) == on_hold


def test_a_revocation_outweighs_a_newer_good_answer(pki):
    signer = pki.signer()
    pki.revoke(signer.certificate)
    listed = pki.ca.crl()
    pki.ca.release(signer.certificate.serial)
    pki.clock.advance(hours=1)
    assert offline(pki, signed(signer), pki.ca.crl(), listed) == REVOKED


def test_a_crl_signed_by_a_namesake_says_nothing_either_way(pki):
    signer, namesake = pki.signer(), pki.new_ca("Sample Issuing CA")
    signature = holding(signed(signer), ValidationData((namesake.certificate,)))
    assert offline(pki, signature, namesake.crl()) == UNKNOWN
    namesake.revoke(signer.certificate.serial)
    assert offline(pki, signature, namesake.crl(), pki.ca.crl()) == VALID


def test_a_heap_of_forged_data_does_not_bury_a_revocation(pki):
    signer, namesakes = pki.signer(), [pki.new_ca("Sample Issuing CA") for _ in range(50)]
    pki.revoke(signer.certificate)
    heap = ValidationData(tuple(ca.certificate for ca in namesakes), tuple(ca.crl() for ca in namesakes))
    signature = signed(signer, data=heap + ValidationData(signer.chain))
    assert outcome(pki.validator().validate([signature])) == REVOKED


def test_a_ca_key_without_crl_sign_signs_no_crl(pki):
    ca = pki.new_ca(
        "No CRL", parent=pki.root, extensions=[Extension(oids.KEY_USAGE, der.bit_string(b"\x04", 2))]
    )
    assert offline(pki, signed(pki.signer(ca=ca)), ca.crl()) == UNKNOWN


def scope(*fields):
    return Extension(crl.ISSUING_DISTRIBUTION_POINT, der.sequence(*fields), critical=True)


def point(location):
    uri = isinstance(location, str)
    return der.explicit(
        0, der.explicit(0, der.tlv(0x86, location.encode()) if uri else der.explicit(4, location.raw))
    )


def flag(number):
    return der.implicit(number, der.boolean(True))


def test_a_crl_counts_only_within_its_scope(pki):
    signature = signed(pki.signer())
    for extension, expected in [
        (scope(point(pki.ca.crl_url), flag(1)), VALID),
        (scope(point(pki.ca.crl_url + "2")), UNKNOWN),
        (scope(flag(2)), UNKNOWN),
        (scope(der.implicit(3, der.bit_string(b"\x40", 6))), UNKNOWN),
        (scope(flag(4)), UNKNOWN),
        (scope(flag(5)), UNKNOWN),
        (Extension(crl.DELTA_CRL_INDICATOR, der.integer(1), critical=True), UNKNOWN),
        (Extension("2.999.9", der.null(), critical=True), UNKNOWN),
        (Extension("2.999.9", der.null()), VALID),
    ]:
        assert offline(pki, signature, pki.ca.crl([extension])) == expected, extension
    for number, expected in ((2, VALID), (1, UNKNOWN)):
        data = ValidationData(crls=(pki.ca.crl(), pki.root.crl([scope(flag(number))])))
        assert outcome(pki.validator(offline=True, data=data).validate([signature])) == expected


def test_crls_come_from_ldap_by_url_or_by_directory_name(pki, tmp_path):
    ca = pki.new_ca("Directory CA", parent=pki.root, ocsp=False)
    name = ca.certificate.subject
    with slapd(tmp_path) as directory:
        ca.crl_url = directory.url_of(str(name))
        by_name = Extension(oids.CRL_DISTRIBUTION_POINTS, der.sequence(der.sequence(point(name))))
        signers = pki.signer(ca=ca), pki.signer(ca=ca, extensions=[by_name]), pki.signer(ca=ca)
        pki.revoke(signers[2].certificate)
        directory.publish(str(name), certificateRevocationList=ca.crl())
        pki.source = RevocationSource(Network(ldap_url=directory.url))
        report = pki.validator().validate([signed(signer) for signer in signers])
    assert [outcome(signature) for signature in report.signatures] == [VALID, VALID, REVOKED]


def test_a_directorys_placeholder_is_passed_over_and_an_empty_entry_is_named(pki):
    ca = pki.new_ca("Directory CA", parent=pki.root, ocsp=False, crl=False)
    name = ca.certificate.subject
    by_name = Extension(oids.CRL_DISTRIBUTION_POINTS, der.sequence(der.sequence(point(name))))
    signature = signed(pki.signer(ca=ca, extensions=[by_name]))

    def validated(*values):
        def search(_, request):
            listed = der.sequence(
                der.sequence(der.octet_string(b"crl"), der.set_of(*map(der.octet_string, values)))
            )
            entry = [der.tlv(0x64, der.octet_string(b"") + listed)] if values else []
            done = der.tlv(0x65, der.integer(0 if values else 32, der.ENUMERATED) + der.octet_string(b"") * 2)
            return [der.sequence(der.read(request).children[0].raw, part) for part in (*entry, done)]

        with canned(search) as server:
            pki.source = RevocationSource(Network(ldap_url=f"ldap://127.0.0.1:{server.port}"))
            return pki.validator().validate([signature]).signatures[0]

    assert outcome(validated(b"\0", b"\x30\0", ca.crl())) == VALID
    for values in ([], [b"\0"]):
        assert "has nothing at the place" in validated(*values).problems[0].message


def test_an_ocsp_request_has_a_nonce_of_32_bytes(pki):
    asked = []
    pki.routes[pki.route(pki.ca.ocsp_url)] = lambda request: asked.append(request) or pki.ca.ocsp(request)
    pki.validator().validate([signed(pki.signer())])
    [nonce] = load_der_ocsp_request(asked[0]).extensions
    assert len(nonce.value.nonce) == 32


def test_each_ca_can_have_a_directory_of_its_own(pki, tmp_path):
    cas = [pki.new_ca(name, parent=pki.root, ocsp=False, crl=False) for name in ("Office", "Registrar")]
    names, signatures = [ca.certificate.subject for ca in cas], []
    with ExitStack() as stack:
        urls = []
        for number, (ca, name) in enumerate(zip(cas, names, strict=True)):
            (folder := tmp_path / str(number)).mkdir()
            directory = stack.enter_context(slapd(folder))
            directory.publish(str(name), certificateRevocationList=ca.crl())
            urls.append(directory.url)
            by_name = Extension(oids.CRL_DISTRIBUTION_POINTS, der.sequence(der.sequence(point(name))))
            signatures.append(signed(pki.signer(ca=ca, extensions=[by_name])))
        values = {"ldap_urls": {"o=sample, c=JP": urls[0], str(names[1]): urls[1]}}
        pki.source = RevocationSource(NetworkSettings.read(Table(values, tmp_path)).network)
        assert [outcome(found) for found in pki.validator().validate(signatures).signatures] == [VALID, VALID]


def test_data_that_was_current_at_the_stamp_counts_only_if_the_caller_chooses(pki):
    signer, earlier = pki.signer(), pki.ca.crl()
    pki.clock.advance(hours=1)
    signature = holding(stamped(signed(signer), pki.tsa), ValidationData(crls=(earlier,)))
    pki.clock.advance(days=30)
    late = holding(stamped(signed(signer), pki.tsa), ValidationData(crls=(earlier,)))
    stale = ("indeterminate", "REVOCATION_STALE")
    assert offline(pki, signature) == offline(pki, late, accept_earlier_evidence=True) == stale
    choice = {"accept_earlier_evidence": True, "data": ValidationData(crls=(pki.root.crl(),))}
    report = pki.validator(offline=True, **choice).validate([signature])
    assert (outcome(report), warnings(report)) == (VALID, ["EARLIER_EVIDENCE_ACCEPTED"])
    assert warnings(pki.validator(**choice).validate([signature])) == []
    with pytest.raises(Indeterminate):
        completed(signature, pki, offline=True, **choice)
    pki.revoke(signer.certificate, invalid_since=signer.certificate.not_before)
    assert offline(pki, signature, pki.ca.crl(), accept_earlier_evidence=True) == REVOKED


class TestResponders:
    @pytest.fixture(autouse=True)
    def only_ocsp(self, pki):
        self.crl = pki.routes.pop(pki.route(pki.ca.crl_url))

    def test_a_delegated_responder_is_believed_and_kept_with_the_evidence(self, pki):
        responder = pki.delegate(pki.ca)
        signature = stamped(signed(signer := pki.signer()), pki.tsa)
        links = pki.extender().signer_evidence(signature).links
        assert [link.certificate for link in links] == [*signer.chain, responder.certificate]
        assert [len(link.ocsp_responses) for link in links] == [1, 1, 0, 0]

    def test_a_certificate_without_the_purpose_is_no_responder(self, pki):
        pki.ca.responder = pki.signer("Not a responder")
        assert outcome(pki.validator().validate([signed(pki.signer())])) == UNKNOWN

    def test_another_cas_responder_is_not_believed(self, pki):
        pki.ca.responder = pki.delegate(pki.root)
        assert outcome(pki.validator().validate([signed(pki.signer())])) == UNKNOWN

    def test_an_expired_responder_is_not_believed(self, pki):
        pki.delegate(pki.ca, lifetime=timedelta(days=1))
        pki.clock.advance(days=2)
        assert outcome(pki.validator().validate([signed(pki.signer())])) == UNKNOWN

    def test_a_responder_without_no_check_is_checked_by_crl_and_not_by_itself(self, pki):
        responder, signer = pki.delegate(pki.ca, without=[ocsp.NO_CHECK]), pki.signer()
        assert outcome(pki.validator().validate([signed(signer)])) == UNKNOWN
        pki.routes[pki.route(pki.ca.crl_url)] = self.crl
        links = pki.extender().signer_evidence(signed(signer)).links
        assert (links[-1].certificate, len(links[-1].crls)) == (responder.certificate, 1)
        pki.revoke(responder.certificate)
        pki.clock.advance(hours=1)
        assert pki.validator().validate([signed(signer)]).signatures[0].path[0].source == "crl"

    def test_an_answer_outlives_its_responder_only_under_an_archive_stamp(self, pki):
        responder = pki.delegate(pki.ca, lifetime=2 * YEAR)
        signature = completed(stamped(signed(pki.signer()), pki.tsa), pki)
        kept = archived(signature, pki)
        assert pki.validator().validate([signature]).renew_by == responder.certificate.not_after
        pki.clock.advance(days=3 * 365)
        assert offline(pki, kept) == VALID
        assert offline(pki, signature) == UNKNOWN


@pytest.mark.parametrize("service", ["ocsp", "crl"])
def test_a_newer_key_of_the_same_ca_may_answer_if_it_is_an_anchor(pki, service):
    old = pki.new_ca("Registrar", ocsp=service == "ocsp", crl=service == "crl")
    signer = pki.signer(ca=old)
    pki.clock.advance(days=100)
    new = pki.new_ca("Registrar")
    old.responder = new.key
    if service == "crl":
        pki.routes[pki.route(old.crl_url)] = lambda _: new.crl()
    assert outcome(pki.validator(anchors=(old.certificate,)).validate([signed(signer)])) == UNKNOWN
    report = pki.validator(anchors=(new.certificate, old.certificate)).validate([signed(signer)])
    assert outcome(report) == VALID
    assert [(entry.certificate, entry.status) for entry in report.signatures[0].path] == [
        (signer.certificate, RevocationStatus.GOOD),
        (old.certificate, RevocationStatus.NOT_CHECKED),
    ]


def test_a_newer_key_of_an_intermediate_may_sign_its_crl_until_revoked(pki):
    signer = pki.signer()
    pki.clock.advance(days=1)
    newer = replace(
        pki.ca, key=pki.root.certify(pki.ca.certificate.subject, SoftwareKey.generate(), Profile.CA)
    )
    signature = holding(signed(signer), ValidationData((newer.certificate,)))
    assert offline(pki, signature, newer.crl()) == VALID
    pki.revoke(newer.certificate)
    assert offline(pki, signature, newer.crl()) == UNKNOWN


def test_a_crl_of_a_hundred_thousand_entries(pki):
    good, bad = pki.signer(), pki.signer()
    for serial in (*range(1, 100_000), bad.certificate.serial):
        pki.ca.revoke(serial, Reason.UNSPECIFIED)
    large = pki.ca.crl()
    assert (offline(pki, signed(good), large), offline(pki, signed(bad), large)) == (VALID, REVOKED)
