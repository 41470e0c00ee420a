"""SigningService."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from jitsuin import batch, documents, files, formats, pem
from jitsuin.calls.base import (
    Calls,
    HashName,
    LevelName,
    Pin,
    SchemeName,
    enum_value,
    hash_value,
    level_value,
    pin_message,
    require_known,
    scheme_value,
)
from jitsuin.documents import Source
from jitsuin.errors import BadInput, Error, PinError
from jitsuin.formats import PdfOptions, XmlOptions
from jitsuin.outputs import SignedFile, check_outputs, write_in_groups
from jitsuin.properties import PropertyOptions, properties_message
from jitsuin.recognition import FormatName
from jitsuin.sending import (
    BYTES,
    NETWORK_SECONDS,
    SLOWEST_BYTES_PER_SECOND,
    Contents,
    Documents,
    Need,
    Outgoing,
    by_name,
    messages,
    need_from,
    rereadable,
)
from jitsuin.signed_documents import SignedDocuments
from jitsuin.trust import TrustOptions, trust_message
from jitsuin.v1 import common_pb2, report_pb2
from jitsuin.v1 import signing_pb2 as pb

_SECONDS_PER_ITEM = 5


class SignOptions(PropertyOptions, TrustOptions, XmlOptions, PdfOptions, total=False):
    """The keyword arguments of `sign`, `sign_file`, `sign_many`, `sign_files` and `add_signature`."""

    format: FormatName | None
    """CAdES by default, or that of the file that is added to."""
    level: LevelName | None
    """BES by default. "plain" is XML-DSig without XAdES."""
    attached: bool
    """Put the document inside the signature."""
    pem: bool
    """PEM instead of DER."""
    hash: HashName | None
    """SHA-256 by default."""
    scheme: SchemeName | None
    """PKCS#1 v1.5 or ECDSA by default, as the key is."""
    pin: str | Pin | None


@dataclass(frozen=True)
class Signed:
    """The outcome for the document at `index`: a `signature`, or an `error`."""

    index: int
    signature: bytes = b""
    error: Error | None = None
    warnings: Sequence[common_pb2.Finding] = ()


@dataclass(frozen=True)
class SignSummary:
    """What there is to know about a signature that was written to a file."""

    warnings: Sequence[common_pb2.Finding] = ()


Keep = Callable[[Iterator[bytes]], None]


def default_output(source: Path, **options: Unpack[SignOptions]) -> Path:
    return formats.output_for(source, options)


