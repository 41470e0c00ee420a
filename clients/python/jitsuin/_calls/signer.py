"""Getting signatures from the agent: which call to make, and how much of each document to send."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jitsuin._disk import pem, reading
from jitsuin._language import tr
from jitsuin._options import formats
from jitsuin._options.signing import SignOptions, options_message
from jitsuin._transfer import batch, documents
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import (
    BYTES,
    NETWORK_SECONDS,
    SLOWEST_BYTES_PER_SECOND,
    Documents,
    Need,
    Outgoing,
    by_name,
    messages,
    need_from,
    rereadable,
    seconds_for,
    unless_unfinished,
)
from jitsuin._transfer.signature_file import SignedDocuments
from jitsuin._transfer.size_limits import require_fitting
from jitsuin._transport.connection import Connection
from jitsuin.errors import BadInput, Error, PinError
from jitsuin.v1 import common_pb2
from jitsuin.v1 import signing_pb2 as pb

_SECONDS_PER_ITEM = 5


@dataclass(frozen=True)
class SignSummary:
    """What there is to know about a signature that was written to a file."""

    warnings: Sequence[common_pb2.Finding] = ()


Keep = Callable[[Iterator[bytes]], None]


class Signer:
    """One key, over one connection. `references` has one for each source of a batch, or none."""

    def __init__(self, connection: Connection, key: str, references: Sequence[str] = ()) -> None:
        self._references = references
        self._connection = connection
        self._key = key

    def one(self, document: Documents, options: SignOptions, keep: Keep) -> SignSummary:
        if isinstance(document, str) or document is None:
            documents.require_source(document)
        named = {"": document} if isinstance(document, Source) else by_name(document)
        if isinstance(document, Source) or (len(named) == 1 and options.get("format") != "xades"):
            (answer,) = self.each(list(named.values()), [0], options)
            keep(pieces_of(answer, options))
            return SignSummary(warnings_of(answer))
        if options.get("format") != "xades":
            raise BadInput(
                "FIELD_INVALID",
                tr("A CAdES or PDF signature covers exactly one document."),
                field="documents",
            )
        return self._together(self._settings(options), named, options, keep)

    def _settings(self, options: SignOptions) -> pb.SignOptions:
        settings = options_message(self._key, options)
        if options.get("certify"):
            self._connection.require_newer_agent()
        return settings

    def _together(
        self, settings: pb.SignOptions, named: Mapping[str, Source], options: SignOptions, keep: Keep
    ) -> SignSummary:
        names, sources, shape = (
            list(named),
            [rereadable(found) for found in named.values()],
            formats.shape(options),
        )
        inside = {"enveloped": 1, "detached": 0}.get(shape, len(sources))
        require_fitting(sources[:inside], shape)
        seconds = seconds_for(sum(map(documents.size_of, sources)))

        def attempt(need: Need) -> pb.SignResult:
            sent = [
                Outgoing(found, BYTES if n < inside else need, names[n]) for n, found in enumerate(sources)
            ]
            return self._run(settings, pb.SignItem(documents=messages(sent)), sent, inside, seconds, keep)

        def offer() -> pb.SignResult:
            first = _outside_need(options)
            try:
                return attempt(first)
            except BadInput as error:
                if not first or need_from(error) is None:
                    raise
            return attempt(BYTES)

        last = self._connection.repeating(offer, lambda: not settings.HasField("pin"))
        empty = [given for given, read in zip(named.values(), sources, strict=True) if read == b""]
        return SignSummary((*last.warnings, *(found for given in empty for found in _emptiness(given))))

    def add(
        self, signed: SignedDocuments, counter_sign: bool | str, options: SignOptions, keep: Keep
    ) -> SignSummary:
        options = options | {"format": options.get("format") or signed.format}
        settings = self._settings(options)
        if options.get("pem"):
            raise BadInput(
                "FIELD_INVALID", tr("A file that is added to stays PEM or DER as it is."), field="pem"
            )

        def attempt(file: Outgoing, contents: list[Outgoing]) -> pb.SignResult:
            target = counter_sign if isinstance(counter_sign, str) else ""
            addition = pb.Addition(
                signature=file.messages[0], counter_sign=bool(counter_sign), signature_id=target
            )
            item = pb.SignItem(documents=messages(contents), add_to=addition)
            return self._run(settings, item, [file, *contents], 1, signed.seconds, keep)

        last = self._connection.repeating(
            lambda: signed.offer(attempt, _outside_need(options)), lambda: not settings.HasField("pin")
        )
        return SignSummary(tuple(last.warnings))

    def _run(
        self,
        settings: pb.SignOptions,
        item: pb.SignItem,
        sent: list[Outgoing],
        inside: int,
        seconds: float,
        keep: Keep,
    ) -> pb.SignResult:
        """Hand one item's signature to `keep`, and give its last part, which has the warnings.

        The signature's file holds the first `inside` of the documents.
        """
        last = pb.SignResult()

        def parts() -> Iterator[tuple[bytes, common_pb2.Error]]:
            for part in batch.run_one(self._connection, settings, item, sent, seconds):
                last.CopyFrom(part)
                yield part.signature, part.error

        keep(unless_unfinished(parts(), sent[inside:]))
        return last

    def each(
        self, sources: Sequence[Source], indexes: Sequence[int], options: SignOptions
    ) -> Iterator[batch.Answer]:
        settings = self._settings(options)
        for source in sources:
            documents.require_source(source)
        shape = formats.shape(options)
        need = BYTES if shape in ("pdf", "enveloped", "enveloping") else _outside_need(options)
        wanting, pin_failed = [], False
        # The agent may want more than was sent: its time-stamp authority may use another hash.
        for answer in self._answers(settings, sources, indexes, need, shape):
            error = answer.outcome if isinstance(answer.outcome, Error) else None
            pin_failed |= isinstance(error, PinError)
            if (
                error
                and (wanted := need_from(error)) is not None
                and _can_be_read_again(sources[answer.index])
            ):
                need = wanted
                wanting.append(answer)
            else:
                yield answer
        again = [answer.index for answer in wanting]
        yield from (
            wanting if pin_failed or not wanting else self._answers(settings, sources, again, need, shape)
        )

    def _answers(
        self,
        settings: pb.SignOptions,
        sources: Sequence[Source],
        indexes: Sequence[int],
        need: Need,
        shape: str,
    ) -> Iterator[batch.Answer]:
        def prepare(index: int) -> Outgoing:
            source = sources[index]
            require_fitting([source], shape)
            if shape == "attached" and not _can_be_read_again(source):
                source = rereadable(source)
            name = source.name if shape == "detached" and isinstance(source, Path) else ""
            document = Outgoing(source, need, name)
            if self._references:
                document.reference = self._references[index]
            if document.is_empty:
                document.warnings += _emptiness(sources[index])
            return document

        waits = NETWORK_SECONDS if settings.level or settings.properties.content_timestamp else 0
        if len(indexes) != 1 or not need:
            size = sum(documents.size_of(sources[index]) for index in indexes)
            seconds = waits + _SECONDS_PER_ITEM * len(indexes) + size / SLOWEST_BYTES_PER_SECOND
            yield from batch.run(self._connection, settings, indexes, prepare, seconds)
            return
        # Hashing comes first here, so that no stream sits idle while a huge file is read.
        try:
            document = prepare(indexes[0])
        except Error as error:
            yield batch.Answer(indexes[0], error)
            return
        item = pb.SignItem(documents=document.messages, reference=document.reference, number=indexes[0])
        request = pb.SignRequest(options=settings, item=item)
        try:
            response = self._connection.call(
                request, pb.SignResponse, extra_seconds=waits, once=settings.HasField("pin")
            )
        except BadInput as error:
            if need_from(error) is None:
                raise
            yield batch.Answer(indexes[0], error)
        else:
            yield batch.Answer(indexes[0], response, document)


def _outside_need(options: SignOptions) -> Need:
    """What to send of a detached document. An archive time-stamp needs its bytes, except at level LTA in CAdES."""
    whole = ("a", "lta") if options.get("format") == "xades" else ("a",)
    return BYTES if options.get("level") in whole else (options.get("hash") or "sha256",)


def warnings_of(answer: batch.Answer) -> Sequence[common_pb2.Finding]:
    if isinstance(answer.outcome, Error):
        return ()
    return (*answer.outcome.warnings, *(answer.document.warnings if answer.document else ()))


def _emptiness(source: Source) -> list[common_pb2.Finding]:
    """The warning for an empty document. From a pipe, that mostly means that the program before it failed."""
    if isinstance(source, bytes) or not reading.is_pipe(source):
        return []
    message = tr("{source} gave no bytes, so an empty document was signed.", source=reading.show(source))
    return [common_pb2.Finding(reason="INPUT_EMPTY", message=message)]


def _can_be_read_again(source: Source) -> bool:
    return isinstance(source, bytes) or source.is_file()


def pieces_of(answer: batch.Answer, options: SignOptions) -> Iterator[bytes]:
    outcome, document = answer.outcome, answer.document
    if isinstance(outcome, Error):
        raise outcome
    pieces: Iterable[bytes] = [outcome.signature]
    if document and outcome.HasField("content_offset"):
        pieces = documents.splice(outcome.signature, outcome.content_offset, document.source, document.digest)
    if options.get("pem"):
        pieces = pem.encode_pieces(pieces, "CMS")
    if outcome.HasField("error"):
        outside = [document] if document and formats.shape(options) in ("cms", "detached") else []
        pieces = unless_unfinished(((piece, outcome.error) for piece in pieces), outside)
    yield from pieces
