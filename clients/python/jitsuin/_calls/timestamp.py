"""TimestampService."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

from jitsuin._calls.base import Calls
from jitsuin._disk import recognition, writing
from jitsuin._disk.batch_writing import SignedFile, check_outputs
from jitsuin._disk.output_names import output_for
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import BYTES, Need, Outgoing, need_from, rereadable, seconds_for, stream_of
from jitsuin._transfer.size_limits import require_fitting
from jitsuin._transport.connection import new_request_id
from jitsuin.errors import BadInput, Error
from jitsuin.v1 import timestamp_pb2 as pb

_STAMP_ROOM = 64 << 10
_OF_ALL_FILES = ("AGENT_UNREACHABLE", "AGENT_TOO_OLD", "RIGHT_MISSING", "TIMESTAMP_NOT_CONFIGURED")


def default_output(source: Path, *, detached: bool = False) -> Path:
    return output_for(source, "stamped" if not detached and source.is_file() and _is_pdf(source) else "tsr")


class TimestampCalls(Calls):
    def timestamp(
        self,
        document: Source,
        *,
        detached: bool = False,
        reference: str = "",
        password: str = "",
        request_id: str = "",
    ) -> bytes:
        """Buy a time-stamp, which takes no key. For a PDF, the result is the PDF with a document time-stamp.

        For any other document, and for a PDF with `detached`, it is a TimeStampResp (RFC 3161), and only the digest
        goes to the agent. `reference` is your own text for the audit log, and `password` opens an encrypted PDF.
        Repeating a call with one `request_id` gets the first result.
        """
        results: list[bytes] = []
        source = rereadable(document)
        start = pb.TimestampStart(
            into_pdf=not detached and _is_pdf(source),
            reference=reference,
            password=password,
            request_id=request_id,
        )
        self._timestamp(source, start, lambda chunks: results.append(b"".join(chunks)))
        return results[-1]

    def timestamp_files(
        self,
        paths: Iterable[Path] | Mapping[Path, Path],
        *,
        detached: bool = False,
        force: bool = False,
        reference: str = "",
        password: str = "",
        request_id: str = "",
    ) -> Iterator[SignedFile]:
        """Like `timestamp`, but write a.stamped.pdf or FILE.tsr beside each file, or to the path that it maps to.

        A path that ends in .tsr gets a TimeStampResp even for a PDF. An existing file is replaced only with `force`,
        and no stamp is bought for one that cannot be written. A fault of one file is its result's `error`.
        """
        outputs = (
            paths
            if isinstance(paths, Mapping)
            else {path: default_output(path, detached=detached) for path in paths}
        )
        shared: Error | None = None
        checked = zip(outputs.items(), check_outputs(outputs, force), strict=True)
        for number, ((path, output), problem) in enumerate(checked):
            if problem or shared:
                yield SignedFile(path, output, problem or shared)
                continue
            try:
                source = rereadable(path)
                into_pdf = not detached and output.suffix.lower() != ".tsr" and _is_pdf(source)
                room = _STAMP_ROOM + into_pdf * documents.size_of(source)
                start = pb.TimestampStart(
                    into_pdf=into_pdf,
                    reference=reference,
                    password=password,
                    request_id=request_id,
                    number=number,
                )
                self._timestamp(source, start, partial(writing.write, output, force=force, room=room))
            except Error as error:
                if error.reason in _OF_ALL_FILES:
                    raise
                shared = error if error.shared else None
                yield SignedFile(path, output, error)
            else:
                yield SignedFile(path, output)

    def _timestamp(
        self, source: Source, start: pb.TimestampStart, keep: Callable[[Iterator[bytes]], None]
    ) -> None:
        start.request_id = start.request_id or new_request_id()

        def attempt(need: Need) -> None:
            sent, first = Outgoing(source, need), pb.TimestampRequest(start=start)
            first.start.document.CopyFrom(sent.messages[0])
            responses = self._connection.stream(
                pb.TimestampRequest,
                stream_of(first, [sent]),
                pb.TimestampResponse,
                extra_seconds=seconds_for(sent.streamed_size),
            )
            keep(response.chunk for response in responses)

        if start.into_pdf:
            require_fitting([source], "pdf")
        try:
            self._connection.repeating(partial(attempt, BYTES if start.into_pdf else ("sha256",)))
        except BadInput as error:
            if not (wanted := need_from(error)):
                raise
            self._connection.repeating(partial(attempt, wanted))


def _is_pdf(source: Source) -> bool:
    """Bytes before the header count only in a file that is named as a PDF, since a tar or a mail may hold one."""
    try:
        head = next(documents.chunks(source, recognition.HEAD_SIZE), b"")[: recognition.HEAD_SIZE]
    except BadInput:
        return False
    is_named = isinstance(source, Path) and source.suffix.lower() == ".pdf"
    return recognition.format_of(head) == "pdf" if is_named else head.startswith(b"%PDF-")
