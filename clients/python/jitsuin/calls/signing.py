"""SigningService."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Unpack

from jitsuin import batch, documents, files, pem
from jitsuin.calls.base import (
    Calls,
    HashName,
    Pin,
    SchemeName,
    enum_value,
    hash_value,
    pin_message,
    scheme_value,
)
from jitsuin.documents import Source
from jitsuin.errors import BadInput, Error, PinError
from jitsuin.properties import PropertyOptions, properties_message
from jitsuin.sending import (
    BYTES,
    NETWORK_SECONDS,
    SLOWEST_BYTES_PER_SECOND,
    Contents,
    Need,
    Outgoing,
    SignedDocuments,
    messages,
    need_from,
)
from jitsuin.trust import LevelName, TrustOptions, level_value, require_known, trust_message
from jitsuin.v1 import report_pb2
from jitsuin.v1 import signing_pb2 as pb

MAX_ATTACHED = 2_000_000_000
_SECONDS_PER_ITEM = 5


class SignOptions(PropertyOptions, TrustOptions, total=False):
    """The keyword arguments of `sign`, `sign_many`, `sign_files` and `add_signature`."""

    format: Literal["cades"] | None
    level: LevelName | None
    """BES by default."""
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


@dataclass(frozen=True)
class SignedFile:
    """The outcome for one file. `output` was written unless there is an `error`."""

    source: Path
    output: Path
    error: Error | None = None


def default_output(source: Path, **options: Unpack[SignOptions]) -> Path:
    return Path(f"{source}{'.p7m' if options.get('attached') else '.p7s'}")


class SigningCalls(Calls):
    def sign(self, key: str, document: Source, **options: Unpack[SignOptions]) -> bytes:
        """A CAdES signature, detached by default. Only the document's digest goes to the agent, but for level A."""
        ((_, pieces),) = self._sign_each(key, [document], [0], options)
        return b"".join(pieces)

    def sign_many(
        self, key: str, sources: Iterable[Source], **options: Unpack[SignOptions]
    ) -> Iterator[Signed]:
        """Sign many documents in one streamed call. Results come as they are ready, not always in order.

        A fault of one document is its result's `error`. A fault of the key or the connection is raised.
        """
        listed = list(sources)
        for index, pieces in self._sign_each(key, listed, range(len(listed)), options):
            try:
                signed = Signed(index, b"".join(pieces))
            except Error as error:
                signed = Signed(index, error=error)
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
        for index, problem in enumerate(_check_outputs(outputs, force)):
            if problem:
                yield SignedFile(sources[index], outputs[sources[index]], problem)
            else:
                wanted.append(index)
        for index, pieces in self._sign_each(key, sources, wanted, options):
            source, failure = sources[index], None
            try:
                files.write(outputs[source], pieces, force=force)
            except Error as error:
                failure = error
            yield SignedFile(source, outputs[source], failure)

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
        the report, such as "2" or "1.1".
        """
        results: list[bytes] = []
        signed = SignedDocuments(signature, content)
        self._add(key, signed, counter_sign, options, lambda chunks: results.append(b"".join(chunks)))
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
    ) -> None:
        """Like `add_signature`, but write to `output`, which with `force` may be the signature's own file."""
        signed = SignedDocuments(signature, content)
        files.require_free(output, force=force, inputs=signed.paths)
        self._add(key, signed, counter_sign, options, lambda chunks: files.write(output, chunks, force=force))

    def _add(
        self,
        key: str,
        signed: SignedDocuments,
        counter_sign: bool | str,
        options: SignOptions,
        keep: Callable[[Iterator[bytes]], None],
    ) -> None:
        settings = _settings(key, options)
        if options.get("pem"):
            raise BadInput("FIELD_INVALID", "A file that is added to stays PEM or DER as it is.", field="pem")

        def attempt(file: Outgoing, contents: list[Outgoing]) -> pb.SignOptions:
            target = counter_sign if isinstance(counter_sign, str) else ""
            addition = pb.Addition(
                signature=file.messages[0], counter_sign=bool(counter_sign), signature_id=target
            )
            item = pb.SignItem(documents=messages(contents), add_to=addition)
            keep(batch.run_one(self._connection, settings, item, [file, *contents], signed.seconds))
            return settings

        self._connection.repeating(
            lambda: signed.offer(attempt, _first_need(options)), lambda: not settings.HasField("pin")
        )

    def _sign_each(
        self, key: str, sources: Sequence[Source], indexes: Sequence[int], options: SignOptions
    ) -> Iterator[tuple[int, Iterator[bytes]]]:
        """Each signature as pieces, the reading of which raises the item's error if it has one."""
        settings = _settings(key, options)
        for source in sources:
            documents.require_source(source)
        need, wanting, pin_failed = _first_need(options), [], False
        # The agent may want more than was sent: its time-stamp authority may use another hash.
        for answer in self._answers(settings, sources, indexes, need):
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
                yield answer.index, _pieces(answer, options)
        again = [answer.index for answer in wanting]
        for answer in wanting if pin_failed or not wanting else self._answers(settings, sources, again, need):
            yield answer.index, _pieces(answer, options)

    def _answers(
        self, settings: pb.SignOptions, sources: Sequence[Source], indexes: Sequence[int], need: Need
    ) -> Iterator[batch.Answer]:
        def prepare(index: int) -> Outgoing:
            if settings.attached and documents.size_of(sources[index]) > MAX_ATTACHED:
                raise BadInput(
                    "TOO_LARGE",
                    f"An attached signature holds up to {MAX_ATTACHED:,} bytes. Sign larger files detached.",
                )
            return Outgoing(sources[index], need)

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
    return pb.SignOptions(
        key=key,
        pin=pin_message(options.get("pin")),
        hash=hash_value(options.get("hash") or "sha256"),
        scheme=scheme_value(options.get("scheme")),
        attached=options.get("attached", False),
        format=enum_value(report_pb2.SignatureFormat, "SIGNATURE_FORMAT_", options.get("format"), "format"),
        level=level_value(options.get("level")),
        properties=properties_message(options),
        trust=trust_message(options),
    )


def _first_need(options: SignOptions) -> Need:
    """The archive time-stamp of level A is over the document itself."""
    return BYTES if options.get("level") == "a" else (options.get("hash") or "sha256",)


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


def _check_outputs(outputs: Mapping[Path, Path], force: bool) -> Iterator[Error | None]:
    """Why each output cannot be written. Even `force` never replaces a file that is being signed."""
    taken = set(map(files.identity, outputs))
    for output in outputs.values():
        try:
            if (identity := files.identity(output)) in taken:
                raise BadInput("FILE_UNWRITABLE", f"{output} is also an input, or another file's output.")
            taken.add(identity)
            files.require_free(output, force=force)
        except Error as error:
            yield error
        else:
            yield None
