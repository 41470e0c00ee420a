"""A key's .p12 copy, which can be made only when the key is (design rule 3)."""

from jitsuin._language import spelled, tr
from jitsuin_agent.errors import Unsuitable
from jitsuin_agent.pki.pkcs12.bundle import Bundle
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.tokens.base import Session, TokenKey


async def store_key(session: Session, label: str, bundle: Bundle) -> TokenKey:
    try:
        stored = await session.import_key(label, bundle.pkcs8, bundle.public_key.spki, ())
    except Unsuitable as error:
        if error.field != "pkcs12":
            raise
        message = tr(
            "A key with a copy is made outside the token, and this token takes no such key. Use {option} "
            "for a key with no copy. If you need one, make the key with OpenSSL, import it with the token's own "
            "tool (for a TPM, `tpm2_ptool import`), and run `jitsuin-agent reload`.",
            option=spelled("`jitsuin key create NAME`", python="`create_key`", node="`createKey`"),
        )
        raise Unsuitable(error.reason, message) from None
    if not stored.has_copy:
        await session.delete(stored)
        raise Unsuitable(
            "TOKEN_CANNOT",
            tr(
                "The token cuts or changes a key's CKA_ID, and so cannot mark the key as having a "
                "copy. Make the .p12 file with OpenSSL, and use `jitsuin key import`."
            ),
        )
    return stored


def require_own_copy(key: Key, bundle: Bundle) -> None:
    if not key.public_key.same_as(bundle.public_key):
        raise Unsuitable(
            "PKCS12_OTHER_KEY",
            tr(
                "The file holds another key than {key}, and was not changed. Name that key's own copy.",
                key=key.name,
            ),
            field="pkcs12",
        )
    if bundle.has_more:
        raise Unsuitable(
            "PKCS12_OTHER_CONTENT",
            tr(
                "The file holds more than a key and certificates, or may hide more under a rare algorithm. "
                "It was not changed, as the rest would be lost. "
                "Export the key to a file of its own, with AES."
            ),
            field="pkcs12",
        )
