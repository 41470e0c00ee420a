"""Signing: a first signature, a parallel one, or a counter-signature (handbook I, 2.3.2 and IV)."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from jitsuin._language import tr
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Finding, Indeterminate, InvalidSignature
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.pki.validation.embedded import family
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.verdicts import Verdict
from jitsuin_agent.xades import etax, targets
from jitsuin_agent.xades.coverage import check_references, data_references
from jitsuin_agent.xades.editing import require_unstamped, unsigned_adder
from jitsuin_agent.xades.extending import ExtendOptions, extend_document, warnings_at
from jitsuin_agent.xades.facts import SignedXml
from jitsuin_agent.xades.identifiers import BASE64, COUNTERSIGNED_TYPE, DS, OBJECT_TYPE, algorithm_of
from jitsuin_agent.xades.options import Packaging, Signed, SignOptions
from jitsuin_agent.xades.structure import SIGNATURE, Signature
from jitsuin_agent.xades.writer import Target, Writer
from jitsuin_agent.xades.xml.document import MAX_SIZE, Document, check_size, read
from jitsuin_agent.xades.xml.encoding import Reading
from jitsuin_agent.xades.xml.markup import Markup
from jitsuin_agent.xades.xml.outline import outline_with
from jitsuin_agent.xades.xml.parsing import FEW_NAMESPACES, Element, shown

CONTAINER = "Signatures"
"""The root element that parallel enveloping or detached signatures share."""
MAX_ENVELOPED_SIZE = MAX_SIZE * 5 // 8
"""Bytes of the files in an enveloping signature. The rest of the limit is left for base64 and for later evidence."""

_AMBIGUOUS = Finding(
    "XML_ENCODING_AMBIGUOUS",
    tr(
        "The document has a yen sign, tilde, dash or minus that programs read differently in its encoding, "
        "so some will reject the signature. Use UTF-8, or choose the recipient's reading."
    ),
)
_TYPE_KEPT = Finding(
    "XML_MEDIA_TYPE_KEPT",
    tr("The first signature states another media type for its content, and that one was signed."),
)


def sign(
    contents: Sequence[Content],
    signer: Signer,
    options: SignOptions,
    now: datetime,
    extender: Extender | None = None,
) -> Signed:
    """One signature over all of `contents`. `extender` is needed for any time-stamp."""
    writer = Writer(signer, options, now, extender)
    if not contents:
        raise BadInput(
            "CONTENT_NEEDED", tr("There is nothing to sign. Give at least one file."), field="content"
        )
    if options.packaging is Packaging.ENVELOPED:
        check_size(len(contents[0].data))
        host, files = Document(bytes(contents[0].data), options.reading), contents[1:]
        parent = targets.find_parent(host, options.parent)
        listed = targets.inside(host, parent, options) + targets.outside(files)
        if files or not _can_draft_apart(host, writer.id):
            signature = writer.write(listed, files, partial(host.append, parent), host)
        else:
            signature = writer.write(listed, files, partial(_draft_apart, host, parent), host, data_in=host)
        data, ambiguous = host.bytes_with(parent, signature), any(host.other_readings())
        signed = finish(data, host.reading, writer, files, options, extender, ambiguous=ambiguous)
        return replace(signed, warnings=signed.warnings + etax.warnings(host, parent, writer.id, options))
    if options.packaging is Packaging.DETACHED:
        listed, files = targets.outside(contents), contents
    else:
        listed, files = _embed(contents, writer.id), ()
    signature = writer.write(listed, files, lambda markup: Document(_alone(markup)), None)
    return finish(_alone(signature), Reading.JIS, writer, files, options, extender)


def add_signer(
    data: bytes,
    contents: Sequence[Content],
    signer: Signer,
    options: SignOptions,
    now: datetime,
    extender: Extender | None = None,
) -> Signed:
    """A parallel signature over what the first signature in `data` refers to, placed beside it."""
    writer = Writer(signer, options, now, extender)
    signed = SignedXml(read(data), contents)
    require_sound(signed)
    model = signed.open(signed.signers[0])
    before, signature = model.resolver.document, Signature(model.element)
    parent = model.element.getparent()
    host = before.wrap(CONTAINER) if parent is None else before
    parent = host.root if parent is None else parent
    require_unstamped(host, parent)
    listed = []
    for found in data_references(signature, check_references(signature, model.resolver)):
        reference = found.reference
        if reference not in signature.references:
            continue
        decoded = any(algorithm_of(transform) == BASE64 for transform in reference.transforms)
        target = model.resolver.resolve(reference).target
        if reference.is_outside:
            file = model.resolver.file_for(reference)
            listed += (
                targets.outside([file] if file else [])
                if reference.uri is None
                else [Target(reference.uri, (file and file.media_type) or targets.ANY_MEDIA_TYPE)]
            )
        elif target is None or target in model.element.iterancestors():
            listed.append(targets.element(target, reference.uri or "", parent, options))
        else:
            media_type = target.get("MimeType") or (
                targets.ANY_MEDIA_TYPE if decoded else targets.XML_MEDIA_TYPE
            )
            # The reference gets no Type. With one, the EU's DSS would look for the target only inside this signature.
            states_type = target.tag == f"{DS}Object" and bool(target.get("MimeType"))
            listed.append(Target(reference.uri or "", media_type, base64=decoded, states_type=states_type))
    data = host.bytes_with(parent, writer.write(listed, contents, partial(host.append, parent), before))
    result = finish(
        data, host.reading, writer, contents, options, extender, ambiguous=any(host.other_readings())
    )
    asked = options.properties.content_hints and options.properties.content_hints.media_type
    overruled = asked and any(found.states_type and found.media_type != asked for found in listed)
    return replace(result, warnings=(*result.warnings, _TYPE_KEPT)) if overruled else result


def counter_sign(
    data: bytes,
    contents: Sequence[Content],
    signer: Signer,
    options: SignOptions,
    now: datetime,
    extender: Extender | None = None,
    *,
    signature_id: str = "",
) -> Signed:
    """A counter-signature on the signature with this Id, which may be left out if there is one signer."""
    writer = Writer(signer, options, now, extender)
    signed = SignedXml(read(data), contents)
    if not signature_id and len(signed.signers) > 1:
        raise BadInput(
            "SIGNER_NOT_FOUND",
            tr(
                "The document has {count} signers. Give the Id of the one to counter-sign.",
                count=len(signed.signers),
            ),
        )
    require_sound(signed)
    opened = signed.open(signed.find(signature_id) if signature_id else signed.signers[0])
    host, signature = opened.resolver.document, Signature(opened.element)
    add = unsigned_adder(host, signature)
    value_id = signature.value_element.get("Id")
    if not value_id:
        raise BadInput(
            "XML_ID_NOT_FOUND",
            tr(
                "The SignatureValue of {id} has no Id to refer to. Add a parallel signer.",
                id=shown(signature.id),
            ),
        )
    target = Target(targets.fragment(value_id, options), type=COUNTERSIGNED_TYPE)
    place = partial(add, "xades:CounterSignature")
    return finish(
        place(writer.write([target], (), place, host)).data, host.reading, writer, (), options, extender
    )


def require_sound(signed: SignedXml) -> None:
    """Nobody should sign beside or on top of a signature that is broken, or that could not be checked."""
    members = (member for number in signed.signers for member in family(signed.open(number).facts))
    problems = [problem for member in members for problem in member.problems]
    for problem in sorted(problems, key=lambda found: found.verdict is not Verdict.INVALID):
        if problem.verdict is Verdict.INVALID:
            raise InvalidSignature(
                problem.reason, tr("The existing signature is invalid. {cause}", cause=problem.message)
            )
        raise Indeterminate(
            problem.reason, tr("The existing signature cannot be checked. {cause}", cause=problem.message)
        )


def _embed(contents: Sequence[Content], signature_id: str) -> list[Target]:
    if sum(len(content.data) for content in contents) > MAX_ENVELOPED_SIZE:
        raise BadInput(
            "TOO_LARGE",
            tr(
                "An enveloping signature holds {limit} MiB. Sign larger files detached.",
                limit=MAX_ENVELOPED_SIZE >> 20,
            ),
        )
    return [
        Target(
            f"#{signature_id}-object-{number}",
            content.media_type or targets.ANY_MEDIA_TYPE,
            OBJECT_TYPE,
            base64=True,
            embedded=bytes(content.data),
        )
        for number, content in enumerate(contents, 1)
    ]


def _can_draft_apart(host: Document, signature_id: str) -> bool:
    """Whether a new signature can break no other, repeat no ID, and pass no limit on namespaces in `host`."""
    unmentioned = host.ids.first_mention(signature_id) is None
    return unmentioned and host.namespaces <= FEW_NAMESPACES and not host.find_all(SIGNATURE)


def _draft_apart(host: Document, parent: Element, signature: Markup) -> Document:
    """Draft the signature in an outline of the document, which saves parsing all of it again for each draft."""
    return (
        outline_with(host, parent, signature)
        if host.has_room_for(signature)
        else host.append(parent, signature)
    )


def _alone(signature: Markup) -> bytes:
    # not for translation
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{signature}\n'.encode()


def finish(
    data: bytes,
    reading: Reading,
    writer: Writer,
    contents: Sequence[Content],
    options: SignOptions,
    extender: Extender | None,
    *,
    ambiguous: bool = False,
) -> Signed:
    if extender and options.level.has_timestamp:
        extension = ExtendOptions(options.level, writer.id, options.method)
        data = extend_document(Document(data, reading), contents, extension, extender).data
    check_size(len(data))
    return Signed(data, writer.id, ((_AMBIGUOUS,) if ambiguous else ()) + warnings_at(options.level))
