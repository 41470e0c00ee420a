"""The DER form of received BER. It is only ever hashed, to check stamps whose producers hashed that form."""

from jitsuin_agent import der
from jitsuin_agent.der.tags import CONSTRUCTED

_SIGNED_OBJECT = [der.SEQUENCE, der.SEQUENCE, der.BIT_STRING]
_SPLIT_OCTET_STRING = der.OCTET_STRING | CONSTRUCTED


def as_der(node: der.Node) -> bytes:
    """Definite and shortest lengths, strings in one piece, and each SET sorted (X.690, 10 and 11.6)."""
    if node.tag == _SPLIT_OCTET_STRING:
        return der.octet_string(node.octets())
    if not node.constructed:
        return der.tlv(node.tag, node.content)
    if not node.indefinite and [child.tag for child in node.children] == _SIGNED_OBJECT:
        # A certificate or CRL is DER already, and a CRL can have a great many entries.
        return node.raw
    members = [as_der(child) for child in node.children]
    return der.set_of(*members) if node.tag == der.SET else der.tlv(node.tag, b"".join(members))
