"""Any bytes give a result or an AgentError, and damage never improves a verdict."""

from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki import ocsp, pem
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.timestamp_client import read_response
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.supplied import read_evidence
from jitsuin_agent.pki.verdicts import Verdict
from support.facts import signed, stamped
from support.pki import practice_pki
from support.tools import openssl

edits = st.lists(st.tuples(st.randoms(use_true_random=True), st.integers(1, 255)), min_size=1, max_size=3)
many = settings(max_examples=400)


def damaged(data, changes):
    result = bytearray(data)
    for chance, mask in changes:
        result[chance.randrange(len(result))] ^= mask
    return bytes(result)


@pytest.fixture(scope="module")
def world():
    with practice_pki() as pki:
        signer, revoked = pki.signer(), pki.signer()
        pki.delegate(pki.ca)
        pki.revoke(revoked.certificate)
        request = ocsp.Request(
            (ocsp.Question(ocsp.CertId.of(revoked.certificate, pki.ca.certificate)),)
        ).write()
        yield SimpleNamespace(
            pki=pki,
            signature=stamped(signed(signer), pki.tsa),
            revoked=signed(revoked),
            crls=pki.current_crls(),
            request=request,
            answer=pki.ca.ocsp(request),
            query=openssl("ts", "-query", "-cert"),
        )


def verdict(world, signature, data):
    report = world.pki.validator(offline=True, data=data).validate([signature])
    assert report_message(report).SerializeToString()
    return report.verdict


@many
@given(edits)
def test_damaged_revocation_data_never_clears_a_revoked_signer(world, changes):
    root, issuer = world.crls.crls
    data = ValidationData(
        crls=(root, damaged(issuer, changes)), ocsp_responses=(damaged(world.answer, changes),)
    )
    assert verdict(world, world.revoked, data) is not Verdict.VALID


@many
@given(edits)
def test_a_damaged_token_is_valid_only_if_it_still_says_the_same(world, changes):
    stamp = world.signature.timestamps[0]
    with suppress(BadInput):
        token = Token(damaged(stamp.token.raw, changes))
        signature = replace(world.signature, timestamps=(replace(stamp, token=token),))
        try:
            valid = verdict(world, signature, world.crls) is Verdict.VALID
        except BadInput as error:
            pytest.fail(error.message)
        assert not valid or (token.time, token.imprint) == (stamp.token.time, stamp.token.imprint)


@many
@given(edits, st.booleans())
def test_a_damaged_certificate_is_never_valid(world, changes, is_signers):
    chain = list(world.signature.data.certificates[:2])
    try:
        changed = Certificate(damaged(chain[not is_signers].raw, changes))
    except BadInput:
        return
    same = (changed.tbs, changed.signature) == (chain[not is_signers].tbs, chain[not is_signers].signature)
    chain[not is_signers] = changed
    signature = replace(world.signature, certificate=chain[0], data=ValidationData(tuple(chain)))
    assert verdict(world, signature, world.crls) is not Verdict.VALID or same


@many
@given(edits)
def test_the_practice_services_answer_any_request(world, changes):
    with suppress(AgentError):
        read_response(world.pki.tsa.service.respond(damaged(world.query, changes)))
    assert world.pki.tsa.service.respond(damaged(world.query, changes))[0] == 0x30
    assert world.pki.ca.ocsp(damaged(world.request, changes))[0] == 0x30
    with suppress(AgentError):
        read_evidence(damaged(world.answer, changes))


def test_evidence_is_read_in_the_forms_that_people_save(world):
    crl, certificate = world.crls.crls[0], world.pki.ca.certificate
    text = pem.wrap(crl, "X509 CRL")
    for data in (crl, crl + b"\r\n", text.encode("utf-16"), openssl("crl2pkcs7", stdin=text.encode())):
        assert read_evidence(data) == ValidationData(crls=(crl,))
    both = (pem.wrap(certificate.raw, "CERTIFICATE") + text).encode()
    assert read_evidence(both) == ValidationData((certificate,), (crl,))
    assert read_evidence(world.answer) == ValidationData(ocsp_responses=(world.answer,))
    with pytest.raises(BadInput, match="not a readable"):
        read_evidence(crl[:-1])
