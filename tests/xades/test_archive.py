"""Extending and renewing, under a controlled clock."""

import base64
import re
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from jitsuin_agent import xades
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.content import Content
from jitsuin_agent.errors import (
    AgentError,
    BadInput,
    Indeterminate,
    InvalidSignature,
    Unavailable,
    Unsuitable,
)
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.pki.verdicts import Verdict
from jitsuin_agent.xades import Packaging
from support.pki import practice_pki
from support.xml_judges import DSIG, EXCLUSIVE, ORDER, extend, kept, reasons, sign, verify, xmlsec_sign

ARCHIVES = pytest.mark.parametrize("level", [Level.A, Level.LTA])
YEAR = 365


def renew(pki, signed, level, *, after_years):
    pki.clock.advance(days=after_years * YEAR)
    pki.tsa = pki.new_tsa()
    return extend(pki, signed, level)


def test_each_step_of_the_ladder_keeps_every_byte(pki):
    signed = sign(pki)
    for level in (Level.T, Level.C, Level.X1, Level.XL, Level.A, Level.A):
        pki.clock.advance(minutes=1)
        extended = extend(pki, signed, level)
        report = verify(pki, extended)
        assert (report.verdict, report.signatures[0].facts.level) == (Verdict.VALID, level)
        assert kept(signed, extended)
        signed = extended
    assert extend(pki, signed, Level.T) == signed


@pytest.mark.parametrize(("older", "newer"), [(Level.X1, Level.X2), (Level.X2, Level.X1)])
def test_the_newer_of_the_two_x_stamps_names_the_level(pki, older, newer):
    report = verify(pki, extend(pki, sign(pki, level=older), newer))
    assert (report.verdict, report.signatures[0].facts.level) == (Verdict.VALID, newer)


def test_level_c_goes_no_further_once_the_ocsp_answers_that_it_names_are_gone(pki):
    signed = xades.sign(
        [Content(ORDER)], pki.signer(), xades.SignOptions(Level.C), pki.clock(), pki.extender()
    )
    assert [warning.reason for warning in signed.warnings] == ["XADES_DATA_NOT_KEPT"]

    pki.source = RevocationSource()
    pki.clock.advance(days=1)
    with pytest.raises(Indeterminate, match="no longer be had"):
        extend(pki, signed.data, Level.A)


@ARCHIVES
def test_an_archive_renewed_in_time_outlives_the_signer_and_the_first_tsa(pki, level):
    signer, first_tsa = pki.signer(), pki.tsa
    renewed = renew(pki, sign(pki, signer=signer, level=level), level, after_years=4)
    pki.clock.advance(days=3 * YEAR)
    assert pki.clock() > max(signer.certificate.not_after, first_tsa.certificate.not_after)
    pki.requests.clear()

    report = verify(pki, renewed, offline=True, data=pki.current_crls())
    assert (report.verdict, report.renew_by) == (Verdict.VALID, pki.tsa.certificate.not_after)
    assert [stamp.verdict for stamp in report.signatures[0].timestamps] == [Verdict.VALID] * 3
    assert not pki.requests


@ARCHIVES
def test_a_late_renewal_is_refused_and_is_not_valid(pki, level):
    signed = sign(pki, level=level)
    on_time = pki.clock()
    pki.clock.advance(days=6 * YEAR)
    pki.tsa = pki.new_tsa()
    with pytest.raises((Indeterminate, InvalidSignature)):
        extend(pki, signed, level)

    # Another program, which does not look, renews it anyway.
    root = etree.fromstring(signed)
    (signature,) = root.findall(f"{{{DSIG}}}Signature")
    holder = signature.find(".//{*}UnsignedSignatureProperties")
    parts = [signature.find(".//{*}SignedProperties"), *signature[:3], *holder]
    stamped = b"".join(etree.tostring(part, method="c14n", exclusive=True) for part in parts)
    document = etree.fromstring(re.sub(rb"<ds:Signature .*</ds:Signature>", b"", signed))
    token = pki.extender().stamp(
        Hash.SHA256.of(etree.tostring(document, method="c14n", exclusive=True) + stamped)
    )
    end = b"</xades:UnsignedSignatureProperties>"
    late = signed.replace(
        end, stamp("ArchiveTimeStamp", token, ' xmlns="http://uri.etsi.org/01903/v1.4.1#"') + end
    )

    (report,) = verify(pki, late).signatures
    assert report.timestamps[-1].verdict is Verdict.VALID
    assert report.verdict is not Verdict.VALID
    assert report.proven_time != on_time


def stamp(name, token, attributes="", includes=""):
    return (
        f'<{name}{attributes}>{includes}<ds:CanonicalizationMethod Algorithm="{EXCLUSIVE}"/>'
        f"<xades:EncapsulatedTimeStamp>{base64.b64encode(token.raw).decode()}</xades:EncapsulatedTimeStamp></{name}>"
    ).encode()


