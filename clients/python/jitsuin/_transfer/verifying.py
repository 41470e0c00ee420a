"""The calls that read one signed file."""

from collections.abc import Sequence

from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import BYTES, Outgoing, messages, seconds_for, stream_of
from jitsuin._transport.connection import Connection
from jitsuin.errors import Refused
from jitsuin.v1 import verification_pb2 as pb
from jitsuin.v1.report_pb2 import VerificationReport

MAX_INLINE = 256 << 10
"""Bytes of one file and its documents that travel inside a message, and not in chunks."""


def fits_inline(sent: Sequence[Outgoing]) -> bool:
    return sum(found.streamed_size for found in sent) <= MAX_INLINE


def put_inline(start: pb.VerifyStart, file: Outgoing, contents: Sequence[Outgoing]) -> None:
    start.signature.data = b"".join(file.chunks())
    for found in contents:
        start.contents.extend(found.messages)
        if found.is_streamed:
            start.contents[-1].data = b"".join(found.chunks())


def verify_once(
    connection: Connection, start: pb.VerifyStart, file: Outgoing, contents: Sequence[Outgoing]
) -> VerificationReport:
    """`start` has the options, and no documents."""
    sent, request = [file, *contents], pb.VerifyRequest(start=start)
    seconds = seconds_for(sum(found.streamed_size for found in sent))
    if fits_inline(sent):
        # A stream of one message is a unary call on the wire, and that needs no second thread.
        put_inline(request.start, file, contents)
        return connection.call(request, pb.VerifyResponse, extra_seconds=seconds, once=True).report
    request.start.signature.CopyFrom(file.messages[0])
    request.start.contents.extend(messages(contents))
    (response,) = connection.stream(
        pb.VerifyRequest, stream_of(request, sent), pb.VerifyResponse, extra_seconds=seconds
    )
    return response.report


def content_names(connection: Connection, signature: Source) -> Sequence[str]:
    """The names of the outside files that an XML signature refers to."""
    file = Outgoing(signature, BYTES)
    first = pb.ListContentsRequest(start=pb.ListContentsStart(signature=file.messages[0]))
    try:
        (response,) = connection.stream(
            pb.ListContentsRequest,
            stream_of(first, [file]),
            pb.ListContentsResponse,
            extra_seconds=seconds_for(documents.size_of(signature)),
        )
    except Refused:
        # A client that may sign and not inspect is then told which file to supply.
        return ()
    return response.names
