"""The signature formats behind Sign, Extend and Verify. Each is one `SignatureFormat`, listed here."""

from jitsuin.v1 import report_pb2
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.formats.base import SignatureFormat
from jitsuin_agent.service.formats.cades import Cades

CADES = Cades()
_FORMATS: dict[int, SignatureFormat] = {report_pb2.SIGNATURE_FORMAT_CADES: CADES}
_HEAD_SIZE = 1024


def named(value: int) -> SignatureFormat:
    """The format for a request's `format` field."""
    if value and value not in _FORMATS:
        raise BadInput("FORMAT_UNSUPPORTED", "This agent does not sign in that format.", field="format")
    return _FORMATS.get(value, CADES)


def recognise(signature: Content) -> SignatureFormat:
    """What no format claims goes to CAdES, which also reads PEM and base64 with any text around them."""
    if not signature.has_data:
        raise BadInput("FIELD_INVALID", "Send the signature's bytes, not its digest.", field="signature")
    head = signature.data[:_HEAD_SIZE]
    return next((found for found in _FORMATS.values() if found.recognises(head)), CADES)
