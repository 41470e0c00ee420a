"""The tasks that make, extend and verify signatures, in any format."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from itertools import islice

from jitsuin._language import tr
from jitsuin.v1 import egov_pb2, signing_pb2, verification_pb2
from jitsuin.v1.report_pb2 import TrustOptions, VerificationReport
from jitsuin_agent.algorithms import Hash, Scheme, SignatureAlgorithm
from jitsuin_agent.cades.signing import reference_to
from jitsuin_agent.content import Content
from jitsuin_agent.documents import formats
from jitsuin_agent.documents.formats.base import Received, SignatureParameters, Signing, Written
from jitsuin_agent.documents.formats.pdf import PDF
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import findings, level_value, read_level
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.documents.messages.properties import read_properties
from jitsuin_agent.documents.messages.report import anchor_messages, report_message
from jitsuin_agent.documents.messages.values import read_chain
from jitsuin_agent.documents.worker import trust
from jitsuin_agent.documents.worker.daemon import Daemon, DaemonSigner
from jitsuin_agent.errors import AgentError, BadInput, Indeterminate, Unavailable, Unsuitable, blame
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.validator import Validator
from jitsuin_agent.xades import egov


def check_options(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    parameters = _parameters(daemon, job, job.check_options.options)
    if chain := read_chain(job.check_options.chain):
        parameters.extender.require_ready(parameters.level, chain)
        try:
            parameters.extender.require_evidence(parameters.level, chain)
        except AgentError as error:
            error.shared = True
            raise
    else:
        formats.check(parameters)
    return pb.Result()


def sign(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    task = job.sign
    signing = Signing(
        _parameters(daemon, job, task.options),
        DaemonSigner(daemon, read_chain(task.chain)),
        SignatureAlgorithm(Scheme(task.scheme), Hash(task.hash)),
        task.time.ToDatetime(UTC),
    )
    extender = signing.parameters.extender
    if task.HasField("add_to"):
        return _hand_over(
            daemon, _as_far_as_possible(lambda: _add(signing, task.add_to, documents), extender)
        )
    written = _as_far_as_possible(
        lambda: formats.named(task.options.format).sign(signing, documents),
        extender,
        enclosing=task.options.attached,
    )
    if task.embed and written.content_offset is not None:
        head, tail = written.pieces
        written = replace(written, pieces=(head, memoryview(documents[0].data), tail), content_offset=None)
    return _hand_over(daemon, written)


def extend(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    task, extender = job.extend, trust.extender(daemon, job, job.extend.trust)
    received = Received(documents[0], documents[1:], task.signature_id, task.password)
    found, level = formats.recognise(documents[0]), read_level(task.level)
    return _hand_over(daemon, _as_far_as_possible(lambda: found.extend(received, level, extender), extender))


def verify(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    report = _verify(trust.validator(daemon, job, job.verify.trust), job.verify, documents)
    return pb.Result(verified=verification_pb2.VerifyResponse(report=report))


def verify_batch(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    task, left, result = job.verify_batch, iter(documents), pb.Result()
    validator, response = trust.validator(daemon, job, task.trust), result.verified_batch
    response.anchors.extend(anchor_messages(validator.policy.anchors if task.list_anchors else ()))
    response.SetInParent()
    for item in task.items:
        try:
            report = _verify(validator, item.verifying, list(islice(left, item.document_count)))
            response.results.add(report=report)
        except AgentError as error:
            response.results.add(error=error_message(error))
    return result


def extract(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    received = Received(documents[0], (), password=job.extract.password)
    daemon.write(formats.recognise(documents[0]).extract(received, job.extract.number))
    return pb.Result()


def stamp_pdf(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    extender = trust.extender(daemon, job, TrustOptions(offline=True))
    daemon.write([PDF.stamp(documents[0], extender, job.stamp_pdf.password)])
    return pb.Result()


def describe_egov(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    application = egov.describe(bytes(documents[0].data))
    return pb.Result(egov=egov_pb2.DescribeEgovApplicationResponse(**vars(application)))


def list_contents(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    return pb.Result(
        contents=verification_pb2.ListContentsResponse(names=formats.content_names(documents[0]))
    )


def _verify(validator: Validator, task: pb.Verifying, documents: list[Content]) -> VerificationReport:
    signatures = formats.recognise(documents[0]).gather(
        Received(documents[0], documents[1:], password=task.password),
        validator.certificates,
        ask_for_contents=task.ask_for_contents,
    )
    return report_message(validator.validate(signatures))


def _parameters(daemon: Daemon, job: pb.Job, options: signing_pb2.SignOptions) -> SignatureParameters:
    level, properties = read_level(options.level), read_properties(options.properties)
    if referenced := options.properties.referenced_signature:
        with blame("properties.referenced_signature"):
            properties = replace(properties, content_reference=reference_to(referenced))
    if level is Level.EPES and not properties.policy:
        raise BadInput(
            "PROPERTY_INVALID",
            tr("Level epes needs a signature policy. Give one."),
            field="properties.policy",
        )
    extender = trust.extender(daemon, job, options.trust)
    extender.require_ready(level, ())
    # A card shows its certificate only after its PIN, so this much is checked without the certificate.
    if (level.has_references or level.has_values) and not extender.validator.policy.anchors:
        raise Indeterminate(
            "CERTIFICATE_UNTRUSTED",
            tr(
                "Level {level} needs a trust anchor. Add the CAs of the key and of the TSA to `anchors` under [trust].",
                level=level.value,
            ),
        )
    return SignatureParameters(level, properties, extender, options)


def _add(signing: Signing, addition: signing_pb2.Addition, documents: list[Content]) -> Written:
    found, asked = formats.recognise(documents[0]), signing.parameters.options.format
    if asked and formats.named(asked) is not found:
        raise BadInput("FIELD_INVALID", tr("The signature to add to is in another format."), field="format")
    if addition.signature_id and not addition.counter_sign:
        raise BadInput(
            "FIELD_INVALID", tr("Only a counter-signature is over one signer."), field="signature_id"
        )
    received = Received(documents[0], documents[1:], addition.signature_id)
    return found.add_signature(signing, received, counter_sign=addition.counter_sign)


def _as_far_as_possible(
    work: Callable[[], Written], extender: Extender, *, enclosing: bool = False
) -> Written:
    """A file that has a new time-stamp comes back with the error, unless it proved invalid or unreadable."""
    try:
        return work()
    except (Indeterminate, Unavailable, Unsuitable) as error:
        if written := formats.unfinished(extender, enclosing=enclosing):
            return replace(written, error=error)
        raise


def _hand_over(daemon: Daemon, written: Written) -> pb.Result:
    daemon.write(written.pieces)
    return pb.Result(
        written=pb.Written(
            level=level_value(written.level),
            warnings=findings(written.findings),
            content_offset=written.content_offset,
            error=error_message(written.error) if written.error else None,
        )
    )
