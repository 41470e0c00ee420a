"""What a signer states along with a document."""

from collections.abc import Sequence
from typing import TypedDict

from jitsuin._disk.reading import small_file
from jitsuin._language import tr
from jitsuin._options.keywords import listed_texts
from jitsuin._options.trust import MAX_FILE_SIZE
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin.errors import BadInput
from jitsuin.v1 import common_pb2, signing_pb2


class PropertyOptions(TypedDict, total=False):
    policy: str
    """The OID of a signature policy, which makes the signature EPES. It needs one of the next two."""
    policy_document: Source
    policy_digest: str
    """Such as "sha256:9f86…"."""
    policy_uri: str
    policy_notice: str
    commitments: Sequence[str]
    """Each "origin", "receipt", "delivery", "sender", "approval", "creation", or an OID. CAdES takes one."""
    roles: Sequence[str]
    """What the signer claims to be, such as "代表取締役"."""
    country: str
    state: str
    locality: str
    postal_code: str
    postal_address: Sequence[str]
    description: str
    """Of the document."""
    media_type: str
    content_identifier: str | bytes
    """A name by which other signatures can refer to this one."""
    refers_to: Source
    """A signature that has a content identifier."""
    content_timestamp: bool
    """Have the document time-stamped before it is signed."""


def properties_message(options: PropertyOptions) -> signing_pb2.SignedProperties:
    identifier, referred = options.get("content_identifier"), options.get("refers_to")
    return signing_pb2.SignedProperties(
        policy=_policy(options),
        commitments=listed_texts(options.get("commitments", ())),
        claimed_roles=listed_texts(options.get("roles", ())),
        country=options.get("country", ""),
        state=options.get("state", ""),
        locality=options.get("locality", ""),
        postal_code=options.get("postal_code", ""),
        postal_address=listed_texts(options.get("postal_address", ())),
        content_description=options.get("description", ""),
        media_type=options.get("media_type", ""),
        content_identifier=identifier.encode() if isinstance(identifier, str) else identifier or b"",
        referenced_signature=b"" if referred is None else small_file(referred, MAX_FILE_SIZE),
        content_timestamp=options.get("content_timestamp", False),
    )


def _policy(options: PropertyOptions) -> signing_pb2.SignaturePolicy | None:
    document, text = options.get("policy_document"), options.get("policy_digest")
    if document is not None and text:
        raise BadInput(
            "PROPERTY_INVALID", tr("Give the policy's document or its digest, not both."), field="policy"
        )
    policy = signing_pb2.SignaturePolicy(
        identifier=options.get("policy", ""),
        digest=documents.as_digest(document, "sha256").digest if document is not None else _digest(text),
        uri=options.get("policy_uri", ""),
        notice=options.get("policy_notice", ""),
    )
    return policy if policy.ByteSize() else None


def _digest(text: str | None) -> common_pb2.Digest | None:
    if not text:
        return None
    name, _, digits = text.lower().partition(":")
    try:
        algorithm = common_pb2.HashAlgorithm.Value(f"HASH_ALGORITHM_{name.upper()}")
        return common_pb2.Digest(algorithm=algorithm, value=bytes.fromhex(digits))
    except ValueError:
        raise BadInput(
            "PROPERTY_INVALID",
            tr("The policy's digest is sha256, sha384 or sha512, a colon, and hexadecimal digits."),
            field="policy_digest",
        ) from None
