"""Signing a PDF (ISO 32000-1, 12.8.3.3; ETSI EN 319 142-1, 6.3)."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.cades import attributes, oids, properties
from jitsuin_agent.cades.template import Template
from jitsuin_agent.errors import BadInput, Finding, Unsuitable
from jitsuin_agent.pdf import pdfa, picture, seal
from jitsuin_agent.pdf.claims import write_time
from jitsuin_agent.pdf.extending import complete, require_level
from jitsuin_agent.pdf.fields import Field
from jitsuin_agent.pdf.file.encryption import ANNOTATE, FILL_IN, MODIFY
from jitsuin_agent.pdf.file.objects import Reference, write_text
from jitsuin_agent.pdf.file.revision import reading
from jitsuin_agent.pdf.options import MAX_TEXT, Certification, Signed, SignOptions
from jitsuin_agent.pdf.updates import TOKEN_ROOM, Update
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.names import COMMON_NAME
from jitsuin_agent.pki.profiles import describe
from jitsuin_agent.pki.signer import SignedAttributes, Signer, signing_certificate
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.writing import attribute

_SIGNER_ROOM = 2048


def sign(
    data: bytes, signer: Signer, options: SignOptions, now: datetime, extender: Extender | None = None
) -> Signed:
    """Append one signature. `extender` is needed from level T up."""
    _check_choices(options, extender)
    certificate = signing_certificate(signer.chain, now)
    if extender:
        extender.require_ready(options.level, signer.chain)
    template = Template(signer.chain, options.algorithm or signer.public_key.signing_algorithm())
    pades = options.level.has_timestamp if options.pades is None else options.pades
    extra = properties.write(options.properties, cms.DATA, baseline=pades)
    stamper = extender if options.level.has_timestamp else None
    room = _SIGNER_ROOM + sum(map(len, (*extra, *(member.raw for member in signer.chain), certificate.raw)))
    room += TOKEN_ROOM if stamper else 0
    with reading(data):
        update = Update(data, options.password)
        name = options.field_name or update.free_name("Signature")
        existing = next((field for field in update.fields if field.name == name), None)
        _require_permission(update, existing, options)
        field, findings = _prepare_field(update, name, existing, options)
        value = update.add_signature(field, _entries(options, certificate, now, pades=pades))
        if options.certify:
            present = update.get(update.root(), "/Perms")
            update.root()["/Perms"] = (present if isinstance(present, dict) else {}) | {"/DocMDP": value}
        if pades:
            update.declare_pades()
        findings += _warnings(update, existing, options, room, pades=pades)

    def make(digest: Digest) -> bytes:
        # PAdES keeps the claimed time in /M alone.
        signed = SignedAttributes(digest, cms.DATA, None if pades else now, options.properties, pades)
        info = attributes.sign(signed, signer, template.algorithm)
        if stamper:
            signature = der.read(info).children[-1].octets()
            stamp = attribute(oids.SIGNATURE_TIMESTAMP, stamper.stamp(stamper.hash.of(signature)).raw)
            info = der.sequence(der.read(info).content, der.implicit(1, der.set_of(stamp)))
        return template.detached(info)

    signed = update.finish_signed(value, room, template.algorithm.hash, make)
    if stamper:
        stamped = signed
        stamper.keep(lambda: stamped)
        signed = complete(stamped, options.level, stamper, options.password, only=name)
    return Signed(signed, name, tuple(findings))


def _entries(options: SignOptions, certificate: Certificate, now: datetime, *, pades: bool) -> dict[str, Any]:
    """The entries of the signature dictionary (ISO 32000-1, tables 252 to 254)."""
    form = "/ETSI.CAdES.detached" if pades else "/adbe.pkcs7.detached"
    entries: dict[str, Any] = {"/Type": "/Sig", "/SubFilter": form, "/M": write_time(now)}
    texts = (options.name or _holder(certificate), options.reason, options.location, options.contact)
    for key, text in zip(("/Name", "/Reason", "/Location", "/ContactInfo"), texts, strict=True):
        entries |= {key: write_text(text)} if text else {}
    if options.certify:
        permitted = {"/Type": "/TransformParams", "/V": "/1.2", "/P": options.certify.value}
        entries["/Reference"] = [
            {"/Type": "/SigRef", "/TransformMethod": "/DocMDP", "/TransformParams": permitted}
        ]
    return entries


def _holder(certificate: Certificate) -> str:
    """The common name of a JPKI or registry certificate is a number, so the person's name comes first."""
    described = describe(certificate)
    person = described.jpki.name if described.jpki else ""
    person = person or (described.registry.representative_name if described.registry else "")
    return person or next(iter(certificate.subject.values(COMMON_NAME)), str(certificate.subject))


def check(options: SignOptions, extender: Extender | None = None) -> None:
    """Refuse what would fail with any key and any document."""
    _check_choices(options, extender)
    properties.write(options.properties, cms.DATA)
    if options.seal:
        picture.load_image(options.seal.image)


