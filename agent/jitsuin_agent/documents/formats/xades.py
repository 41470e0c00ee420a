"""XAdES and plain XML-DSig."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from jitsuin._disk import recognition
from jitsuin._language import tr
from jitsuin.v1 import formats_pb2 as pb
from jitsuin_agent import xades
from jitsuin_agent.algorithms import SIGNING_HASHES, Hash, SignatureAlgorithm
from jitsuin_agent.content import Content, digest_needed
from jitsuin_agent.documents.formats.base import (
    Received,
    SignatureParameters,
    Signing,
    Written,
    choose,
    not_applicable,
)
from jitsuin_agent.documents.messages.common import unknown_value
from jitsuin_agent.errors import BadInput, Indeterminate, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.xades import egov

T = TypeVar("T")

_PACKAGINGS: dict[int, xades.Packaging] = {
    pb.XML_PACKAGING_ENVELOPED: xades.Packaging.ENVELOPED,
    pb.XML_PACKAGING_ENVELOPING: xades.Packaging.ENVELOPING,
    pb.XML_PACKAGING_DETACHED: xades.Packaging.DETACHED,
}
_CANONICALIZATIONS: dict[int, xades.Canonicalization] = {
    pb.XML_CANONICALIZATION_INCLUSIVE: xades.Canonicalization.INCLUSIVE,
    pb.XML_CANONICALIZATION_INCLUSIVE11: xades.Canonicalization.INCLUSIVE_1_1,
    pb.XML_CANONICALIZATION_EXCLUSIVE: xades.Canonicalization.EXCLUSIVE,
}
_READINGS: dict[int, xades.Reading] = {
    pb.XML_READING_JIS: xades.Reading.JIS,
    pb.XML_READING_JAVA: xades.Reading.JAVA,
    pb.XML_READING_WINDOWS: xades.Reading.WINDOWS,
}
_OF_A_FIRST_SIGNATURE = ("packaging", "parent", "element_ids", "reading", "egov")


class Xades:
    def check(self, parameters: SignatureParameters) -> None:
        options = _options(parameters)
        xades.check(options, parameters.extender)
        if options.egov:
            egov.check(options)

    def sign(self, signing: Signing, contents: Sequence[Content]) -> Written:
        if not contents:
            raise BadInput("FIELD_INVALID", tr("An XML signature needs a document."), field="documents")
        options = _options(signing.parameters, signing.algorithm)
        if options.packaging is xades.Packaging.ENVELOPED:
            _require_xml(contents[0])
        if options.egov:
            return _written(egov.sign(contents, signing.signer, options, signing.now), signing)
        signer, extender = signing.signer, signing.parameters.extender
        return _written(xades.sign(contents, signer, options, signing.now, extender), signing)

    def add_signature(self, signing: Signing, received: Received, *, counter_sign: bool) -> Written:
        parameters, data, contents = signing.parameters, _bytes(received.signature), received.contents
        for name in _OF_A_FIRST_SIGNATURE:
            if getattr(parameters.options.xml, name):
                raise not_applicable(name, tr("a further signature, which follows the first"))
        if parameters.options.attached:
            raise not_applicable("attached", tr("a further signature, which follows the first"))
        options, signer = _options(parameters, signing.algorithm), signing.signer
        whole = parameters.level.is_archive and not counter_sign
        with _asking(data, contents, signing.algorithm.hash, whole=whole):
            if counter_sign:
                signed = xades.counter_sign(
                    data,
                    contents,
                    signer,
                    options,
                    signing.now,
                    parameters.extender,
                    signature_id=received.signature_id,
                )
            else:
                signed = xades.add_signer(data, contents, signer, options, signing.now, parameters.extender)
        return _written(signed, signing)

    def gather(
        self, received: Received, certificates: Sequence[Certificate], *, ask_for_contents: bool
    ) -> Sequence[SignatureFacts]:
        data = _bytes(received.signature)
        with _asking(data, received.contents), blame("signature"):
            signatures = xades.gather(data, received.contents, certificates)
            members = (member for found in signatures for member in embedded.family(found))
            for problem in (problem for member in members for problem in member.problems):
                if ask_for_contents and problem.reason == "CONTENT_MISSING":
                    raise Indeterminate(problem.reason, problem.message)
        return signatures

    def extend(self, received: Received, level: Level, extender: Extender) -> Written:
        data, contents = _bytes(received.signature), received.contents
        with _asking(data, contents, whole=level.is_archive):
            extended = xades.extend(
                data, contents, xades.ExtendOptions(level, received.signature_id), extender
            )
        reached = xades.level_of(extended, contents, extender.certificates, received.signature_id)
        return Written((extended,), reached, xades.warnings_at(reached))

    def extract(self, received: Received, number: int) -> Sequence[bytes | memoryview]:
        with blame("signature"):
            documents = xades.enclosed_documents(_bytes(received.signature))
        return [choose(documents, number)]

    def content_names(self, signature: Content) -> list[str]:
        return [needed.name for needed in xades.needed_files(_bytes(signature))]


XADES = Xades()


def _require_xml(document: Content) -> None:
    if recognition.format_of(document.data[: recognition.HEAD_SIZE]) != "xades":
        raise BadInput(
            "XML_MALFORMED",
            tr(
                "An enveloped signature goes inside XML, and the document does not begin as XML. "
                "For other files, choose the detached or enveloping packaging."
            ),
            field="documents",
        )


def _bytes(signature: Content) -> bytes:
    xades.check_size(len(signature.data))
    return bytes(signature.data)


@contextmanager
def _asking(data: bytes, contents: Sequence[Content], *also: Hash, whole: bool = False) -> Iterator[None]:
    """Turn the lack of an outside file, or of enough of one, into a CONTENT_NEEDED that says what to send."""
    try:
        yield
    except (BadInput, Indeterminate) as error:
        if error.reason not in ("CONTENT_NEEDED", "CONTENT_MISSING"):
            raise
        needed = xades.needed_files(data)
        hashes = set(also).union(*(file.hashes for file in needed))
        sent_already = error.reason == "CONTENT_NEEDED" and all(
            content.has_data or hashes <= {digest.algorithm for digest in content.digests}
            for content in contents
        )
        if whole or sent_already or any(file.needs_bytes for file in needed) or hashes - set(SIGNING_HASHES):
            hashes = set()
        faults = [digest_needed(hash_) for hash_ in SIGNING_HASHES if hash_ in hashes]
        raise BadInput("CONTENT_NEEDED", error.message, field="contents", faults=faults) from None


def _options(
    parameters: SignatureParameters, algorithm: SignatureAlgorithm | None = None
) -> xades.SignOptions:
    asked, attached = parameters.options.xml, parameters.options.attached
    packaging = _chosen(_PACKAGINGS, asked.packaging, "xml.packaging")
    if attached and packaging not in (None, xades.Packaging.ENVELOPING):
        raise not_applicable("attached", tr("an XML signature that is not enveloping"))
    return xades.SignOptions(
        level=parameters.level,
        packaging=packaging or (xades.Packaging.ENVELOPING if attached else xades.Packaging.ENVELOPED),
        algorithm=algorithm,
        canonicalization=_chosen(_CANONICALIZATIONS, asked.canonicalization, "xml.canonicalization"),
        properties=parameters.properties,
        timestamp_each_file=asked.timestamp_each_file,
        signature_id=asked.id,
        parent=asked.parent,
        element_ids=tuple(asked.element_ids),
        escape_ids=asked.escape_ids,
        allow_parallel=asked.allow_parallel if asked.HasField("allow_parallel") else None,
        reading=_chosen(_READINGS, asked.reading, "xml.reading") or xades.Reading.JIS,
        egov=asked.egov,
    )


def _chosen(members: Mapping[int, T], value: int, field: str) -> T | None:
    if value and value not in members:
        raise unknown_value(field, value)
    return members.get(value)


def _written(signed: xades.Signed, signing: Signing) -> Written:
    return Written((signed.data,), signing.parameters.level_made, signed.warnings)
