"""The signature formats that a worker can sign, extend and verify. Each is a `SignatureFormat`, listed here."""

from jitsuin._disk import recognition
from jitsuin._language import tr
from jitsuin.v1 import report_pb2
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.options import Extended
from jitsuin_agent.content import Content
from jitsuin_agent.documents.formats import cades
from jitsuin_agent.documents.formats.base import SignatureFormat, SignatureParameters, Written
from jitsuin_agent.documents.formats.cades import CADES
from jitsuin_agent.documents.formats.pdf import PDF
from jitsuin_agent.documents.formats.xades import XADES
from jitsuin_agent.documents.messages.formats import own_options
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.extender import Extender

_FORMATS: dict[int, SignatureFormat] = {
    report_pb2.SIGNATURE_FORMAT_UNSPECIFIED: CADES,
    report_pb2.SIGNATURE_FORMAT_CADES: CADES,
    report_pb2.SIGNATURE_FORMAT_XADES: XADES,
    report_pb2.SIGNATURE_FORMAT_PDF: PDF,
}


def named(value: int) -> SignatureFormat:
    """The format for a request's `format` field."""
    if value not in _FORMATS:
        raise BadInput("FORMAT_UNSUPPORTED", tr("This agent does not sign in that format."), field="format")
    return _FORMATS[value]


def recognise(signature: Content) -> SignatureFormat:
    """What is neither XML nor PDF goes to CAdES, which also reads PEM and base64 with any text around them."""
    if not signature.has_data:
        raise BadInput("FIELD_INVALID", tr("Send the signature's bytes, not its digest."), field="signature")
    name = recognition.format_of(signature.data[: recognition.HEAD_SIZE])
    return named(report_pb2.SignatureFormat.Value(f"SIGNATURE_FORMAT_{name.upper()}"))


def content_names(signature: Content) -> list[str]:
    """The names of the outside files that a signature refers to. Only XML refers to files by name."""
    return XADES.content_names(signature) if recognise(signature) is XADES else []


def unfinished(extender: Extender, *, enclosing: bool) -> Written | None:
    """The file that a failed job has given a time-stamp, if any. It is at level T at least."""
    file = extender.kept()
    if isinstance(file, SignatureFile):
        return cades.written(Extended(file, Level.T), enclosing=enclosing)
    return Written((file,), Level.T) if isinstance(file, bytes) else None


def check(parameters: SignatureParameters) -> None:
    """Refuse what the format cannot do, before a key is opened."""
    for name, value in own_options(parameters.options).items():
        if parameters.options.format != value:
            wanted = report_pb2.SignatureFormat.Name(value)
            raise BadInput(
                "OPTION_NOT_APPLICABLE",
                tr("The {name} options need the format {wanted}.", name=name, wanted=wanted),
                field=name,
            )
    named(parameters.options.format).check(parameters)