class SigningCalls(Calls):
    def sign(self, key: str, document: Documents, **options: Unpack[SignOptions]) -> bytes:
        """One signature: detached CAdES by default. For a PDF or enveloped XML, it is the signed document.

        An XML signature can cover several paths, or documents by name. Only digests go to the agent, where they
        will do. A warning from the agent is issued as a `UserWarning`.
        """
        results: list[bytes] = []
        _warn(self._sign_one(key, document, options, lambda chunks: results.append(b"".join(chunks))))
        return results[-1]

    def sign_file(
        self,
        key: str,
        document: Documents,
        output: Path,
        *,
        force: bool = False,
        **options: Unpack[SignOptions],
    ) -> SignSummary:
        """Like `sign`, but write to `output`. That replaces a file only with `force`, and never a document."""
        paths = [source for source in by_name(document).values() if isinstance(source, Path)]
        files.require_free(output, force=force, inputs=paths)
        return self._sign_one(key, document, options, lambda chunks: files.write(output, chunks, force=force))

    def sign_many(
        self, key: str, sources: Iterable[Source], **options: Unpack[SignOptions]
    ) -> Iterator[Signed]:
        """A signature for each document, in one streamed call. Results are not always in order.

        A fault of one document is its result's `error`. A fault of the key or the connection is raised.
        """
        listed = list(sources)
        for answer in self._sign_each(key, listed, range(len(listed)), options):
            try:
                signed = Signed(answer.index, b"".join(_pieces(answer, options)), warnings=_warnings(answer))
            except Error as error:
                signed = Signed(answer.index, error=error)
            yield signed

    def sign_files(
        self,
        key: str,
        paths: Iterable[Path] | Mapping[Path, Path],
        *,
        force: bool = False,
        **options: Unpack[SignOptions],
    ) -> Iterator[SignedFile]:
        """Like `sign_many`, but write each signature beside its file, or to the path that `paths` maps it to.

        Memory stays flat whatever the size. An existing file is replaced only with `force`.
        """
        outputs = (
            paths if isinstance(paths, Mapping) else {path: default_output(path, **options) for path in paths}
        )
        sources, wanted = list(outputs), []
        for index, problem in enumerate(check_outputs(outputs, force)):
            if problem:
                yield SignedFile(sources[index], outputs[sources[index]], problem)
            else:
                wanted.append(index)
        signed = (
            (
                SignedFile(source := sources[answer.index], outputs[source], warnings=_warnings(answer)),
                _pieces(answer, options),
            )
            for answer in self._sign_each(key, sources, wanted, options)
        )
        yield from write_in_groups(signed, force=force)

    def add_signature(
        self,
        key: str,
        signature: Source,
        content: Contents = None,
        *,
        counter_sign: bool | str = False,
        **options: Unpack[SignOptions],
    ) -> bytes:
        """`signature` with one more signer, who signs the same document. `content` is as for `verify`.

        With `counter_sign`, the key signs the signature itself. In a file with several, give that one's `id` from
        the report, such as "2" or "1.1" in CMS.
        """
        results: list[bytes] = []
        signed = SignedDocuments(self._connection, signature, content)
        _warn(self._add(key, signed, counter_sign, options, lambda chunks: results.append(b"".join(chunks))))
        return results[-1]

    def add_signature_file(
        self,
        key: str,
        signature: Source,
        output: Path,
        content: Contents = None,
        *,
        counter_sign: bool | str = False,
        force: bool = False,
        **options: Unpack[SignOptions],
    ) -> SignSummary:
        """Like `add_signature`, but write to `output`, which with `force` may be the signature's own file."""
        signed = SignedDocuments(self._connection, signature, content)
        signed.will_write(output, force=force)
        return self._add(
            key, signed, counter_sign, options, lambda chunks: files.write(output, chunks, force=force)
        )

    def _sign_one(self, key: str, document: Documents, options: SignOptions, keep: Keep) -> SignSummary:
        if isinstance(document, str) or document is None:
            documents.require_source(document)
        named = {"": document} if isinstance(document, Source) else by_name(document)
        if isinstance(document, Source) or (len(named) == 1 and options.get("format") != "xades"):
            (answer,) = self._sign_each(key, list(named.values()), [0], options)
            keep(_pieces(answer, options))
            return SignSummary(_warnings(answer))
        if options.get("format") != "xades":
            raise BadInput(
                "FIELD_INVALID", "A CAdES or PDF signature covers exactly one document.", field="documents"
            )
        return self._sign_together(_settings(key, options), named, options, keep)

    def _sign_together(
        self, settings: pb.SignOptions, named: Mapping[str, Source], options: SignOptions, keep: Keep
    ) -> SignSummary:
        names, sources, shape = (
            list(named),
            [rereadable(found) for found in named.values()],
            formats.shape(options),
        )
        inside = {"enveloped": 1, "detached": 0}.get(shape, len(sources))
        formats.require_fitting(sources[:inside], shape)
        seconds = NETWORK_SECONDS + 2 * sum(map(documents.size_of, sources)) / SLOWEST_BYTES_PER_SECOND

        def attempt(need: Need) -> pb.SignResult:
            sent = [
                Outgoing(found, BYTES if n < inside else need, names[n]) for n, found in enumerate(sources)
            ]
            return self._run(settings, pb.SignItem(documents=messages(sent)), sent, seconds, keep)

        def offer() -> pb.SignResult:
            first = _outside_need(options)
            try:
                return attempt(first)
            except BadInput as error:
                if not first or need_from(error) is None:
                    raise
            return attempt(BYTES)

        last = self._connection.repeating(offer, lambda: not settings.HasField("pin"))
        return SignSummary(tuple(last.warnings))

    def _add(
        self, key: str, signed: SignedDocuments, counter_sign: bool | str, options: SignOptions, keep: Keep
    ) -> SignSummary:
        options = options | {"format": options.get("format") or signed.format}
        settings = _settings(key, options)
        if options.get("pem"):
            raise BadInput("FIELD_INVALID", "A file that is added to stays PEM or DER as it is.", field="pem")

        def attempt(file: Outgoing, contents: list[Outgoing]) -> pb.SignResult:
            target = counter_sign if isinstance(counter_sign, str) else ""
            addition = pb.Addition(
                signature=file.messages[0], counter_sign=bool(counter_sign), signature_id=target
            )
            item = pb.SignItem(documents=messages(contents), add_to=addition)
            return self._run(settings, item, [file, *contents], signed.seconds, keep)

        last = self._connection.repeating(
            lambda: signed.offer(attempt, _outside_need(options)), lambda: not settings.HasField("pin")
        )
        return SignSummary(tuple(last.warnings))

    def _run(
        self, settings: pb.SignOptions, item: pb.SignItem, sent: list[Outgoing], seconds: float, keep: Keep
    ) -> pb.SignResult:
        """Hand one item's signature to `keep`, and give its last part, which has the warnings."""
        last = pb.SignResult()

        def chunks() -> Iterator[bytes]:
            for part in batch.run_one(self._connection, settings, item, sent, seconds):
                last.CopyFrom(part)
                yield part.signature

        keep(chunks())
        return last

    def _sign_each(
        self, key: str, sources: Sequence[Source], indexes: Sequence[int], options: SignOptions
    ) -> Iterator[batch.Answer]:
        settings = _settings(key, options)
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
            formats.require_fitting([source], shape)
            return Outgoing(
                source, need, source.name if shape == "detached" and isinstance(source, Path) else ""
            )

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
        request = pb.SignRequest(options=settings, item=pb.SignItem(documents=document.messages))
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


