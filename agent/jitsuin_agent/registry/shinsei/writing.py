"""The bytes of an application (notice part 1, table 4) and of a change of the secret code (part 4)."""

from jitsuin_agent import der
from jitsuin_agent.algorithms import RSA_SHA256
from jitsuin_agent.pki import identifiers, names
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.oids import REGISTERED_CORPORATION_INFO
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.pki.writing import write_proof
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.shinsei.application import Application, check_as_written, refusal
from jitsuin_agent.registry.shinsei.charsets import JIS_X_0208, LATIN
from jitsuin_agent.registry.shinsei.secret_code import SecretCode
from jitsuin_agent.registry.shinsei.subscriber_key import key_faults

COMPANY_TAGS = {
    "corporate_name": 0,
    "corporate_address": 2,
    "representative_name": 3,
    "representative_title": 4,
}
ROMAJI_TYPES = {"corporate_name_romaji": names.ORGANIZATION, "representative_name_romaji": names.COMMON_NAME}

_NO_NAME = der.explicit(4, der.sequence())
HEADER = der.sequence(der.integer(1), _NO_NAME, _NO_NAME)
# Not confirmed: part 4 asks for a certReq with no values, and this is the least that RFC 4211 allows.
_EMPTY_REQUEST = der.sequence(der.integer(0), der.sequence())


def write_application(application: Application, code: SecretCode, signer: Signer) -> bytes:
    if faults := [*check_as_written(application).faults, *key_faults(signer.public_key)]:
        raise refusal(faults)
    request = _request(application, signer.public_key)
    # Note 7: the signature covers certReq alone.
    pop = der.sequence(write_proof(signer, request, RSA_SHA256))
    period = der.sequence(der.oid(oids.TIME_LIMIT), der.octet_string(b"%02d" % application.months))
    return _message(request, der.implicit(1, pop), der.sequence(_hashed(code), period))


def write_code_change(code: SecretCode) -> bytes:
    return _message(_EMPTY_REQUEST, der.sequence(_hashed(code)))


def _message(*fields: bytes) -> bytes:
    return der.sequence(HEADER, der.explicit(0, der.sequence(der.sequence(*fields))))


def _request(application: Application, key: PublicKey) -> bytes:
    # Notes 4 and 6: all text is Shift_JIS, though its tag says UTF8String.
    subject = [
        der.set_of(der.sequence(der.oid(oid), der.tlv(der.UTF8_STRING, LATIN.encode(value))))
        for field, oid in ROMAJI_TYPES.items()
        if (value := getattr(application, field))
    ]
    company = [
        der.explicit(tag, der.tlv(der.UTF8_STRING, JIS_X_0208.encode(getattr(application, field))))
        for field, tag in COMPANY_TAGS.items()
    ]
    extension = der.sequence(der.oid(REGISTERED_CORPORATION_INFO), der.octet_string(der.sequence(*company)))
    template = der.sequence(
        der.explicit(5, der.sequence(*subject)) if subject else b"",
        der.implicit(6, key.spki),
        der.implicit(9, der.sequence(extension)),
    )
    return der.sequence(der.integer(0), template)


def _hashed(code: SecretCode) -> bytes:
    value = identifiers.write_digest(code.digest, with_null=True)
    return der.sequence(der.oid(oids.SUSPENSION_SECRET_CODE), value)
