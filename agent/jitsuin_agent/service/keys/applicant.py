"""Whether a key could collect a registry certificate. The fee is paid before the certificate can be tried."""

import secrets

from jitsuin._language import tr
from jitsuin_agent.errors import Finding, Unsuitable
from jitsuin_agent.registry.registrar import readings
from jitsuin_agent.registry.registrar.envelope import encrypt_to
from jitsuin_agent.registry.shinsei import key_faults
from jitsuin_agent.service.keys.key import Key


async def applicant_faults(key: Key) -> list[Finding]:
    """CKA_DECRYPT is not enough, as a token's policy may forbid the mechanism. So the token has to show it."""
    if faults := key_faults(key.public_key, can_sign=key.stored.can_sign, can_decrypt=key.stored.can_decrypt):
        return faults
    message, answer = secrets.token_bytes(readings.CONTENT_KEY_SIZE), ""
    try:
        if await key.decrypt(encrypt_to(key.public_key, message)) == message:
            return []
    except Unsuitable as error:
        if error.reason != "TOKEN_CANNOT":
            raise
        answer = error.message
    cause = tr(
        "The token did not decrypt a test message with RSA PKCS#1 v1.5, so this key cannot receive its "
        "certificate, which arrives encrypted that way. "
        "Have the token's policy allow that mechanism, which FIPS mode often forbids, or use a key on "
        "another token."
    )
    return [Finding("KEY_CANNOT_DECRYPT", tr("{cause} {answer}", cause=cause, answer=answer).rstrip(), "key")]
