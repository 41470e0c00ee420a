"""The task behind `audit find`: what the audit log would hold of each signature in a file."""

from collections.abc import Iterable, Iterator

from jitsuin._language import localise
from jitsuin_agent.content import Content
from jitsuin_agent.documents import formats
from jitsuin_agent.documents.formats.base import Received
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.worker.daemon import Daemon
from jitsuin_agent.pki.validation import embedded
from jitsuin_agent.pki.validation.facts import SignatureFacts
from jitsuin_agent.pki.verdicts import CONTENT_MISMATCH, Check, Problem, Verdict


def trace(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    received = Received(documents[0], (), password=job.trace.password)
    signatures = formats.recognise(documents[0]).gather(received, (), ask_for_contents=False)
    members = (member for signature in signatures for member in embedded.family(signature))
    return pb.Result(traces=pb.Traces(traces=(found for member in members for found in _traces(member))))


def _traces(facts: SignatureFacts) -> Iterator[pb.Trace]:
    if facts.certificate and facts.algorithm and facts.signed_message:
        yield pb.Trace(
            signed_digest=str(facts.algorithm.hash.of(facts.signed_message)),
            public_key=facts.certificate.public_key.fingerprint,
            change=_change(facts.problems),
        )
    for stamp in () if facts.has_signer else facts.timestamps:
        if (token := stamp.token) and token.hash:
            mismatch = [CONTENT_MISMATCH] if stamp.imprint is Check.FAILED else []
            yield pb.Trace(
                signed_digest=f"{token.hash.value}:{token.imprint.hex()}",
                serial_number=str(token.serial),
                change=_change((*mismatch, *stamp.problems, *token.integrity().problems)),
            )


def _change(problems: Iterable[Problem]) -> str:
    return next((localise(found.message) for found in problems if found.verdict is Verdict.INVALID), "")
