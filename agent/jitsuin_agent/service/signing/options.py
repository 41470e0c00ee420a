"""The level and the signed properties of a request, as the formats take them."""

from jitsuin.v1 import signing_pb2
from jitsuin_agent.cades.signing import reference_to
from jitsuin_agent.documents.formats.base import SignatureParameters
from jitsuin_agent.documents.messages.common import read_digest, read_level
from jitsuin_agent.errors import BadInput, Indeterminate, blame
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.properties import ContentHints, Properties, SignaturePolicy, SignerLocation
from jitsuin_agent.service import validation
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.settings.rights import Caller

MAX_PROPERTIES_SIZE = 64 << 10


def read_parameters(agent: Agent, options: signing_pb2.SignOptions, caller: Caller) -> SignatureParameters:
    """It reads the caller's files, so call it in a thread."""
    level, properties = read_level(options.level), _read_properties(options.properties)
    if level is Level.EPES and not properties.policy:
        raise BadInput(
            "PROPERTY_INVALID", "Level epes needs a signature policy. Give one.", field="properties.policy"
        )
    extender = validation.extender(agent, options.trust, caller)
    extender.require_ready(level, ())
    # A card shows its certificate only after its PIN, so this much is checked without the certificate.
    if (level.has_references or level.has_values) and not extender.validator.policy.anchors:
        raise Indeterminate(
            "CERTIFICATE_UNTRUSTED",
            f"Level {level.value} needs a trust anchor. "
            "Add the CAs of the key and of the TSA to `anchors` under [trust].",
        )
    return SignatureParameters(level, properties, extender, options)


def _read_properties(message: signing_pb2.SignedProperties) -> Properties:
    if message.ByteSize() - len(message.referenced_signature) > MAX_PROPERTIES_SIZE:
        raise BadInput(
            "TOO_LARGE",
            f"The signed properties may have {MAX_PROPERTIES_SIZE:,} bytes in all.",
            field="properties",
        )
    if not all((*message.commitments, *message.claimed_roles, *message.postal_address)):
        raise BadInput("PROPERTY_INVALID", "A commitment, role or address line is empty.", field="properties")
    location = SignerLocation(
        message.country, message.locality, tuple(message.postal_address), message.state, message.postal_code
    )
    hints = ContentHints(message.content_description, message.content_type, message.media_type)
    with blame("properties.referenced_signature"):
        reference = reference_to(message.referenced_signature) if message.referenced_signature else None
    return Properties(
        policy=_read_policy(message.policy) if message.HasField("policy") else None,
        commitments=tuple(message.commitments),
        location=None if location == SignerLocation() else location,
        claimed_roles=tuple(message.claimed_roles),
        content_hints=None if hints == ContentHints() else hints,
        content_identifier=message.content_identifier or None,
        content_reference=reference,
        content_timestamp=message.content_timestamp,
    )


def _read_policy(message: signing_pb2.SignaturePolicy) -> SignaturePolicy:
    digest = read_digest(message.digest) if message.HasField("digest") else None
    return SignaturePolicy(message.identifier, digest, message.uri, message.notice)
