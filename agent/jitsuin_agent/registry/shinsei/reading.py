"""Reads a SHINSEI from any software, checks its signature, and lists where it departs from the notice."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.der.tags import CONSTRUCTED, describe
from jitsuin_agent.errors import BadInput, Finding
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.oids import REGISTERED_CORPORATION_INFO
from jitsuin_agent.registry import oids
from jitsuin_agent.registry.shinsei.application import Application, check_as_written
from jitsuin_agent.registry.shinsei.charsets import JIS_X_0208, LATIN
from jitsuin_agent.registry.shinsei.decoding import decode_fields
from jitsuin_agent.registry.shinsei.subscriber_key import key_faults
from jitsuin_agent.registry.shinsei.writing import COMPANY_TAGS, HEADER, ROMAJI_TYPES

MAX_SIZE = 64 << 10
"""Bytes of a file. The longest that the notice allows has under 2,000."""

_SUBJECT, _PUBLIC_KEY, _EXTENSIONS = der.context(5), der.context(6), der.context(9)
_Key = TypeVar("_Key", int, str)
_Value = TypeVar("_Value")


class Kind(Enum):
    APPLICATION = "application"
    CODE_CHANGE = "code_change"


@dataclass(frozen=True)
class ShinseiFile:
    """What a file says. A change of the secret code has no application, key or signature."""

    kind: Kind
    application: Application | None
    public_key: PublicKey | None
    pop_valid: bool
    secret_code_digest: Digest | None
    departures: tuple[Finding, ...]
    """What the notice forbids. A signature that does not verify is among them."""
    warnings: tuple[Finding, ...]
    """What the notice allows, but is unusual."""


def read(data: bytes) -> ShinseiFile:
    """Read whatever has the outline of a SHINSEI."""
    if len(data) > MAX_SIZE:
        raise BadInput(
            "SHINSEI_TOO_LARGE",
            tr("The file has over {limit:,} bytes, so it is not a SHINSEI.", limit=MAX_SIZE),
        )
    try:
        return _Reader().file(data)
    except BadInput as error:
        message = tr(
            "The file is not a SHINSEI, or is damaged. {cause} Check that it is the right file.",
            cause=error.message,
        )
        raise BadInput("SHINSEI_MALFORMED", message) from None


def read_strict(data: bytes) -> ShinseiFile:
    """Read a file that follows the notice in every point, and refuse any other."""
    file = read(data)
    if file.departures:
        first = file.departures[0]
        message = tr(
            "The file departs from the notice. {field}: {cause}",
            field=first.field or tr("file"),
            cause=first.message,
        )
        raise BadInput("SHINSEI_NONCONFORMING", message, faults=file.departures)
    return file


class _Reader:
    """Gathers the findings of one file."""

    def __init__(self) -> None:
        self.departures: list[Finding] = []
        self.warnings: list[Finding] = []

    def file(self, data: bytes) -> ShinseiFile:
        message = self.open(data, tr("The file")).fields()
        header, body = message.take(der.SEQUENCE), message.take(der.context(0))
        self.finish(message, "PKIMessage")
        if _to_der(header) != HEADER:
            self.depart(
                "HEADER_UNEXPECTED", tr("The header is not version 1 with an empty sender and recipient.")
            )
        requests = body.inner().fields()
        fields = requests.take().fields()
        self.finish(requests, "CertReqMessages")
        request = fields.take(der.SEQUENCE)
        pop = fields.optional(der.context_primitive(0), *map(der.context, (1, 2, 3)))
        info = self.by_oid(
            fields.optional(der.SEQUENCE), (oids.SUSPENSION_SECRET_CODE, oids.TIME_LIMIT), "regInfo"
        )
        self.finish(fields, "CertReqMsg")
        digest = self.secret_code(info.get(oids.SUSPENSION_SECRET_CODE))
        template = self.template(request)

        application, key, valid = None, None, False
        if template or pop:
            application = self.application(template, info.get(oids.TIME_LIMIT))
            key = self.public_key(template.get(_PUBLIC_KEY))
            valid = self.pop(pop, request, key)
        elif oids.TIME_LIMIT in info:
            self.unexpected(tr("A change of the secret code"), tr("a period"))
        kind = Kind.APPLICATION if application else Kind.CODE_CHANGE
        departures, warnings = (tuple(dict.fromkeys(found)) for found in (self.departures, self.warnings))
        return ShinseiFile(kind, application, key, valid, digest, departures, warnings)

    def template(self, request: der.Node) -> dict[int, der.Node]:
        if not request.children:
            return {}
        fields = request.fields()
        if fields.take().integer() != 0:
            self.depart("REQUEST_ID_UNEXPECTED", tr("certReqId is not 0."))
        template = fields.take().members()
        self.finish(fields, "CertRequest")
        return self.pick(
            ((node.tag, node) for node in template), (_SUBJECT, _PUBLIC_KEY, _EXTENSIONS), "CertTemplate"
        )

    def application(self, template: dict[int, der.Node], period: der.Fields | None) -> Application:
        company, company_findings = decode_fields(self.company(template.get(_EXTENSIONS)), JIS_X_0208)
        romaji, romaji_findings = decode_fields(self.subject(template.get(_SUBJECT)), LATIN)
        months = self.months(period)
        texts = dict.fromkeys(COMPANY_TAGS, "") | company | romaji
        application = Application(months=months or 0, **texts)
        checked = check_as_written(application)
        self.departures += company_findings + romaji_findings
        self.departures += (
            fault for fault in checked.faults if months is not None or fault.field != "months"
        )
        self.warnings += checked.warnings
        return application

    def company(self, extensions: der.Node | None) -> dict[str, bytes]:
        found = self.by_oid(extensions, (REGISTERED_CORPORATION_INFO,), "Extensions")
        if not (extension := found.get(REGISTERED_CORPORATION_INFO)):
            return {}
        if extension.optional(der.BOOLEAN):
            self.unexpected(tr("The extension"), tr("a critical flag"))
        members = self.open(extension.take().octets(), tr("The extension")).members()
        self.finish(extension, tr("The extension"))
        names = {der.context(number): name for name, number in COMPANY_TAGS.items()}
        tagged = self.pick(((node.tag | CONSTRUCTED, node) for node in members), names, tr("The extension"))
        return {
            names[tag]: self.string(node.inner() if node.constructed else node, names[tag])
            for tag, node in tagged.items()
        }

    def subject(self, subject: der.Node | None) -> dict[str, bytes]:
        if subject is None:
            return {}
        implicit = all(child.tag == der.SET for child in subject.children)
        rdns = subject.children if implicit else subject.inner().members()
        if implicit or any(len(rdn.children) != 1 for rdn in rdns):
            self.depart(
                "SUBJECT_UNEXPECTED",
                tr("The subject is not a Name under an explicit tag, with one value in each part."),
            )
        elif not rdns:
            self.warnings.append(
                Finding("SUBJECT_EMPTY", tr("The subject is empty, where it is usually left out."))
            )
        names = {oid: name for name, oid in ROMAJI_TYPES.items()}
        attributes = (attribute.fields() for rdn in rdns for attribute in rdn.members(der.SET))
        values = {}
        for oid, fields in self.pick(
            ((each.take().oid(), each) for each in attributes), names, tr("The subject")
        ).items():
            values[names[oid]] = self.string(fields.take(), names[oid])
            self.finish(fields, tr("The subject"))
            if not values[names[oid]]:
                self.depart("FIELD_MISSING", tr("It is present, but empty."), names[oid])
        return values

    def string(self, node: der.Node, field: str) -> bytes:
        if node.tag & ~CONSTRUCTED != der.UTF8_STRING:
            self.depart(
                "STRING_TYPE_UNEXPECTED",
                tr("It is a {tag}, not a UTF8String.", tag=describe(node.tag)),
                field,
            )
        if node.tag in (der.BMP_STRING, der.UNIVERSAL_STRING):
            return node.text("replace").encode()
        return node.octets(node.tag & ~CONSTRUCTED)

    def months(self, period: der.Fields | None) -> int | None:
        if period is None:
            self.depart("FIELD_MISSING", tr("The file gives no period."), "months")
            return None
        node = period.take()
        self.finish(period, "timeLimit")
        digits = b"%d" % node.integer() if node.tag == der.INTEGER else node.octets(node.tag & ~CONSTRUCTED)
        if node.tag & ~CONSTRUCTED != der.OCTET_STRING or len(digits) != 2 or not digits.isdigit():
            self.depart("MONTHS_MALFORMED", tr("The period is not an OCTET STRING of two digits."), "months")
        return int(digits) if digits.isdigit() and len(digits) < 10 else None

    def secret_code(self, attribute: der.Fields | None) -> Digest | None:
        if attribute is None:
            self.depart("FIELD_MISSING", tr("The file has no hash of a secret code."), "secret_code")
            return None
        fields = attribute.take().fields()
        algorithm, value = Hash.from_oid(self.algorithm(fields.take(), "secret_code")), fields.take().octets()
        self.finish(fields, "suspensionSecretCode")
        self.finish(attribute, "suspensionSecretCode")
        digest = Digest(algorithm, value) if algorithm and len(value) == algorithm.size else None
        if digest is None or algorithm is not Hash.SHA256:
            self.depart(
                "SECRET_CODE_HASH", tr("The secret code is not given as a SHA-256 hash."), "secret_code"
            )
        return digest

    def public_key(self, node: der.Node | None) -> PublicKey | None:
        if node is None:
            self.depart("FIELD_MISSING", tr("The file has no public key."), "key")
            return None
        key = PublicKey(der.sequence(*map(_to_der, node.children)))
        if self.algorithm(node.fields(node.tag).take(), "key") == identifiers.RSA_PSS:
            self.depart("KEY_NOT_RSA2048", tr("The key is for RSA-PSS only, not rsaEncryption."), "key")
        self.departures += key_faults(key)
        return key

    def pop(self, pop: der.Node | None, request: der.Node, key: PublicKey | None) -> bool:
        if pop is None or pop.tag != der.context(1):
            self.depart("POP_MISSING", tr("The application is not signed."), "pop")
            return False
        fields = pop.fields(pop.tag)
        if fields.optional(der.context(0)):
            self.unexpected("POPOSigningKey", tr("a poposkInput"))
        identifier, signature = fields.take(), fields.take(der.BIT_STRING)
        self.finish(fields, "POPOSigningKey")
        if (oid := self.algorithm(identifier, "pop")) != identifiers.SHA256_WITH_RSA:
            self.depart(
                "POP_ALGORITHM",
                tr("The signature's algorithm is {oid}, not sha256WithRSAEncryption.", oid=oid),
                "pop",
            )
        # An unknown algorithm, an unreadable key and a ragged BIT STRING each leave the signature unproven.
        with suppress(BadInput):
            algorithm = identifiers.read_signature(identifier)
            # Note 7 signs the DER form; a program that writes BER may have signed what it wrote.
            forms = {request.raw, _to_der(request)}
            if key and any(key.verifies(signature.bits(), form, algorithm) for form in forms):
                return True
        self.depart(
            "POP_INVALID",
            tr("The signature does not verify with the file's key. Make the file again."),
            "pop",
        )
        return False

    def algorithm(self, identifier: der.Node, field: str) -> str:
        fields = identifier.fields()
        oid = fields.take().oid()
        if len(identifier.children) == 1:
            message = tr(
                "The algorithm has no NULL parameter. The notice allows that, but it is usually there."
            )
            self.warnings.append(Finding("NULL_ABSENT", message, field))
        fields.optional(der.NULL)
        self.finish(fields, tr("The algorithm {oid}", oid=oid))
        return oid

    def open(self, data: bytes, what: str) -> der.Node:
        node = der.read(data, allow_trailing=True)
        if node.end < len(data):
            self.depart(
                "TRAILING_BYTES",
                tr("{what} has {count} bytes after its end.", what=what, count=len(data) - node.end),
            )
        try:
            node.require_der()
        except BadInput:
            self.depart("NOT_DER", tr("{what} is not in DER, which the notice requires.", what=what))
        return node

    def by_oid(self, parent: der.Node | None, known: Collection[str], where: str) -> dict[str, der.Fields]:
        """The members of `parent` that start with a `known` identifier, each open at its next field."""
        members = (member.fields() for member in parent.children) if parent else ()
        return self.pick(((fields.take().oid(), fields) for fields in members), known, where)

    def pick(
        self, members: Iterable[tuple[_Key, _Value]], known: Collection[_Key], where: str
    ) -> dict[_Key, _Value]:
        """The first member under each `known` key. The notice wants each once, in order, and no other."""
        found: dict[_Key, _Value] = {}
        for key, value in members:
            if key in known and key not in found:
                found[key] = value
            else:
                name = describe(key) if isinstance(key, int) else key
                self.unexpected(
                    where,
                    tr("a second {name}", name=name) if key in found else tr("a field {name}", name=name),
                )
        if list(found) != [key for key in known if key in found]:
            self.depart(
                "FIELD_ORDER", tr("{where} has its fields in another order than the notice.", where=where)
            )
        return found

    def finish(self, fields: der.Fields, where: str) -> None:
        if extra := fields.optional():
            self.unexpected(where, tr("a further {tag}", tag=describe(extra.tag)))

    def unexpected(self, where: str, what: str) -> None:
        self.depart(
            "FIELD_UNEXPECTED",
            tr("{where} has {what}, which the notice does not provide for.", where=where, what=what),
        )

    def depart(self, reason: str, message: str, field: str = "") -> None:
        self.departures.append(Finding(reason, message, field))


def _to_der(node: der.Node) -> bytes:
    """`node` with shortest lengths and whole strings."""
    primitive = node.tag & ~CONSTRUCTED
    if primitive in (der.OCTET_STRING, der.UTF8_STRING):
        return der.tlv(primitive, node.octets(primitive))
    return der.tlv(node.tag, b"".join(map(_to_der, node.children)) if node.constructed else node.content)
