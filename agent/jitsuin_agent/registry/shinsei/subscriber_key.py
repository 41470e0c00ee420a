"""Which keys can be given a registry certificate."""

from jitsuin._language import tr
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.keys import PublicKey

_WAY_OUT = tr("Make one with `jitsuin key create NAME --type rsa2048`.")

CARD_KEY_FAULT = Finding(
    "KEY_ON_CARD",
    tr(
        "A My Number card's key belongs to a person and cannot decrypt, so it could never receive a registry "
        "certificate. Use a key in a PKCS#11 token. {way_out}",
        way_out=_WAY_OUT,
    ),
    "key",
)


def key_faults(key: PublicKey, *, can_sign: bool = True, can_decrypt: bool = True) -> list[Finding]:
    """The first reason, if any, why an application with this key would be a fee paid for nothing."""
    if key.type is not KeyType.RSA2048:
        reason = "KEY_NOT_RSA2048"
        cause = tr(
            "The key is {description}, and the registry certifies RSA 2048 keys only.",
            description=key.description,
        )
    elif not can_decrypt:
        # Notice part 3: the certificate arrives under a key that is encrypted to the subscriber's.
        reason = "KEY_CANNOT_DECRYPT"
        cause = tr(
            "The key may not decrypt (CKA_DECRYPT), so it could never receive its certificate, which arrives "
            "encrypted. Use a key that may."
        )
    elif not can_sign:
        reason, cause = "KEY_CANNOT_SIGN", tr("The key may not sign (CKA_SIGN). Use a key that may.")
    else:
        return []
    return [Finding(reason, tr("{cause} {way_out}", cause=cause, way_out=_WAY_OUT), "key")]
