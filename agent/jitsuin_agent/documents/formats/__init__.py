"""The signature formats behind Sign, Extend and Verify. Each is one `SignatureFormat`, listed here.

XML and PDF are imported when they are first used, so call `named` and `recognise` in a thread.
"""

from jitsuin._disk import recognition
from jitsuin.v1 import report_pb2, signing_pb2
from jitsuin_agent.content import Content
from jitsuin_agent.documents.formats.base import SignatureFormat, SignatureParameters
from jitsuin_agent.documents.formats.cades import Cades
from jitsuin_agent.errors import BadInput

CADES = Cades()
CADES_VALUES = (report_pb2.SIGNATURE_FORMAT_UNSPECIFIED, report_pb2.SIGNATURE_FORMAT_CADES)
_OWN_OPTIONS = {"xml": report_pb2.SIGNATURE_FORMAT_XADES, "pdf": report_pb2.SIGNATURE_FORMAT_PDF}


def named(value: int) -> SignatureFormat:
    """The format for a request's `format` field."""
    if value == report_pb2.SIGNATURE_FORMAT_XADES:
        from jitsuin_agent.documents.formats.xades import XADES

        return XADES
    if value == report_pb2.SIGNATURE_FORMAT_PDF:
        from jitsuin_agent.documents.formats.pdf import PDF

        return PDF
    if value not in CADES_VALUES:
        raise BadInput("FORMAT_UNSUPPORTED", "This agent does not sign in that format.", field="format")
    return CADES


def recognise(signature: Content) -> SignatureFormat:
    """What is neither XML nor PDF goes to CAdES, which also reads PEM and base64 with any text around them."""
    return named(_value_of(signature))


def content_names(signature: Content) -> list[str]:
    """Of the outside files that a signature refers to. Only XML does so by name."""
    if _value_of(signature) != report_pb2.SIGNATURE_FORMAT_XADES:
        return []
    from jitsuin_agent.documents.formats.xades import XADES

    return XADES.content_names(signature)


def own_options(options: signing_pb2.SignOptions) -> list[str]:
    """The fields that are set of those that belong to one format."""
    return [name for name in _OWN_OPTIONS if getattr(options, name).ByteSize()]


def check(parameters: SignatureParameters) -> None:
    """Refuse what the format cannot do, before a key is opened."""
    for name in own_options(parameters.options):
        if parameters.options.format != _OWN_OPTIONS[name]:
            wanted = report_pb2.SignatureFormat.Name(_OWN_OPTIONS[name])
            raise BadInput(
                "OPTION_NOT_APPLICABLE", f"The {name} options need the format {wanted}.", field=name
            )
    named(parameters.options.format).check(parameters)


def _value_of(signature: Content) -> int:
    if not signature.has_data:
        raise BadInput("FIELD_INVALID", "Send the signature's bytes, not its digest.", field="signature")
    name = recognition.format_of(signature.data[: recognition.HEAD_SIZE])
    return report_pb2.SignatureFormat.Value(f"SIGNATURE_FORMAT_{name.upper()}")