def test_revocation_before_the_time_stamp_is_invalid(pki):
    signer = pki.signer()
    signed = sign(pki, signer=signer)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    pki.clock.advance(days=1)
    with pytest.raises(InvalidSignature):
        extend(pki, signed, Level.A)

    value = etree.fromstring(signed).find(".//{*}SignatureValue")
    token = pki.extender().stamp(Hash.SHA256.of(etree.tostring(value, method="c14n", exclusive=True)))
    (report,) = verify(pki, with_unsigned(signed, stamp("xades:SignatureTimeStamp", token))).signatures
    assert (report.verdict, report.timestamps[0].verdict) == (Verdict.INVALID, Verdict.VALID)
    assert "CERTIFICATE_REVOKED" in {problem.reason for problem in report.problems}


def with_unsigned(signed, markup):
    opening, end = (
        b"<xades:UnsignedProperties><xades:UnsignedSignatureProperties>",
        b"</xades:QualifyingProperties>",
    )
    return signed.replace(
        end, opening + markup + b"</xades:UnsignedSignatureProperties></xades:UnsignedProperties>" + end
    )


@ARCHIVES
def test_revocation_after_the_time_stamp_is_valid(pki, level):
    signer = pki.signer()
    signed = sign(pki, signer=signer, level=Level.T)
    pki.clock.advance(days=1)
    pki.revoke(signer.certificate)
    pki.clock.advance(days=1)
    assert verify(pki, signed).verdict is Verdict.VALID
    assert verify(pki, extend(pki, signed, level), offline=True).verdict is Verdict.VALID


@pytest.mark.parametrize(("included", "verdict"), [("s-value", Verdict.VALID), ("item", Verdict.INVALID)])
def test_a_1_2_2_stamp_lists_what_it_covers_and_must_list_the_signature(pki, tmp_path, included, verdict):
    signer = pki.signer()
    draft = sign(pki, signer=signer, signature_id="s").replace(b"01903/v1.3.2#", b"01903/v1.2.2#")
    signed = xmlsec_sign(signer, tmp_path, draft)
    (element,) = etree.fromstring(signed).xpath("//*[@Id=$id]", id=included)
    token = pki.extender().stamp(Hash.SHA256.of(etree.tostring(element, method="c14n", exclusive=True)))
    markup = stamp("xades:SignatureTimeStamp", token, includes=f'<xades:Include URI="#{included}"/>')

    report = verify(pki, with_unsigned(signed, markup))
    assert (report.verdict, report.signatures[0].facts.level) == (verdict, Level.T)
    with pytest.raises(Unsuitable, match=r"before 1\.3\.2"):
        extend(pki, signed, Level.T)


def test_new_properties_go_before_those_of_the_data_objects(pki):
    others = b"<xades:UnsignedDataObjectProperties/></xades:UnsignedProperties>"
    end = b"</xades:SignedProperties>"
    extended = extend(pki, sign(pki).replace(end, end + b"<xades:UnsignedProperties>" + others), Level.XL)
    assert b"</xades:UnsignedSignatureProperties>" + others in extended
    assert verify(pki, extended).verdict is Verdict.VALID


def test_a_level_that_cannot_be_reached_fails(pki):
    signed = sign(pki)
    with pytest.raises(InvalidSignature):
        extend(pki, signed.replace(b">12000<", b">92000<"), Level.T)
    with pytest.raises(Unsuitable, match="plain XML-DSig"):
        extend(pki, sign(pki, level=Level.PLAIN), Level.T)
    with pytest.raises(BadInput, match="Choose t"):
        extend(pki, signed, Level.BES)
    pki.routes.pop(pki.route(pki.tsa.url))
    with pytest.raises(Unavailable):
        extend(pki, signed, Level.T)


def test_without_revocation_data_there_is_no_long_term_level(pki):
    signer = pki.signer(ca=pki.new_ca("Silent CA", parent=pki.root, ocsp=False, crl=False))
    with pytest.raises(Indeterminate):
        sign(pki, signer=signer, level=Level.LT)


@pytest.fixture(scope="module", params=[Level.A, Level.LTA])
def archive(request):
    with practice_pki() as pki:
        signed = sign(pki, level=request.param, packaging=Packaging.ENVELOPING)
        renewed = renew(pki, signed, request.param, after_years=1)
        assert verify(pki, renewed, offline=True).verdict is Verdict.VALID
        yield pki, renewed


@settings(max_examples=120)
@given(data=st.data())
def test_changing_any_protected_value_is_noticed(archive, data):
    pki, signed = archive
    newest, after = signed.rindex(b"<xades141:ArchiveTimeStamp"), signed.rindex(b"</ds:Object><ds:Object")
    values = [
        found
        for found in re.finditer(rb'(?<=>)[^<>\n]{4,}(?=<)|(?<=Algorithm=")[^"]+|(?<=URI=")[^"]+', signed)
        if not newest < found.start() < after
    ]
    value = data.draw(st.sampled_from(values))
    place = data.draw(st.integers(value.start(), value.end() - 4))
    changed = signed[:place] + (b"B" if signed[place : place + 1] == b"A" else b"A") + signed[place + 1 :]
    try:
        verdict = verify(pki, changed, offline=True).verdict
    except AgentError:
        return
    assert verdict is not Verdict.VALID