def _settings(key: str, options: SignOptions) -> pb.SignOptions:
    require_known(options, SignOptions)
    chosen = enum_value(report_pb2.SignatureFormat, "SIGNATURE_FORMAT_", options.get("format"), "format")
    formats.require_applicable(options)
    return pb.SignOptions(
        key=key,
        pin=pin_message(options.get("pin")),
        hash=hash_value(options.get("hash") or "sha256"),
        scheme=scheme_value(options.get("scheme")),
        attached=options.get("attached", False),
        format=chosen,
        level=level_value(options.get("level")),
        properties=properties_message(options),
        trust=trust_message(options),
        xml=formats.xml_message(options),
        pdf=formats.pdf_message(options),
    )


def _outside_need(options: SignOptions) -> Need:
    """For a document that stays outside. Archive time-stamps are over its bytes, but for CAdES-LTA's."""
    whole = ("a", "lta") if options.get("format") == "xades" else ("a",)
    return BYTES if options.get("level") in whole else (options.get("hash") or "sha256",)


def _warnings(answer: batch.Answer) -> Sequence[common_pb2.Finding]:
    return () if isinstance(answer.outcome, Error) else tuple(answer.outcome.warnings)


def _warn(summary: SignSummary) -> None:
    for finding in summary.warnings:
        warnings.warn(f"{finding.message} [{finding.reason}]", stacklevel=3)


def _can_be_read_again(source: Source) -> bool:
    return isinstance(source, bytes) or source.is_file()


def _pieces(answer: batch.Answer, options: SignOptions) -> Iterator[bytes]:
    outcome, document = answer.outcome, answer.document
    if isinstance(outcome, Error):
        raise outcome
    pieces: Iterable[bytes] = [outcome.signature]
    if document and outcome.HasField("content_offset"):
        pieces = documents.splice(outcome.signature, outcome.content_offset, document.source, document.digest)
    yield from pem.encode_pieces(pieces, "CMS") if options.get("pem") else pieces
