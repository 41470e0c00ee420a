"""A CA with several keys under one name (RFC 5280, 6.3.3, f), and CRLs that need one another."""

from dataclasses import replace

import pytest

from jitsuin_agent import der
from jitsuin_agent.pki import crl, oids
from jitsuin_agent.pki.extensions import Extension, write_extensions
from jitsuin_agent.pki.revocation import Reason
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.writing import write_proof
from jitsuin_agent.sandbox.ca import YEAR, Profile
from jitsuin_agent.sandbox.revocation import distribution_points, full_name, uri
from jitsuin_agent.sandbox.software_key import SoftwareKey
from support import cades
from support.facts import holding, outcome, signed

VALID = ("valid",)
UNKNOWN = ("indeterminate", "REVOCATION_UNKNOWN")
REVOKED = ("invalid", "CERTIFICATE_REVOKED")
CRL_SIGN = Extension(oids.KEY_USAGE, der.bit_string(b"\x02", 1), critical=True)


def other_key(ca, certifier, profile=Profile.CA, **options):
    """`ca`, with its records, under a new key that `certifier` certifies."""
    key = certifier.certify(
        ca.certificate.subject, SoftwareKey.generate(), profile, lifetime=9 * YEAR, **options
    )
    return replace(ca, key=key)


def verify(pki, signer, *crls, keys=(), **policy):
    data = ValidationData(tuple(ca.certificate for ca in keys), (pki.root.crl(), *crls))
    return outcome(pki.validator(offline=True, **policy).validate([holding(signed(signer), data)]))


def scope(*fields):
    return Extension(crl.ISSUING_DISTRIBUTION_POINT, der.sequence(*fields), critical=True)


ONLY_CAS = scope(der.implicit(2, der.boolean(True)))


def test_a_separate_key_signs_the_crl(pki):
    lister, signer = other_key(pki.ca, pki.root, Profile.SIGNER, extensions=[CRL_SIGN]), pki.signer()
    assert verify(pki, signer, lister.crl(), keys=[lister]) == VALID
    pki.revoke(signer.certificate)
    assert verify(pki, signer, lister.crl(), keys=[lister], waive_revocation=True) == REVOKED
    assert verify(pki, signer, lister.crl(), waive_revocation=True) == UNKNOWN


@pytest.mark.parametrize("fault", ["revoked", "expired", "no usage", "other usage", "other anchor"])
def test_an_unfit_key_of_the_same_name_vouches_for_nothing(pki, fault):
    stranger = pki.new_ca("Stranger")
    options = {"no usage": {"without": [oids.KEY_USAGE]}, "other usage": {}}.get(
        fault, {"extensions": [CRL_SIGN]}
    )
    lister = other_key(pki.ca, stranger if fault == "other anchor" else pki.root, Profile.SIGNER, **options)
    if fault == "revoked":
        pki.revoke(lister.certificate, Reason.SUPERSEDED)
    pki.clock.advance(days=3650 if fault == "expired" else 0)
    anchors = (*pki.anchors, stranger.certificate)
    assert verify(pki, pki.signer(), lister.crl(), stranger.crl(), keys=[lister], anchors=anchors) == UNKNOWN


def test_either_key_speaks_for_the_certificates_of_the_other(pki):
    new = other_key(pki.ca, pki.ca)
    before, after = pki.signer(), pki.signer(ca=new)
    assert verify(pki, before, new.crl(), pki.ca.crl([ONLY_CAS]), keys=[new]) == VALID
    assert verify(pki, after, pki.ca.crl()) == VALID
    pki.revoke(after.certificate)
    assert verify(pki, after, pki.ca.crl(), waive_revocation=True) == REVOKED


def test_keys_do_not_vouch_for_themselves_or_in_a_circle(pki):
    keys = [other_key(pki.ca, pki.ca) for _ in range(12)]
    crls = [key.crl() for key in keys]
    assert verify(pki, pki.signer(), *crls, keys=keys) == UNKNOWN
    assert set(verify(pki, pki.signer(ca=keys[0]), *crls, keys=keys)) == set(UNKNOWN)