def test_removing_a_protected_property_or_adding_an_object_is_noticed(archive):
    pki, signed = archive
    removed = re.sub(rb"<xades:SignatureTimeStamp>.*?</xades:SignatureTimeStamp>", b"", signed)
    added = signed.replace(b"</ds:Signature>", b"<ds:Object>more</ds:Object></ds:Signature>")
    for changed in (removed, added):
        assert "TIMESTAMP_INVALID" in reasons(verify(pki, changed, offline=True))


def test_a_1_2_2_archive_stamp_must_list_the_signed_data(pki, tmp_path):
    signer = pki.signer()
    draft = sign(pki, b"text", signer, packaging=Packaging.ENVELOPING, signature_id="s")
    draft = draft.replace(b"01903/v1.3.2#", b"01903/v1.2.2#").replace(
        b"<ds:SignedInfo", b'<ds:SignedInfo Id="i"'
    )
    signed = xmlsec_sign(signer, tmp_path, draft.replace(b"<ds:Reference Type", b'<ds:Reference Id="r" Type'))
    found = {element.get("Id"): element for element in etree.fromstring(signed).iter()}
    parts = {"s-reference-1": b"text"} | {
        name: etree.tostring(found[target], method="c14n", exclusive=True)
        for name, target in (("r", "s-properties"), ("s-value", "s-value"), ("i", "i"))
    }

    def is_intact(names):
        token = pki.extender().stamp(Hash.SHA256.of(b"".join(parts[name] for name in names)))
        includes = "".join(f'<xades:Include URI="#{name}" referencedData="true"/>' for name in names)
        archived = with_unsigned(signed, stamp("xades:ArchiveTimeStamp", token, includes=includes))
        return verify(pki, archived).signatures[0].timestamps[0].intact

    assert is_intact(list(parts))
    assert not is_intact(list(parts)[1:])


def test_renewal_stores_the_previous_stamps_data_and_goes_on_for_twenty_generations(pki):
    signed = sign(pki, level=Level.A)
    for _ in range(19):
        signed = renew(pki, signed, Level.A, after_years=0.8)
    (signature,) = verify(pki, signed, offline=True).signatures
    assert (signature.verdict, len(signature.timestamps)) == (Verdict.VALID, 21)
    times = [stamp.facts.token.time for stamp in signature.timestamps]
    assert [stamp.judged_at for stamp in signature.timestamps] == [*times[1:], pki.clock()]


@pytest.mark.parametrize("ladder", [("lta", "a", "lta"), ("a", "lta", "a")])
def test_the_two_archive_forms_can_follow_each_other(pki, ladder):
    signed = sign(pki, level=Level(ladder[0]))
    for level in ladder[1:]:
        signed = renew(pki, signed, Level(level), after_years=4)
        (signature,) = verify(pki, signed, offline=True).signatures
        assert (signature.verdict, signature.facts.level.is_archive) == (Verdict.VALID, True)


def test_renewal_survives_a_tsa_whose_clock_is_behind(pki):
    signed = sign(pki, level=Level.T)
    pki.clock.advance(hours=1)
    signed = extend(pki, signed, Level.A)
    pki.clock.advance(seconds=-20)
    assert verify(pki, extend(pki, signed, Level.A), offline=True).verdict is Verdict.VALID


def test_the_grace_period_says_when_to_come_back_and_wastes_no_time_stamp(pki):
    grace = timedelta(hours=6)

    def archived(signed):
        return xades.extend(signed, (), xades.ExtendOptions(Level.A), pki.extender(grace=grace))

    with pytest.raises(Indeterminate, match="Ask for level t now"):
        archived(sign(pki))
    assert pki.route(pki.tsa.url) not in pki.requests
    stamped = sign(pki, level=Level.T)
    with pytest.raises(Indeterminate) as raised:
        archived(stamped)
    assert grace <= raised.value.retry_at - pki.clock() <= grace + timedelta(seconds=2)
    pki.clock.advance(hours=6, seconds=2)
    assert verify(pki, archived(stamped), grace=grace).verdict is Verdict.VALID


def test_a_ca_with_only_a_crl_means_stamping_now_and_extending_after_its_next_crl(pki):
    ca = pki.new_ca("Sample CRL CA", parent=pki.root, ocsp=False)
    signer, published = pki.signer(ca=ca), [ca.crl()]
    pki.routes[pki.route(ca.crl_url)] = lambda _: published[-1]
    pki.clock.advance(hours=1)
    with pytest.raises(Indeterminate, match="too early") as raised:
        sign(pki, signer=signer, level=Level.A)
    stamped = sign(pki, signer=signer, level=Level.T)
    pki.clock.advance(seconds=(raised.value.retry_at - pki.clock()).total_seconds())
    published.append(ca.crl())
    assert verify(pki, extend(pki, stamped, Level.A), offline=True).verdict is Verdict.VALID
