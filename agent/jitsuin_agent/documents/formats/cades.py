"""CAdES and plain CMS."""

from collections.abc import Sequence

from jitsuin._language import tr
from jitsuin_agent.cades import facts, token_file
from jitsuin_agent.cades.container import SignatureFile
from jitsuin_agent.cades.extending import extend
from jitsuin_agent.cades.options import Extended, Job
from jitsuin_agent.cades.signing import add_counter_signer, add_signer, check, create
from jitsuin_agent.cades.template import document_to_sign
from jitsuin_agent.content import Content
from jitsuin_agent.documents.formats.base import Received, SignatureParameters, Signing, Written, choose
from jitsuin_agent.errors import BadInput, Unsuitable, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts


class Cades:
    def check(self, parameters: SignatureParameters) -> None:
        check(parameters.level, parameters.properties, parameters.extender)

    def sign(self, signing: Signing, contents: Sequence[Content]) -> Written:
        attached = signing.parameters.options.attached
        made = create(_job(signing), document_to_sign(contents, attached=attached), attached=attached)
        return written(made, enclosing=attached)

    def add_signature(self, signing: Signing, received: Received, *, counter_sign: bool) -> Written:
        if signing.parameters.options.attached:
            raise BadInput(
                "FIELD_INVALID",
                tr("A file that is added to stays attached or detached as it is."),
                field="attached",
            )
        file = _open(received)
        if counter_sign:
            return written(add_counter_signer(_job(signing), file, received.signature_id))
        return written(add_signer(_job(signing), file))

    def gather(
        self, received: Received, certificates: Sequence[Certificate], *, ask_for_contents: bool
    ) -> Sequence[SignatureFacts]:
        file = _read(received, ask_for_contents=ask_for_contents)
        if file.token:
            document = next(iter(received.contents), Content() if ask_for_contents else None)
            return [token_file.gather(file.token, document)]
        return facts.gather(file, certificates)

    def extend(self, received: Received, level: Level, extender: Extender) -> Written:
        file = _open(received)
        only = file.find(received.signature_id) if received.signature_id else None
        return written(extend(file, level, extender, only))

    def extract(self, received: Received, number: int) -> Sequence[bytes | memoryview]:
        file = _read(received, ask_for_contents=False)
        return choose([file.content.document()] if file.content.at_hand and not file.token else [], number)


CADES = Cades()


def _open(received: Received) -> SignatureFile:
    """Open a signature's file in order to add to it."""
    file = _read(received, ask_for_contents=True)
    if file.token:
        raise Unsuitable(
            "TIMESTAMP_NOT_EXTENSIBLE",
            tr("The file is a bare time-stamp, which can be neither renewed nor added to."),
            field="signature",
        )
    return file


def _read(received: Received, *, ask_for_contents: bool) -> SignatureFile:
    if len(received.contents) > 1:
        raise BadInput("FIELD_INVALID", tr("A CMS signature covers exactly one document."), field="contents")
    with blame("signature"):
        file = SignatureFile.read(received.signature.data, next(iter(received.contents), None))
    if ask_for_contents and not file.content.at_hand:
        # With an empty `Content`, the work fails with a CONTENT_NEEDED that says exactly what to send.
        return SignatureFile.read(received.signature.data, Content())
    return file


def _job(signing: Signing) -> Job:
    parameters = signing.parameters
    return Job(
        signing.signer,
        signing.algorithm,
        parameters.extender,
        signing.now,
        parameters.level,
        parameters.properties,
    )


def written(extended: Extended, *, enclosing: bool = False) -> Written:
    """With `enclosing`, it is a new attached signature, whose document goes between the pieces."""
    if enclosing:
        envelope = extended.file.envelope()
        return Written((envelope.head, envelope.tail), extended.level, extended.findings, len(envelope.head))
    return Written(extended.file.write(), extended.level, extended.findings)