@pytest.mark.parametrize("level", ["a", "lta"])
@pytest.mark.parametrize("service", ["crl", "ocsp"])
def test_a_signature_from_before_a_change_of_key_is_archived_and_renewed_after_it(pki, level, service):
    old = pki.new_ca("Registrar", parent=pki.root, ocsp=service == "ocsp", crl=service == "crl")
    data = cades.sign(pki, "t", signer=pki.signer(ca=old))
    pki.clock.advance(days=100)
    # The old key goes on signing one list, for the certificate of its successor.
    pki.routes["/link.crl"] = lambda _: old.crl([scope(full_name(uri(f"{pki.url}/link.crl")))])
    where = [distribution_points(uri(f"{pki.url}/link.crl"))]
    new = other_key(old, old, extensions=where, without=[oids.AUTHORITY_INFO_ACCESS])
    old.responder = new.key
    if service == "crl":
        pki.routes[pki.route(old.crl_url)] = lambda _: new.crl()
    data = cades.extended(pki, data, level, data=ValidationData((new.certificate,)))
    for _ in range(3):
        assert outcome(cades.judged(pki, data, offline=True)) == VALID
        pki.clock.advance(days=4 * 365)
        pki.tsa = pki.new_tsa()
        data = cades.extended(pki, data, level)
    assert outcome(cades.judged(pki, data, offline=True)) == VALID


def only_reasons(bits):
    return scope(der.implicit(3, der.bit_string(bits, 7)))


def test_lists_that_share_out_the_reasons_count_together_and_are_archived_together(pki):
    signer = pki.signer()
    halves = pki.ca.crl([only_reasons(b"\x60\0")]), pki.ca.crl([only_reasons(b"\x1f\x80")])
    assert verify(pki, signer, halves[0]) == UNKNOWN
    assert verify(pki, signer, *halves) == VALID
    extender = pki.extender(offline=True, data=ValidationData(crls=(pki.root.crl(), *halves)))
    assert set(extender.signer_evidence(signed(signer)).links[0].crls) == set(halves)


def test_a_delta_brings_its_base_up_to_date(pki):
    free, held, released = (pki.signer() for _ in range(3))
    for signer in (held, released):
        pki.revoke(signer.certificate, Reason.CERTIFICATE_HOLD)
    base = pki.ca.crl()
    pki.clock.advance(days=30)
    pki.ca.release(held.certificate.serial)
    pki.revoke(released.certificate, Reason.REMOVE_FROM_CRL)

    def delta(since):
        return pki.ca.crl([Extension(crl.DELTA_CRL_INDICATOR, der.integer(since), critical=True)])

    number = crl.Crl(base).number
    assert [verify(pki, signer, base, delta(number)) for signer in (free, released)] == [VALID, VALID]
    assert verify(pki, held, base, delta(number)) == ("indeterminate", "CERTIFICATE_ON_HOLD")
    assert verify(pki, free, base, delta(number + 1)) == ("indeterminate", "REVOCATION_STALE")
    extender = pki.extender(offline=True, data=ValidationData(crls=(pki.root.crl(), base, delta(number))))
    assert base in extender.signer_evidence(signed(free)).links[0].crls


@pytest.mark.parametrize(
    ("extension", "words"),
    [
        (scope(der.implicit(4, der.boolean(True))), "is indirect"),
        (Extension("2.999.9", der.null(), critical=True), "critical extension 2.999.9"),
        (ONLY_CAS, "is for other certificates"),
    ],
)
def test_a_list_that_cannot_be_used_is_named_and_bars_the_waiver_for_those_on_it(pki, extension, words):
    listed, other = pki.signer(), pki.signer()
    pki.revoke(listed.certificate)
    data = ValidationData(crls=(pki.root.crl(), pki.ca.crl([extension])))
    report = pki.validator(offline=True, data=data, waive_revocation=True).validate(
        [signed(listed), signed(other)]
    )
    assert [outcome(found) for found in report.signatures] == [UNKNOWN, VALID]
    assert words in report.signatures[0].problems[0].message


def test_an_unknown_critical_extension_of_any_entry_spoils_the_list(pki):
    version, algorithm, issuer, start, end, _ = der.read(pki.ca.crl()).children[0].children
    extensions = der.read(write_extensions(0, [Extension("2.999.9", der.null(), critical=True)])).content
    entries = der.sequence(der.sequence(der.integer(1), start.raw, extensions))
    tbs = der.sequence(version.raw, algorithm.raw, issuer.raw, start.raw, end.raw, entries)
    spoilt = der.sequence(tbs, write_proof(pki.ca.key, tbs, pki.ca.key.public_key.signing_algorithm()))
    assert verify(pki, pki.signer(), spoilt) == UNKNOWN
