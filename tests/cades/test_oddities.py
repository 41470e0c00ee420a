"""What other producers get wrong or we cannot read. None of it is a forgery, and none of it hides one."""

import pytest

from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades.template import Template
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.writing import attribute
from support.cades import AA, DOCUMENT, judged
from support.facts import outcome, warnings
from support.oddities import sign_without_null, with_negative_modulus

GARBAGE = der.sequence(der.integer(7))
UNKNOWN = der.sequence(der.oid("2.999.1"))


def write(pki, *, binding=None, store=sorted, sign=None, algorithm=None, unsigned=None, certificate=None):
    signer = pki.signer()
    own = signer.public_key.signing_algorithm()
    chain = (certificate(pki, signer) if certificate else signer.certificate, *signer.chain[1:])
    attributes = [
        attribute(cms.CONTENT_TYPE, der.oid(cms.DATA)),
        attribute(cms.MESSAGE_DIGEST, der.octet_string(Hash.SHA256.of(DOCUMENT).value)),
    ]
    if binding:
        identifier = der.sequence(der.octet_string(Hash.SHA256.of(chain[0].raw).value), binding(chain[0]))
        attributes.append(attribute(cms.SIGNING_CERTIFICATE_V2, der.sequence(der.sequence(identifier))))
    signed, template = der.set_of(*attributes), Template(chain, own)
    value = sign(signer, signed) if sign else signer.sign(signed, own)
    info = der.read(template.signer_info(der.tlv(der.SET, b"".join(store(attributes))), value))
    *fields, named, value = (field.raw for field in info.children)
    rest = der.explicit(1, attribute(*unsigned)) if unsigned else b""
    return template.detached(der.sequence(*fields, algorithm or named, value, rest))


def issuer_serial(issuer, serial):
    return der.sequence(der.sequence(der.explicit(4, issuer.raw)), der.integer(serial))


TOLERATED = {
    "stored unsorted": ({"store": lambda found: sorted(found, reverse=True)}, "SIGNATURE_NONSTANDARD"),
    "no NULL": ({"sign": sign_without_null}, "SIGNATURE_NONSTANDARD"),
    "other hash named": (
        {"algorithm": der.sequence(der.oid("1.2.840.113549.1.1.13"))},
        "SIGNATURE_NONSTANDARD",
    ),
    "wrong serial": ({"binding": lambda own: issuer_serial(own.issuer, 1)}, "ISSUER_SERIAL_MISMATCH"),
    "wrong issuer": (
        {"binding": lambda own: issuer_serial(own.subject, own.serial)},
        "ISSUER_SERIAL_MISMATCH",
    ),
    "garbled issuer": ({"binding": lambda _: GARBAGE}, "ISSUER_SERIAL_MISMATCH"),
}
UNREADABLE = {
    "algorithm": ({"algorithm": UNKNOWN}, "ALGORITHM_UNSUPPORTED"),
    "parameters": (
        {"algorithm": der.sequence(der.oid("1.2.840.113549.1.1.10"))},
        "SIGNED_ATTRIBUTES_MALFORMED",
    ),
    "key": ({"certificate": with_negative_modulus}, "PUBLIC_KEY_UNREADABLE"),
    "binding": ({"binding": lambda _: der.null()}, "SIGNED_ATTRIBUTES_MALFORMED"),
    "time-stamp": ({"unsigned": (f"{AA}.14", GARBAGE)}, "TIMESTAMP_UNPROVEN"),
    "references": ({"unsigned": (f"{AA}.21", GARBAGE)}, "VALIDATION_DATA_MALFORMED"),
    "values": ({"unsigned": (f"{AA}.24", GARBAGE)}, "VALIDATION_DATA_MALFORMED"),
}


def assert_a_change_shows(pki, data):
    assert {"invalid", "CONTENT_MISMATCH"} <= set(outcome(judged(pki, data, DOCUMENT + b"0")))


@pytest.mark.parametrize(("oddity", "warning"), TOLERATED.values(), ids=TOLERATED)
def test_a_harmless_departure_is_a_warning(pki, oddity, warning):
    data = write(pki, **oddity)
    report = judged(pki, data)
    assert (outcome(report), warnings(report)) == (("valid",), [warning])
    assert_a_change_shows(pki, data)
    refitted = data.replace(Hash.SHA256.of(DOCUMENT).value, Hash.SHA256.of(b"other").value)
    assert outcome(judged(pki, refitted, b"other")) == ("invalid", "SIGNATURE_MISMATCH")


@pytest.mark.parametrize(("oddity", "reason"), UNREADABLE.values(), ids=UNREADABLE)
def test_what_cannot_be_read_is_indeterminate(pki, oddity, reason):
    data = write(pki, **oddity)
    assert outcome(judged(pki, data)) == ("indeterminate", reason)
    assert_a_change_shows(pki, data)


def test_nothing_may_follow_a_digest_info(pki):
    data = write(pki, sign=lambda signer, signed: sign_without_null(signer, signed, after=b"\0"))
    assert outcome(judged(pki, data)) == ("invalid", "SIGNATURE_MISMATCH")
