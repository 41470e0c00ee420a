"""VerificationService."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Unpack

from jitsuin._calls.base import Calls
from jitsuin._calls.verdict import raising
from jitsuin._disk import writing
from jitsuin._language import tr
from jitsuin._options.keywords import require_known
from jitsuin._options.trust import TrustOptions, trust_message, verifying_message
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import Contents, Outgoing, messages, stream_of, unless_unfinished
from jitsuin._transfer.signature_file import SignedDocuments
from jitsuin._transfer.verifying import verify_once
from jitsuin._transport.connection import new_request_id
from jitsuin._transport.enums import LevelName, level_value
from jitsuin.errors import Unavailable
from jitsuin.v1 import common_pb2, report_pb2
from jitsuin.v1 import verification_pb2 as pb


class VerificationCalls(Calls):
    def verify(
        self,
        signature: Source,
        content: Contents = None,
        *,
        at: datetime | None = None,
        waive_revocation: bool = False,
        password: str = "",
        accept_weak: Sequence[str] = (),
        accept_earlier_evidence: bool = False,
        **options: Unpack[TrustOptions],
    ) -> report_pb2.VerificationReport:
        """Judge a signature. One that is not valid raises nothing, so to accept a file use `verify_or_raise`.

        The format is recognised. `content` is what a detached signature signs. For the path FILE.p7s it defaults
        to FILE, and for the path of an XML signature to the files that it names inside its own folder. Only
        digests go to the agent, where they will do. `at` is the time to judge as of; one without a zone is local.
        `password` is for an encrypted PDF that needs one to open.

        `accept_weak` names weak algorithms to rely on, such as "sha1". `accept_earlier_evidence` lets revocation
        data do that was current at the time-stamp and issued before it. The report warns wherever either was used.
        """
        trust = verifying_message(options, at, waive_revocation, accept_weak, accept_earlier_evidence)
        signed = SignedDocuments(self._connection, signature, content)

        def attempt(file: Outgoing, contents: list[Outgoing]) -> report_pb2.VerificationReport:
            start = pb.VerifyStart(trust=trust, ask_for_contents=signed.can_look, password=password)
            return verify_once(self._connection, start, file, contents)

        return self._connection.repeating(lambda: signed.offer(attempt))

    verify_or_raise = raising(verify)

    def extend(
        self,
        signature: Source,
        level: LevelName,
        content: Contents = None,
        *,
        signature_id: str = "",
        reference: str = "",
        password: str = "",
        request_id: str = "",
        **options: Unpack[TrustOptions],
    ) -> bytes:
        """The signature at a higher level. Asking for "a" or "lta" again renews its archive time-stamp.

        `content` and `password` are as for `verify`. `signature_id` picks one signer, by its `id` in the report.
        `reference` is your own text for the audit log. Repeating a call with one `request_id` gets the first result.
        """
        results: list[bytes] = []
        signed = SignedDocuments(self._connection, signature, content)
        self._extend(
            signed,
            level,
            signature_id,
            reference,
            password,
            options,
            lambda chunks: results.append(b"".join(chunks)),
            request_id,
        )
        return results[-1]

    def extend_file(
        self,
        signature: Source,
        level: LevelName,
        output: Path,
        content: Contents = None,
        *,
        signature_id: str = "",
        reference: str = "",
        force: bool = False,
        password: str = "",
        request_id: str = "",
        **options: Unpack[TrustOptions],
    ) -> pb.ExtendSummary:
        """Like `extend`, but write to `output`, which with `force` may be the signature's own file.

        Memory stays flat whatever the size.
        """
        signed = SignedDocuments(self._connection, signature, content)
        signed.will_write(output, force=force, costly=True)
        return self._extend(
            signed,
            level,
            signature_id,
            reference,
            password,
            options,
            lambda chunks: writing.write(output, chunks, force=force),
            request_id,
        )

    def _extend(
        self,
        signed: SignedDocuments,
        level: LevelName,
        signature_id: str,
        reference: str,
        password: str,
        options: TrustOptions,
        keep: Callable[[Iterator[bytes]], None],
        request_id: str = "",
    ) -> pb.ExtendSummary:
        require_known(options, TrustOptions)
        trust, summary = trust_message(options), pb.ExtendSummary()
        request_id = request_id or new_request_id()

        def parts(responses: Iterable[pb.ExtendResponse]) -> Iterator[tuple[bytes, common_pb2.Error]]:
            for response in responses:
                if response.HasField("summary"):
                    summary.CopyFrom(response.summary)
                yield response.chunk, response.error
            if not summary.level:
                raise Unavailable(
                    "AGENT_LOST", tr("The agent ended the stream before the signature was complete.")
                )

        def attempt(file: Outgoing, contents: list[Outgoing]) -> pb.ExtendSummary:
            start = pb.ExtendStart(
                signature=file.messages[0],
                contents=messages(contents),
                level=level_value(level),
                trust=trust,
                signature_id=signature_id,
                reference=reference,
                password=password,
                request_id=request_id,
                keep_unfinished=True,
            )
            requests = stream_of(pb.ExtendRequest(start=start), [file, *contents])
            responses = self._connection.stream(
                pb.ExtendRequest, requests, pb.ExtendResponse, extra_seconds=signed.seconds
            )
            keep(unless_unfinished(parts(responses), contents))
            return summary

        return self._connection.repeating(lambda: signed.offer(attempt))
