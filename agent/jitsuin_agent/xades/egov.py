"""Applications to e-Gov (e-Gov電子申請) in its standard form, which has one signed structure file, kousei.xml.

docs/reference/xml.md has the rules, and says what they are known from.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from urllib.parse import quote

from jitsuin._language import tr
from jitsuin_agent.algorithms import RSA_SHA256
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Unsuitable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.xades.facts import SignedXml
from jitsuin_agent.xades.options import Signed, SignOptions
from jitsuin_agent.xades.signing import finish, require_sound
from jitsuin_agent.xades.structure import signature_elements
from jitsuin_agent.xades.writer import Target, Writer, option_conflict
from jitsuin_agent.xades.xml.document import Document, check_size, is_element
from jitsuin_agent.xades.xml.parsing import Element, shown

_STRUCTURE, _SIGNATURES = "構成情報", "署名情報"
# e-Gov's own list, and a slash, which would lead out of the application's folder.
_FORBIDDEN = re.compile(r"[\\%<>{}\[\]#^?/\s\x00-\x1f]")
_FURTHER_STRUCTURE = re.compile(r"kousei.+\.xml", re.IGNORECASE)


@dataclass(frozen=True)
class Application:
    procedure_id: str
    signed_files: tuple[str, ...]
    other_files: tuple[str, ...]
    signature_ids: tuple[str, ...]


def describe(data: bytes) -> Application:
    check_size(len(data))
    application = _describe(document := Document(data))
    _with_place_for_signatures(document)
    return application


def check(options: SignOptions) -> None:
    plain = SignOptions(
        Level.PLAIN, signature_id=options.signature_id, algorithm=options.algorithm, egov=True
    )
    if options != plain:
        raise option_conflict(
            tr("An e-Gov application is signed at level plain, and its layout is fixed"), "egov"
        )


def sign(contents: Sequence[Content], signer: Signer, options: SignOptions, now: datetime) -> Signed:
    """`contents` are kousei.xml and the files that it names. A further signer goes beside the first."""
    check(options)
    if (options.algorithm or signer.public_key.signing_algorithm()) != RSA_SHA256:
        raise Unsuitable(
            "EGOV_KEY_UNSUITABLE", tr("e-Gov takes only RSA with SHA-256. Use an RSA key."), field="key"
        )
    check_size(len(contents[0].data))
    host, files = Document(bytes(contents[0].data), options.reading), contents[1:]
    application = _describe(host)
    if {file.name for file in files} != set(application.signed_files):
        raise BadInput(
            "EGOV_FILE_MISSING",
            tr("The documents are not the files that kousei.xml names."),
            field="documents",
        )
    if application.signature_ids:
        require_sound(SignedXml(host, files))
    host = _with_place_for_signatures(host)
    parent = host.root.findall(_SIGNATURES)[0]
    writer = Writer(signer, options, now, None)
    targets = [Target(f"#{quote(_STRUCTURE)}")]
    targets += (Target(quote(name).replace("~", "%7E")) for name in application.signed_files)
    data = host.bytes_with(parent, writer.write(targets, files, partial(host.append, parent), host))
    return finish(data, host.reading, writer, files, options, None, ambiguous=any(host.other_readings()))


def _describe(document: Document) -> Application:
    root, found = document.root, document.root.findall(_STRUCTURE)
    if root.tag != "DataRoot" or len(found) != 1 or document.ids.find(_STRUCTURE) is not found[0]:
        raise _malformed(tr('kousei.xml must be a DataRoot with one 構成情報, whose ID is "構成情報".'))
    structure = found[0]
    procedure_id = _text(structure.find("管理情報/手続番号/手続ID"))
    if not re.fullmatch("[0-9A-Za-z]{1,64}", procedure_id):
        raise _malformed(tr("kousei.xml has no 手続ID of letters and digits."))
    forms = [_name(element) for element in structure.iter("申請書ファイル名称")]
    named = [
        _text(element) for element in structure.iter("{*}*") if str(element.tag).endswith("ファイル名称")
    ]
    if not forms or any(map(_FURTHER_STRUCTURE.fullmatch, named)):
        raise BadInput(
            "EGOV_FORM_UNSUPPORTED",
            tr(
                "The application is in the individual-file form (個別ファイル署名形式), or names no form. "
                "That is not supported. Sign it with e-Gov's own program."
            ),
        )
    attachments = [
        _name(entry.find("添付書類ファイル名称"))
        for entry in structure.iter("添付書類属性情報")
        if (_text(entry.find("添付種別")), _text(entry.find("提出情報"))) == ("添付", "1")
    ]
    signed = tuple(dict.fromkeys((*forms, *attachments)))
    return Application(
        procedure_id,
        signed,
        tuple(
            name
            for name in dict.fromkeys(named)
            if name and name not in signed and not _FORBIDDEN.search(name)
        ),
        tuple(element.get("Id", "") for element in signature_elements(document)),
    )


def _with_place_for_signatures(host: Document) -> Document:
    """署名情報 comes straight after 構成情報."""
    following = next(filter(is_element, host.root.findall(_STRUCTURE)[0].itersiblings()), None)
    existing = host.root.findall(_SIGNATURES)
    if existing and existing != [following]:
        raise _malformed(tr("In kousei.xml, 署名情報 must come once, straight after 構成情報."))
    if existing:
        return host
    empty = f"<{_SIGNATURES}></{_SIGNATURES}>"
    return host.append(host.root, empty) if following is None else host.insert_before(following, empty)


def _name(element: Element | None) -> str:
    name = "" if element is None else "".join(map(str, element.itertext()))
    if _FORBIDDEN.search(name) or name.lower() in ("", ".", "..", "kousei.xml"):
        raise BadInput(
            "EGOV_NAME_FORBIDDEN",
            tr(
                "e-Gov does not take a file named {name}. "
                "A name may hold no white space, and none of \\ / % < > {{ }} [ ] # ^ ?. "
                "Rename the file, in kousei.xml too.",
                name=shown(name),
            ),
        )
    return name


def _text(element: Element | None) -> str:
    return "" if element is None else (element.text or "").strip()


def _malformed(message: str) -> BadInput:
    return BadInput("EGOV_MALFORMED", message)
