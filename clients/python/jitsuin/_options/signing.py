"""The options of the signing methods, and their message."""

from jitsuin._disk.recognition import FormatName
from jitsuin._options import formats
from jitsuin._options.formats import PdfOptions, XmlOptions
from jitsuin._options.keywords import require_known
from jitsuin._options.pin import Pin, pin_message
from jitsuin._options.properties import PropertyOptions, properties_message
from jitsuin._options.trust import TrustOptions, trust_message
from jitsuin._transport.connection import new_request_id
from jitsuin._transport.enums import (
    HashName,
    LevelName,
    SchemeName,
    enum_value,
    hash_value,
    level_value,
    scheme_value,
)
from jitsuin.v1 import report_pb2
from jitsuin.v1 import signing_pb2 as pb


class SignOptions(PropertyOptions, TrustOptions, XmlOptions, PdfOptions, total=False):
    """The keyword arguments of `sign`, `sign_file`, `sign_many`, `sign_files` and `add_signature`."""

    format: FormatName | None
    """CAdES by default, or that of the file that is added to."""
    level: LevelName | None
    """BES by default. "plain" is XML-DSig without XAdES."""
    attached: bool
    """Put the document inside the signature."""
    pem: bool
    """PEM instead of DER."""
    hash: HashName | None
    """SHA-256 by default."""
    scheme: SchemeName | None
    """PKCS#1 v1.5 or ECDSA by default, as the key is."""
    pin: str | Pin | None
    reference: str | None
    """Your own text for the audit log, such as an invoice number, of up to 200 characters. It is not signed."""
    approval: str | None
    """For a key with approvers: the ID of a granted request."""
    request_id: str | None
    """Repeating the call with the same one gets the first result. By default each call has a new one."""


def options_message(key: str, options: SignOptions) -> pb.SignOptions:
    require_known(options, SignOptions)
    chosen = enum_value(report_pb2.SignatureFormat, "SIGNATURE_FORMAT_", options.get("format"), "format")
    formats.require_applicable(options)
    return pb.SignOptions(
        key=key,
        request_id=options.get("request_id") or new_request_id(),
        keep_unfinished=True,
        pin=pin_message(options.get("pin")),
        hash=hash_value(options.get("hash") or "sha256"),
        scheme=scheme_value(options.get("scheme")),
        reference=options.get("reference") or "",
        approval=options.get("approval") or "",
        attached=options.get("attached", False),
        format=chosen,
        level=level_value(options.get("level")),
        properties=properties_message(options) if _has_any(options, PropertyOptions) else None,
        trust=trust_message(options) if _has_any(options, TrustOptions) else None,
        xml=formats.xml_message(options) if _has_any(options, XmlOptions) else None,
        pdf=formats.pdf_message(options) if _has_any(options, PdfOptions) else None,
    )


def is_costly(options: SignOptions) -> bool:
    """Whether losing the signature would waste a time-stamp or an approval."""
    is_stamped = options.get("level") not in (None, "plain", "bes", "epes")
    return is_stamped or bool(options.get("content_timestamp") or options.get("approval"))


def _has_any(options: SignOptions, group: type) -> bool:
    return not options.keys().isdisjoint(group.__annotations__)
