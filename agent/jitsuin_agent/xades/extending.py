"""Raising a signature's level, and renewing its archive (handbook II, 3; ETSI EN 319 132-1, 6.3).

Properties are only ever added after those that are there, so nothing that a stamp covers can change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from jitsuin._language import tr
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, Finding, Unsuitable
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts, ValidationData
from jitsuin_agent.xades import evidence
from jitsuin_agent.xades.editing import require_unbroken, stamp_content, unsigned_adder
from jitsuin_agent.xades.facts import SignedXml
from jitsuin_agent.xades.identifiers import XADES_132, XADES_141
from jitsuin_agent.xades.imprints import KINDS, implicit_parts, imprint
from jitsuin_agent.xades.structure import Signature
from jitsuin_agent.xades.xml.c14n import Canonicalization, Method
from jitsuin_agent.xades.xml.document import Document, read, split_name
from jitsuin_agent.xades.xml.markup import Markup, optional

_X_STAMPS = {Level.X1: "SigAndRefsTimeStamp", Level.X2: "RefsOnlyTimeStamp"}
_REFERENCES = ("CompleteCertificateRefs", "CompleteRevocationRefs")


@dataclass(frozen=True)
class ExtendOptions:
    level: Level
    """What is already there is not added again, except that A and LTA add a further archive time-stamp."""
    signature_id: str = ""
    """One signature or counter-signature. By default, every signer."""
    canonicalization: Canonicalization = Canonicalization.EXCLUSIVE
    """For the new time-stamps."""


def extend(data: bytes, contents: Sequence[Content], options: ExtendOptions, extender: Extender) -> bytes:
    """`data` with the properties of a higher level. `contents` are the detached files."""
    if not options.level.has_timestamp:
        raise BadInput(
            "LEVEL_UNSUPPORTED",
            tr(
                "A signature cannot be extended to {level}. Choose t or a higher level.",
                level=options.level.value,
            ),
            field="level",
        )
    if options.level.is_archive and not all(content.has_data for content in contents):
        raise BadInput("CONTENT_NEEDED", tr("A XAdES archive time-stamp needs each file's bytes. Send them."))
    return extend_document(read(data), contents, options, extender).data


def extend_document(
    document: Document, contents: Sequence[Content], options: ExtendOptions, extender: Extender
) -> Document:
    signed, level = SignedXml(document, contents), options.level
    numbers = [signed.find(options.signature_id)] if options.signature_id else signed.signers

    def open_(number: int) -> _Extension:
        return _Extension(document, contents, number, Method(options.canonicalization), extender)

    # Every signer is looked at before a time-stamp is bought for any. Few are kept open, as each holds much.
    free: list[int] = []
    kept: dict[int, _Extension] = {}
    stamps = 0
    for number in numbers:
        extension = open_(number)
        if extension.obstacle or not free:
            kept[number] = extension
        if not extension.obstacle:
            free.append(number)
            stamps += extension.is_unstamped + level.is_archive
    inner_data = dict.fromkeys(free, ValidationData())
    for number, extension in kept.items():
        if extension.obstacle is None:
            extender.require_evidence(level, extension.facts)
            continue
        keepers = [other for other in signed.covering(number) if other in free]
        if not extension.has(level) or (level.is_archive and not keepers):
            raise extension.obstacle
        if level.is_archive:
            inner_data[keepers[0]] += extender.missing_data(extension.facts)
    extender.reserve_stamps(stamps)
    for number in free:
        extension = kept.pop(number) if number in kept else open_(number)
        extension.reach(level, inner_data[number])
        document = extension.document
    return document


def warnings_at(level: Level) -> tuple[Finding, ...]:
    """Unlike CMS, XAdES has no place for the revocation data that these levels refer to."""
    if not level.has_references or level.has_values:
        return ()
    message = tr(
        "At level {level}, XML holds only digests of its revocation data, and cannot be archived once that "
        "data is gone. To keep it for long, extend it to xl or a now.",
        level=level.value,
    )
    return (Finding("XADES_DATA_NOT_KEPT", message),)


class _Extension:
    """One signature on its way up. It is read again after each addition, as a verifier would read it."""

    def __init__(
        self, document: Document, contents: Sequence[Content], number: int, method: Method, extender: Extender
    ) -> None:
        self._contents, self._number, self._method, self._extender = contents, number, method, extender
        self._referenced: ValidationData | None = None
        self._load(document)
        extender.require_fit(self.facts)
        self.obstacle: Unsuitable | None = None
        """Why nothing can be added, as when another signature covers this one."""
        try:
            self._with("xades:SignatureTimeStamp", None)
        except Unsuitable as error:
            self.obstacle = error

    @property
    def _signature(self) -> Signature:
        return Signature(self._element)

    @property
    def is_unstamped(self) -> bool:
        return not self._signature.has("SignatureTimeStamp", "ArchiveTimeStamp")

    def has(self, level: Level) -> bool:
        """Whether it has all that `level` needs except the archive time-stamp, which a signature around it can give."""
        own = self.facts.level
        return (
            own.has_timestamp
            and (own.has_values or not level.has_values)
            and (own.has_references or level.is_archive or not level.has_references)
            and (level not in _X_STAMPS or self._signature.has(_X_STAMPS[level]))
        )

    def reach(self, level: Level, inner_data: ValidationData) -> None:
        """`inner_data` is what the signatures that this one covers need, and cannot hold themselves."""
        if all(map(self._signature.has, _REFERENCES)):
            self._extender.require_complete_references(self.facts, level)
        if self.is_unstamped:
            self._extender.require_ready(level, ())
            self._stamp("SignatureTimeStamp")
        self._add_evidence(level, inner_data)

    def _add_evidence(self, level: Level, inner_data: ValidationData) -> None:
        if level.has_references and not all(map(self._signature.has, _REFERENCES)):
            self._add_references()
        if level in _X_STAMPS and not self._signature.has(_X_STAMPS[level]):
            self._stamp(_X_STAMPS[level])
        if level.has_values:
            self._add_values(inner_data)
        if level.is_archive:
            # The JIS profile knows the 1.3.2 stamp only, which is not defined over properties of 1.4.1.
            later = any(split_name(found.tag)[0] == XADES_141 for found in self._signature.unsigned)
            token = self._stamp("ArchiveTimeStamp", XADES_141 if later or level is Level.LTA else XADES_132)
            self._add_more(self._extender.stamp_evidence(token, self.facts).data)

    def _add_references(self) -> None:
        hash_, data = self._extender.hash, self._extender.signer_evidence(self.facts).data
        # The signer's own certificate is left out, unless it is an anchor: the list cannot be empty.
        certs = (evidence.write_cert(found, hash_) for found in data.certificates[1:] or data.certificates)
        if not self._signature.has("CompleteCertificateRefs"):
            self._add("xades:CompleteCertificateRefs", optional("xades:CertRefs", *certs))
        if not self._signature.has("CompleteRevocationRefs"):
            self._add("xades:CompleteRevocationRefs", evidence.write_revocation_references(data, hash_))
        self._referenced = data

    def _add_values(self, inner_data: ValidationData) -> None:
        data = self._referenced
        if data is None:
            has_references = self.facts.certificate_references or self.facts.revocation_references
            data = self._extender.referenced_data(self.facts) if has_references else ValidationData()
        data += self._extender.missing_data(replace(self.facts, data=self.facts.data + data))
        data = data + inner_data - self.facts.data
        if not self._signature.has("CertificateValues"):
            self._add("xades:CertificateValues", evidence.write_certificate_values(data))
        if not self._signature.has("RevocationValues"):
            self._add("xades:RevocationValues", evidence.write_revocation_values(data))
        self._add_more(data)

    def _add_more(self, data: ValidationData) -> None:
        """A signature has one CertificateValues and one RevocationValues, so later data goes here."""
        if data := data - embedded.in_signature(self.facts):
            certificates = optional("xades:CertificateValues", evidence.write_certificate_values(data))
            revocation = optional("xades:RevocationValues", evidence.write_revocation_values(data))
            self._add("xades141:TimeStampValidationData", Markup((certificates or "") + (revocation or "")))

    def _stamp(self, name: str, namespace: str = XADES_132) -> Token:
        signature, resolver, method = self._signature, self._resolver, self._method
        parts = implicit_parts(KINDS[name], signature, signature.unsigned, resolver, namespace)
        token = self._extender.stamp(imprint(parts, resolver, self._extender.hash, method, method))
        prefix = "xades141" if namespace == XADES_141 else "xades"
        self._add(f"{prefix}:{name}", stamp_content(token, method.kind))
        self._extender.keep(lambda: self.document.data)
        return token

    def _add(self, name: str, content: Markup | None) -> None:
        self._load(self._with(name, content))

    def _with(self, name: str, content: Markup | None) -> Document:
        result = unsigned_adder(self.document, self._signature)(name, content)
        require_unbroken(self.document, result)
        return result

    def _load(self, document: Document) -> None:
        signed = SignedXml(document, self._contents, self._extender.certificates)
        opened = signed.open(self._number)
        self._resolver, self.document = opened.resolver, opened.resolver.document
        self.facts: SignatureFacts = replace(
            opened.facts, data=opened.facts.data + signed.data_around(self._number)
        )
        self._element = opened.element
