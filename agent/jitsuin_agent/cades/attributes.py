"""Writing a signer's signed attributes, and its SignerInfo (RFC 5652, 5.3 and 5.4)."""

from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.cades import oids, properties
from jitsuin_agent.cades.template import Template
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.signer import SignedAttributes, Signer
from jitsuin_agent.pki.writing import attribute


def write(
    attributes: SignedAttributes, chain: tuple[Certificate, ...], algorithm: SignatureAlgorithm
) -> bytes:
    """The bytes that the key signs."""
    content_type = attributes.content_type
    extra = properties.write(attributes.properties, content_type or cms.DATA, baseline=attributes.baseline)
    if attributes.content_timestamp:
        extra.append(attribute(oids.CONTENT_TIMESTAMP, attributes.content_timestamp))
    template = Template(chain, algorithm, content_type)
    return template.signed_attributes(attributes.digest, attributes.signing_time, extra)


def sign(attributes: SignedAttributes, signer: Signer, algorithm: SignatureAlgorithm) -> bytes:
    """A SignerInfo with no unsigned attributes."""
    written = write(attributes, signer.chain, algorithm)
    return Template(signer.chain, algorithm).signer_info(written, signer.sign(written, algorithm, attributes))
