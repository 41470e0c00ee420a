"""The validation data that a signature carries, wherever in it that is."""

from collections.abc import Iterator
from contextlib import suppress

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData


def in_token(token: Token) -> ValidationData:
    """A token holds its TSA's data in its SignedData, or in its signer's attributes (RFC 5126, 6.3)."""
    signed = token.signed_data
    certificates = list(signed.certificates)
    crls, responses = list(signed.crls), list(signed.ocsp_responses)
    for value in token.signer.unsigned(cms.CERTIFICATE_VALUES):
        with suppress(BadInput):
            certificates += (
                cms.load_certificate(node.raw) for node in value.members()[: cms.MAX_CERTIFICATES]
            )
    for value in token.signer.unsigned(cms.REVOCATION_VALUES):
        with suppress(BadInput):
            fields = value.fields()
            for number, found in enumerate((crls, responses)):
                if wrapper := fields.optional(der.context(number)):
                    found += (node.raw for node in wrapper.inner().members()[: cms.MAX_REVOCATION_VALUES])
    return ValidationData(tuple(certificates), tuple(crls), tuple(responses))


def family(signature: SignatureFacts) -> Iterator[SignatureFacts]:
    """A signature and its counter-signatures, to any depth."""
    yield signature
    for counter_signature in signature.counter_signatures:
        yield from family(counter_signature)


def in_signature(signature: SignatureFacts) -> ValidationData:
    parts = []
    for member in family(signature):
        parts += [member.data, *(in_token(stamp.token) for stamp in member.timestamps if stamp.token)]
    return ValidationData.join(parts)
