"""Signing a PDF (ISO 32000-1, 12.8.3.3; ETSI EN 319 142-1, 6.3)."""

from datetime import datetime
from typing import Any

from pyhanko.sign.fields import SigSeedSubFilter
from pyhanko.sign.signers.pdf_byterange import SignatureObject

from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.cades import attributes, oids, properties
from jitsuin_agent.cades.template import Template, attribute
from jitsuin_agent.errors import BadInput, Unsuitable
from jitsuin_agent.pdf import seal
from jitsuin_agent.pdf.extending import complete, require_level
from jitsuin_agent.pdf.fields import ANNOTATIONS_ALLOWED, MAX_SIGNATURES, NO_CHANGES
from jitsuin_agent.pdf.options import MAX_TEXT, Signed, SignOptions
from jitsuin_agent.pdf.revision import entry, reading, resolve
from jitsuin_agent.pdf.updates import TOKEN_ROOM, Update
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.names import COMMON_NAME
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.pki.signer import SignedAttributes, Signer, signing_certificate
from jitsuin_agent.pki.validation.advice import after_new_timestamp
from jitsuin_agent.pki.validation.extender import Extender

_SIGNER_ROOM = 2048


def sign(
    data: bytes, signer: Signer, options: SignOptions, now: datetime, extender: Extender | None
) -> Signed:
    _check_choices(options, extender)
    certificate = signing_certificate(signer.chain, now)
    if extender:
        extender.require_ready(options.level, signer.chain)
    template = Template(signer.chain, options.algorithm or signer.public_key.signing_algorithm())
    pades = options.level.has_timestamp if options.pades is None else options.pades
    extra = properties.write(options.properties, cms.DATA, baseline=pades)
    stamper = extender if options.level.has_timestamp else None
    room = _SIGNER_ROOM + sum(map(len, (*extra, *(member.raw for member in signer.chain), certificate.raw)))
    value = SignatureObject(
        timestamp=now,
        subfilter=SigSeedSubFilter.PADES if pades else SigSeedSubFilter.ADOBE_PKCS7_DETACHED,
        name=options.name or _holder(certificate),
        location=options.location,
        reason=options.reason,
        contact_info=options.contact,
        bytes_reserved=2 * (room + (TOKEN_ROOM if stamper else 0)),
    )
    with reading():
        update = Update(data)
        name = options.field_name or update.free_name("Signature")
        field = _prepare_field(update, name, options)
        if pades:
            update.declare_pades()

    def make(digest: Digest) -> bytes:
        # PAdES keeps the claimed time in /M alone.
        signed = SignedAttributes(digest, cms.DATA, None if pades else now, options.properties, pades)
        info = attributes.sign(signed, signer, template.algorithm)
        if stamper:
            signature = der.read(info).children[-1].octets()
            stamp = attribute(oids.SIGNATURE_TIMESTAMP, stamper.stamp(stamper.hash.of(signature)).raw)
            info = der.sequence(der.read(info).content, der.implicit(1, der.set_of(stamp)))
        return template.detached(info)

    signed = update.finish_signed(field, value, template.algorithm.hash, make)
    with after_new_timestamp():
        return Signed(complete(signed, options.level, stamper, only=name) if stamper else signed, name)


def _holder(certificate: Certificate) -> str:
    """The common name of a JPKI or registry certificate is a number, so the person's name comes first."""
    described = describe(certificate)
    person = described.jpki.name if described.jpki else ""
    person = person or (described.registry.representative_name if described.registry else "")
    return person or next(iter(certificate.subject.values(COMMON_NAME)), str(certificate.subject))


def check(options: SignOptions, extender: Extender | None) -> None:
    _check_choices(options, extender)
    properties.write(options.properties, cms.DATA)
    if options.seal:
        seal.load_image(options.seal.image)


def _check_choices(options: SignOptions, extender: Extender | None) -> None:
    require_level(options.level, Level.BES, Level.EPES)
    if options.level is Level.EPES and options.properties.policy is None:
        raise _conflict("EPES needs a signature policy", "level")
    if options.level.has_timestamp and extender is None:
        raise _conflict("A time-stamp needs a time-stamp authority, and none was given", "level")
    asked = options.properties
    if (
        asked.content_timestamp
        or asked.location
        or asked.content_hints
        or asked.content_reference
        or asked.content_identifier
    ):
        raise _conflict(
            "Of the signed properties, a PDF takes a policy, commitments and roles only", "properties"
        )
    for key in ("name", "reason", "location", "contact", "field_name"):
        text = getattr(options, key)
        if len(text) > MAX_TEXT or text != text.encode(errors="ignore").decode():
            raise _conflict(f"The {key} must be text of at most {MAX_TEXT:,} characters", key)


def _prepare_field(update: Update, name: str, options: SignOptions) -> Any:
    signed = [field for field in update.fields if field.value is not None]
    cms.require_at_most(len(signed) + 1, MAX_SIGNATURES, "signatures and document time-stamps")
    existing = next((field for field in update.fields if field.name == name), None)
    permission = min((field.permission for field in signed if field.permission), default=ANNOTATIONS_ALLOWED)
    if permission == NO_CHANGES or (permission < ANNOTATIONS_ALLOWED and options.seal and not existing):
        forbidden = "any change, a further signature included" if permission == NO_CHANGES else "a new seal"
        raise Unsuitable(
            "PDF_CHANGES_FORBIDDEN",
            f"A signature in the PDF forbids {forbidden}. Ask its author for a copy that allows it.",
        )
    image = seal.load_image(options.seal.image) if options.seal else None
    if existing:
        field = resolve(existing.reference)
        if not existing.is_signature or existing.value is not None:
            raise _bad_field(name, "is already signed, or is not a signature field")
        if any(entry(field, key) is not None for key in ("/SV", "/Lock", "/A", "/AA")):
            raise _bad_field(name, "has seed values, a lock or actions, which are not supported")
        if options.seal and options.seal.is_placed:
            raise _conflict(f"The seal fills the field {name!r}, and so takes no page or position", "seal")
        widgets = [resolve(found) for found in existing.widgets]
    elif "." in name or any(field.name.partition(".")[0] == name for field in update.fields):
        raise _bad_field(name, "does not exist, and a new name can neither have a dot nor be that of a group")
    else:
        position = seal.place(update, options.seal, image) if options.seal and image else ()
        field = update.add_field(name, *position)
        widgets = [field]
    if image:
        for widget in widgets:
            seal.draw(update, widget, image)
    return field


def _bad_field(name: str, cause: str) -> BadInput:
    return BadInput("PDF_FIELD_INVALID", f"The field {name!r} {cause}. Choose another.", field="field_name")


def _conflict(cause: str, field: str) -> BadInput:
    return BadInput("PDF_OPTION_CONFLICT", f"{cause}. Change the options.", field=field)