def _check_choices(options: SignOptions, extender: Extender | None) -> None:
    require_level(options.level, Level.BES, Level.EPES)
    if options.level is Level.EPES and options.properties.policy is None:
        raise _conflict(tr("EPES needs a signature policy"), "level")
    if options.level.has_timestamp and extender is None:
        raise _conflict(tr("A time-stamp needs a time-stamp authority, and none was given"), "level")
    asked = options.properties
    if (
        asked.content_timestamp
        or asked.location
        or asked.content_hints
        or asked.content_reference
        or asked.content_identifier
    ):
        raise _conflict(
            tr("Of the signed properties, a PDF takes a policy, commitments and roles only"), "properties"
        )
    for key in ("name", "reason", "location", "contact", "field_name"):
        text = getattr(options, key)
        if len(text) > MAX_TEXT or text != text.encode(errors="ignore").decode():
            raise _conflict(
                tr("The {key} must be text of at most {limit:,} characters", key=key, limit=MAX_TEXT), key
            )


def _require_permission(update: Update, existing: Field | None, options: SignOptions) -> None:
    if options.certify and update.history.entries:
        raise Unsuitable(
            "PDF_ALREADY_SIGNED",
            tr(
                "A certification must be the first signature, and the PDF is already signed or time-stamped. "
                "Sign it without certifying, or certify the unsigned original."
            ),
            field="certify",
        )
    if (encryption := update.base.encryption) and not encryption.permits(FILL_IN):
        raise Unsuitable(
            "PDF_SIGNING_NOT_PERMITTED",
            tr(
                "The PDF is encrypted, and its permissions forbid signing. "
                "Give its owner's password, or ask its author for a copy that allows signing."
            ),
        )
    permissions = update.history.permissions
    if permissions.level == Certification.NO_CHANGES:
        cause = tr("A certification or a lock in the PDF forbids any change, a further signature included.")
    elif permissions.level == Certification.FORMS and options.seal and not existing:
        cause = tr(
            "The PDF's certification forbids a new seal. It allows signing without one, or in an empty field."
        )
    elif existing and existing.value is None and permissions.locks_field(existing.name):
        cause = tr("A signature in the PDF has locked the field {existing!r}.", existing=existing.name)
    else:
        return
    raise Unsuitable(
        "PDF_CHANGES_FORBIDDEN", tr("{cause} Ask its author for a copy that allows it.", cause=cause)
    )


def _prepare_field(
    update: Update, name: str, existing: Field | None, options: SignOptions
) -> tuple[Reference, list[Finding]]:
    image = picture.load_image(options.seal.image) if options.seal else None
    if existing:
        field, widgets = existing.reference, existing.widgets
        if not existing.is_signature or existing.value is not None:
            raise _bad_field(name, tr("is already signed, or is not a signature field"))
        if any(update.get(field, key) is not None for key in ("/SV", "/Lock", "/A", "/AA")):
            raise _bad_field(name, tr("has seed values, a lock or actions, which are not supported"))
        if not all(isinstance(part, Reference) for part in (field, *widgets)):
            raise _bad_field(name, tr("is not an object of its own"))
        if options.seal and options.seal.is_placed:
            raise _conflict(
                tr("The seal fills the field {name!r}, and so takes no page or position", name=name), "seal"
            )
    elif "." in name or any(field.name.partition(".")[0] == name for field in update.fields):
        raise _bad_field(
            name, tr("does not exist, and a new name can neither have a dot nor be that of a group")
        )
    else:
        position = seal.place(update.base, options.seal, image) if options.seal and image else ()
        widgets = (field := update.add_field(name, *position),)
    return field, [found for widget in widgets if image for found in seal.draw(update, widget, image)]


def _warnings(
    update: Update, existing: Field | None, options: SignOptions, room: int, *, pades: bool
) -> Iterator[Finding]:
    if pades and options.reason and (options.properties.commitments or options.properties.policy):
        yield Finding(
            "PDF_REASON_NOT_PADES",
            tr(
                "PAdES allows no reason beside a commitment or a policy (ETSI EN 319 142-1, 6.3), so a "
                "strict validator may not call this signature PAdES. Leave out one of them."
            ),
            field="reason",
        )
    if (encryption := update.base.encryption) and not existing and not encryption.permits(MODIFY | ANNOTATE):
        yield Finding(
            "PDF_FIELD_NOT_PERMITTED",
            tr("The PDF's permissions allow signing but not new fields, and this signature needed one."),
        )
    if room > (pdfa.limits(update.base).longest_string or room):
        yield Finding(
            "PDF_A_NOT_KEPT",
            tr(
                "The signature with its certificates and time-stamp needs a longer string than PDF/A allows. "
                "Sign at level bes and then extend, to keep the file PDF/A."
            ),
        )


def _bad_field(name: str, cause: str) -> BadInput:
    return BadInput(
        "PDF_FIELD_INVALID",
        tr("The field {name!r} {cause}. Choose another.", name=name, cause=cause),
        field="field_name",
    )


def _conflict(cause: str, field: str) -> BadInput:
    return BadInput("PDF_OPTION_CONFLICT", tr("{cause}. Change the options.", cause=cause), field=field)
