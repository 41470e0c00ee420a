"""Parallel signers and counter-signatures (handbook, appendix 2)."""

import hashlib

import pytest

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.cades import signing
from jitsuin_agent.cades.extending import extend
from jitsuin_agent.cades.parties import MAX_DEPTH
from jitsuin_agent.errors import BadInput, Indeterminate, InvalidSignature
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.verdicts import Verdict
from support.cades import (
    cosigned,
    countersigned,
    extended,
    job,
    judged,
    keeps_every_byte,
    opened,
    openssl_verified,
    sign,
    signed_data,
)
from support.tools import openssl


def levels(signatures):
    return {
        label: level
        for found in signatures
        for label, level in {
            found.facts.identifier: found.facts.level.value,
            **levels(found.counter_signatures),
        }.items()
    }


@pytest.mark.parametrize("attached", [False, True])
def test_openssl_accepts_parallel_signers_with_different_hashes(pki, tmp_path, attached):
    first = sign(pki, "lt", attached=attached)
    data = cosigned(pki, first, "t", signer=pki.signer("Second", key_type=KeyType.P384))
    assert keeps_every_byte(first, data)
    openssl_verified(pki, data, tmp_path, "-signer", tmp_path / "signers", attached=attached)
    assert (tmp_path / "signers").read_text().count("BEGIN CERTIFICATE") == 2
    assert levels(judged(pki, data).signatures) == {"1": "lt", "2": "t"}


def test_a_counter_signature_is_over_the_signature_value_and_has_no_content_type(pki, tmp_path):
    counter_signer = pki.signer("Second")
    data = countersigned(pki, sign(pki), signer=counter_signer)
    openssl_verified(pki, data, tmp_path)
    *_, signed_value, unsigned = signed_data(data).children[-1].children[0].children
    *_, attributes, _, value = unsigned.inner().children[1].inner().children
    found = {a.children[0].oid(): a.children[1].inner().content for a in attributes.children}
    assert found["1.2.840.113549.1.9.4"] == hashlib.sha256(signed_value.content).digest()
    assert "1.2.840.113549.1.9.3" not in found
    (tmp_path / "key").write_bytes(counter_signer.public_key.spki)
    (tmp_path / "value").write_bytes(value.content)
    signed = der.tlv(der.SET, attributes.content)
    openssl(
        "dgst",
        "-sha256",
        "-verify",
        "key",
        "-keyform",
        "DER",
        "-signature",
        "value",
        stdin=signed,
        cwd=tmp_path,
    )


@pytest.mark.parametrize(("level", "below"), [("a", "xl"), ("lta", "lt")])
def test_a_tree_of_signers_is_archived_whole_and_outlives_its_certificates(pki, level, below):
    data = cosigned(pki, sign(pki))
    for target in ("1", "1.1", "1", "2"):
        data = countersigned(pki, data, target=target)
    data = extended(pki, data, level)
    pki.clock.advance(days=4 * 365)
    pki.tsa = pki.new_tsa()
    data = extended(pki, data, level)
    pki.clock.advance(days=2 * 365)
    report = judged(pki, data, offline=True, data=pki.current_crls())
    assert report.verdict is Verdict.VALID
    # A version 2 stamp sorts the counter-signatures, and the one with its own is the longer.
    counters = dict.fromkeys(("1.1", "1.2.1" if level == "a" else "1.1.1", "1.2", "2.1"), below)
    assert levels(report.signatures) == {"1": level, "2": level, **counters}


def test_counter_signatures_nest_to_the_stated_depth(pki):
    data, target, signer = sign(pki), "1", pki.signer(key_type=KeyType.P256)
    for _ in range(MAX_DEPTH):
        data, target = countersigned(pki, data, target=target, signer=signer), target + ".1"
    report = judged(pki, data)
    assert (report.verdict, len(levels(report.signatures))) == (Verdict.VALID, MAX_DEPTH + 1)
    with pytest.raises(BadInput, match="levels of counter-signatures"):
        countersigned(pki, data, target=target)


def test_what_would_break_an_archive_stamp_is_refused(pki):
    closed, indexed = sign(pki, "a"), extended(pki, countersigned(pki, sign(pki)), "lta")
    for attempt in (
        lambda: cosigned(pki, closed),
        lambda: countersigned(pki, closed),
        lambda: extended(pki, closed, "x1"),
        lambda: countersigned(pki, indexed, target="1.1"),
    ):
        with pytest.raises(BadInput) as raised:
            attempt()
        assert raised.value.reason == "ARCHIVE_WOULD_BREAK"


def test_an_indexed_archive_takes_more_signers(pki):
    data = cosigned(pki, countersigned(pki, sign(pki, "lta"), "t"), "lta")
    report = judged(pki, extended(pki, data, "lta"), offline=True)
    assert (report.verdict, levels(report.signatures)) == (
        Verdict.VALID,
        {"1": "lta", "1.1": "lt", "2": "lta"},
    )


def test_a_signature_that_does_not_verify_is_not_joined(pki):
    for add in (signing.add_signer, signing.add_counter_signer):
        with pytest.raises(InvalidSignature):
            add(job(pki), opened(sign(pki), b"another document"))


def test_among_several_signers_the_one_to_counter_sign_must_be_named(pki):
    for target in ("", "3"):
        with pytest.raises(BadInput, match="Name one of: 1, 2"):
            countersigned(pki, cosigned(pki, sign(pki)), target=target)


def test_a_changed_counter_signature_makes_the_file_invalid_and_stops_extension(pki):
    data = countersigned(pki, sign(pki))
    data = data[:-1] + bytes([data[-1] ^ 1])
    report = judged(pki, data)
    assert (report.verdict, report.signatures[0].verdict) == (Verdict.INVALID, Verdict.VALID)
    with pytest.raises(InvalidSignature):
        extended(pki, data, "t")


@pytest.mark.parametrize("level", [Level.A, Level.LTA])
def test_a_strangers_counter_signature_does_not_stop_the_archive(pki, level):
    data = countersigned(pki, sign(pki), signer=pki.signer(ca=pki.new_ca("Sample Stranger CA")))
    result = extend(opened(data), level, pki.extender())
    assert (result.level, [found.reason for found in result.findings]) == (
        level,
        ["COUNTER_SIGNATURE_NOT_EXTENDED"],
    )
    assert judged(pki, b"".join(result.file.write())).verdict is Verdict.INDETERMINATE


def test_the_signer_who_stops_an_extension_is_named(pki):
    data = cosigned(pki, sign(pki), signer=pki.signer(ca=pki.new_ca("Sample Stranger CA")))
    (stranger,) = (found for found in judged(pki, data).signatures if found.verdict is not Verdict.VALID)
    with pytest.raises(Indeterminate, match=f"^Signature {stranger.facts.identifier} cannot be extended"):
        extended(pki, data, "a")
