"""The options that only some formats take."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from jitsuin._disk.reading import small_file
from jitsuin._language import join, tr
from jitsuin._options.keywords import listed_texts
from jitsuin._transfer.documents import Source
from jitsuin._transport.enums import enum_value
from jitsuin.errors import BadInput
from jitsuin.v1 import formats_pb2 as pb

MAX_SEAL_SIZE = 15 << 20
_MAX_PAGE = 2**31 - 1


class XmlOptions(TypedDict, total=False):
    """For `format="xades"`."""

    packaging: Literal["enveloped", "enveloping", "detached"] | None
    """Enveloped by default. `attached` means enveloping."""
    parent: str
    """The element that takes the signature: a name, a path such as "/a/b", or "#" and an ID."""
    element_ids: Sequence[str]
    """Sign the elements with these IDs, and not the whole document."""
    escape_ids: bool
    """Percent-encode Japanese IDs in references."""
    xml_id: str
    """The new signature's Id."""
    canonicalization: Literal["inclusive", "inclusive11", "exclusive"] | None
    allow_parallel: bool | None
    """Leave room for further enveloped signatures. On by default, and off at level plain."""
    reading: Literal["jis", "java", "windows"] | None
    """Whose table to read Shift_JIS or EUC-JP by."""
    timestamp_each_file: bool
    """With `content_timestamp`: one for each signed thing, and not one for all."""
    egov: bool
    """The documents are an e-Gov application. `sign_egov` sets this, and does the rest."""


class PdfOptions(TypedDict, total=False):
    """For `format="pdf"`."""

    pades: bool | None
    """PAdES, and not the form that the registry asks for. By default, from level T up."""
    signer_name: str
    """By default from the certificate."""
    reason: str
    location: str
    contact: str
    field_name: str
    """An empty signature field to fill, or the name of a new one."""
    seal: Source
    """A picture to show on the page. The next four place it, in millimetres."""
    seal_page: int
    """From 1, or from -1 for the last."""
    seal_left: float
    seal_top: float
    seal_width: float
    certify: Literal["no-changes", "forms", "annotations"] | None
    """Make a certification signature, which permits only so much after it."""
    password: str
    """The password that opens an encrypted PDF, or its owner's, which also lifts its permissions."""


_PLACE = ("country", "state", "locality", "postal_code", "postal_address")
_TAKEN_BY: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("pem", "content_identifier", "refers_to"), ("cades",)),
    **dict.fromkeys(
        ("attached", *_PLACE, "description", "media_type", "content_timestamp"), ("cades", "xades")
    ),
    **dict.fromkeys(XmlOptions.__annotations__, ("xades",)),
    **dict.fromkeys(PdfOptions.__annotations__, ("pdf",)),
}
_SEAL_POSITION = ("seal_page", "seal_left", "seal_top", "seal_width")


def require_applicable(options: Mapping[str, Any]) -> None:
    """Refuse an option that would have no effect."""
    chosen = options.get("format") or "cades"
    for name, value in options.items():
        if value is None or value is False or value in ("", (), []):
            continue
        if chosen not in _TAKEN_BY.get(name, (chosen,)):
            formats = join(tr(" and "), _TAKEN_BY[name])
            raise _not_applicable(
                name,
                tr("applies to {formats} only, and the format is {chosen}", formats=formats, chosen=chosen),
                tr("Change the format, or leave this out."),
            )
        if name in _SEAL_POSITION and options.get("seal") is None:
            raise _not_applicable(
                name, tr("places a seal, and no seal is given"), tr("Give one, or leave this out.")
            )


def _not_applicable(name: str, cause: str, cure: str) -> BadInput:
    return BadInput(
        "OPTION_NOT_APPLICABLE", tr("`{name}` {cause}. {cure}", name=name, cause=cause, cure=cure), field=name
    )


def shape(options: Mapping[str, Any]) -> str:
    """The kind of result: "pdf", an XML packaging, or for CAdES "attached" or "cms"."""
    if options.get("format") == "xades":
        return options.get("packaging") or ("enveloping" if options.get("attached") else "enveloped")
    if options.get("format") == "pdf":
        return "pdf"
    return "attached" if options.get("attached") else "cms"


def xml_message(options: XmlOptions) -> pb.XmlOptions | None:
    message = pb.XmlOptions(
        packaging=enum_value(pb.XmlPackaging, "XML_PACKAGING_", options.get("packaging"), "packaging"),
        parent=options.get("parent", ""),
        element_ids=listed_texts(options.get("element_ids") or ()),
        escape_ids=options.get("escape_ids", False),
        id=options.get("xml_id", ""),
        canonicalization=enum_value(
            pb.XmlCanonicalization,
            "XML_CANONICALIZATION_",
            options.get("canonicalization"),
            "canonicalization",
        ),
        allow_parallel=options.get("allow_parallel"),
        reading=enum_value(pb.XmlReading, "XML_READING_", options.get("reading"), "reading"),
        timestamp_each_file=options.get("timestamp_each_file", False),
        egov=options.get("egov", False),
    )
    return message if message.ByteSize() else None


def pdf_message(options: PdfOptions) -> pb.PdfOptions | None:
    message = pb.PdfOptions(
        pades=options.get("pades"),
        signer_name=options.get("signer_name", ""),
        reason=options.get("reason", ""),
        location=options.get("location", ""),
        contact=options.get("contact", ""),
        field_name=options.get("field_name", ""),
        seal=_seal(options),
        certify=enum_value(pb.PdfCertification, "PDF_CERTIFICATION_", options.get("certify"), "certify"),
        password=options.get("password", ""),
    )
    return message if message.ByteSize() else None


def _seal(options: PdfOptions) -> pb.PdfSeal | None:
    if (image := options.get("seal")) is None:
        return None
    if abs(options.get("seal_page") or 0) > _MAX_PAGE:
        raise BadInput("PDF_SEAL_INVALID", tr("No PDF has that page. Choose another."), field="seal_page")
    return pb.PdfSeal(
        image=small_file(image, MAX_SEAL_SIZE),
        page=options.get("seal_page"),
        left=options.get("seal_left"),
        top=options.get("seal_top"),
        width=options.get("seal_width"),
    )
