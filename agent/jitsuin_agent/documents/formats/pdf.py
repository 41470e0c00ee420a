"""Signed PDFs."""

from collections.abc import Sequence
from dataclasses import replace

from jitsuin._language import tr
from jitsuin.v1 import formats_pb2 as pb
from jitsuin_agent import pdf
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.content import Content
from jitsuin_agent.documents.formats.base import (
    Received,
    SignatureParameters,
    Signing,
    Written,
    choose,
    not_applicable,
)
from jitsuin_agent.errors import BadInput, InvalidSignature
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.pki.verdicts import Verdict


class Pdf:
    def check(self, parameters: SignatureParameters) -> None:
        if parameters.options.attached:
            raise not_applicable("attached", tr("a PDF, which holds its signatures"))
        pdf.check(_options(parameters), parameters.extender)

    def sign(self, signing: Signing, contents: Sequence[Content]) -> Written:
        if len(contents) != 1:
            raise BadInput(
                "FIELD_INVALID", tr("A PDF signature covers exactly one document."), field="documents"
            )
        data, parameters = _bytes(contents[0]), signing.parameters
        options = _options(parameters, signing.algorithm)
        signed = pdf.sign(data, signing.signer, options, signing.now, parameters.extender)
        return Written((signed.data,), parameters.level_made, signed.findings)

    def add_signature(self, signing: Signing, received: Received, *, counter_sign: bool) -> Written:
        if counter_sign:
            raise not_applicable("counter_sign", tr("a PDF, where each signature covers those before it"))
        received = replace(received, password=signing.parameters.options.pdf.password)
        for signature in self.gather(
            received, signing.parameters.extender.certificates, ask_for_contents=False
        ):
            for problem in signature.problems:
                if problem.verdict is Verdict.INVALID:
                    raise InvalidSignature(
                        problem.reason,
                        tr("The existing signature is invalid. {cause}", cause=problem.message),
                    )
        return self.sign(signing, [received.signature])

    def gather(
        self, received: Received, certificates: Sequence[Certificate], *, ask_for_contents: bool
    ) -> Sequence[SignatureFacts]:
        signatures = pdf.gather(_alone(received), certificates, received.password)
        if not signatures:
            raise BadInput(
                "NOT_A_SIGNATURE",
                tr("The PDF holds no signature. If it was signed detached, name its .p7s file."),
                field="signature",
            )
        return signatures

    def extend(self, received: Received, level: Level, extender: Extender) -> Written:
        if received.signature_id:
            raise not_applicable("signature_id", tr("a PDF, whose signatures are extended together"))
        extended = pdf.extend(_alone(received), level, extender, received.password)
        return Written((extended,), pdf.gather(extended, extender.certificates, received.password)[0].level)

    def extract(self, received: Received, number: int) -> Sequence[bytes | memoryview]:
        revisions = pdf.signed_revisions(_alone(received), received.password)
        return [choose(revisions, number or len(revisions))]

    def stamp(self, document: Content, extender: Extender, password: str) -> bytes:
        return pdf.stamp(_bytes(document), extender, password)


PDF = Pdf()


def _alone(received: Received) -> bytes:
    if received.contents:
        raise not_applicable("content", tr("a signed PDF, which holds what it signs"))
    return _bytes(received.signature)


def _bytes(document: Content) -> bytes:
    pdf.check_size(len(document.data))
    return bytes(document.data)


def _options(parameters: SignatureParameters, algorithm: SignatureAlgorithm | None = None) -> pdf.SignOptions:
    asked = parameters.options.pdf
    return pdf.SignOptions(
        level=parameters.level,
        pades=asked.pades if asked.HasField("pades") else None,
        algorithm=algorithm,
        name=asked.signer_name,
        reason=asked.reason,
        location=asked.location,
        contact=asked.contact,
        field_name=asked.field_name,
        seal=_seal(asked.seal) if asked.HasField("seal") else None,
        properties=parameters.properties,
        certify=_certification(asked.certify),
        password=asked.password,
    )


def _certification(asked: int) -> pdf.Certification | None:
    if asked not in pb.PdfCertification.values():
        raise BadInput(
            "FIELD_INVALID", tr("This agent does not know that kind of certification."), field="certify"
        )
    return pdf.Certification(asked) if asked else None


def _seal(asked: pb.PdfSeal) -> pdf.Seal:
    usual = pdf.Seal(asked.image)
    return pdf.Seal(
        asked.image,
        page=asked.page if asked.HasField("page") else usual.page,
        left=asked.left if asked.HasField("left") else usual.left,
        top=asked.top if asked.HasField("top") else usual.top,
        width=asked.width if asked.HasField("width") else usual.width,
    )
