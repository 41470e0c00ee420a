"""The signed properties of a request, as the formats and the daemon's signed attributes take them."""

from jitsuin._language import tr
from jitsuin.v1 import signing_pb2
from jitsuin_agent.documents.messages.common import read_digest
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.properties import ContentHints, Properties, SignaturePolicy, SignerLocation

MAX_PROPERTIES_SIZE = 64 << 10


def read_properties(message: signing_pb2.SignedProperties) -> Properties:
    """All but `referenced_signature`, which is a document and so is read only in a worker."""
    if message.ByteSize() - len(message.referenced_signature) > MAX_PROPERTIES_SIZE:
        raise BadInput(
            "TOO_LARGE",
            tr("The signed properties may have {limit:,} bytes in all.", limit=MAX_PROPERTIES_SIZE),
            field="properties",
        )
    if not all((*message.commitments, *message.claimed_roles, *message.postal_address)):
        raise BadInput(
            "PROPERTY_INVALID", tr("A commitment, role or address line is empty."), field="properties"
        )
    location = SignerLocation(
        message.country, message.locality, tuple(message.postal_address), message.state, message.postal_code
    )
    hints = ContentHints(message.content_description, message.content_type, message.media_type)
    return Properties(
        policy=_read_policy(message.policy) if message.HasField("policy") else None,
        commitments=tuple(message.commitments),
        location=None if location == SignerLocation() else location,
        claimed_roles=tuple(message.claimed_roles),
        content_hints=None if hints == ContentHints() else hints,
        content_identifier=message.content_identifier or None,
        content_timestamp=message.content_timestamp,
    )


def _read_policy(message: signing_pb2.SignaturePolicy) -> SignaturePolicy:
    digest = read_digest(message.digest) if message.HasField("digest") else None
    return SignaturePolicy(message.identifier, digest, message.uri, message.notice)
