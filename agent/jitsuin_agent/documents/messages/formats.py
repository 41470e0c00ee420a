"""Which format a request's options are for."""

from jitsuin.v1 import report_pb2, signing_pb2

CADES_VALUES = (report_pb2.SIGNATURE_FORMAT_UNSPECIFIED, report_pb2.SIGNATURE_FORMAT_CADES)
FORMAT_NAMES: dict[int, str] = {
    **dict.fromkeys(CADES_VALUES, "cades"),
    report_pb2.SIGNATURE_FORMAT_XADES: "xades",
    report_pb2.SIGNATURE_FORMAT_PDF: "pdf",
}
_OWN_OPTIONS = {"xml": report_pb2.SIGNATURE_FORMAT_XADES, "pdf": report_pb2.SIGNATURE_FORMAT_PDF}


def own_options(options: signing_pb2.SignOptions) -> dict[str, report_pb2.SignatureFormat.ValueType]:
    """The fields that are set of those that belong to one format, each with that format."""
    return {name: value for name, value in _OWN_OPTIONS.items() if getattr(options, name).ByteSize()}
