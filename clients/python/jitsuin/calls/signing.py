"""SigningService."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict, Unpack

from jitsuin import batch, documents, files, pem
from jitsuin.calls.base import Calls, HashName, Pin, SchemeName, hash_value, pin_message, scheme_value
from jitsuin.documents import Source
from jitsuin.errors import BadInput, Error
from jitsuin.v1 import signing_pb2 as pb

MAX_ATTACHED = 2_000_000_000
_SECONDS_PER_ITEM = 5
_SLOWEST_BYTES_PER_SECOND = 1 << 20


class SignOptions(TypedDict, total=False):
    """The keyword arguments of `sign`, `sign_many` and `sign_files`."""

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
        """A CAdES signature, detached by default. Only the document's digest goes to the agent."""
        documents.require_source(document)
        settings, item = _settings(key, options), _item(document, options)
        return b"".join(_pieces(self._sign_one(settings, item), document, item, options))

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

    def _sign_one(self, settings: pb.SignOptions, item: pb.SignItem) -> pb.SignResponse:
        request = pb.SignRequest(options=settings, item=item)
        return self._connection.call(request, pb.SignResponse, once=settings.HasField("pin"))

    def _sign_each(
        self, key: str, sources: Sequence[Source], indexes: Sequence[int], options: SignOptions
    ) -> Iterator[tuple[int, Iterator[bytes]]]:
        """Each signature as pieces, the reading of which raises the item's error if it has one."""
        settings = _settings(key, options)
        for source in sources:
            documents.require_source(source)
        if len(indexes) == 1:
            # Hashing comes first here, so that no stream sits idle while a huge file is read.
            source = sources[indexes[0]]
            try:
                item = _item(source, options)
            except Error as error:
                yield indexes[0], _pieces(error, source, None, options)
            else:
                yield indexes[0], _pieces(self._sign_one(settings, item), source, item, options)
            return
        size = sum(documents.size_of(sources[index]) for index in indexes)
        seconds = _SECONDS_PER_ITEM * len(indexes) + size / _SLOWEST_BYTES_PER_SECOND
        for answer in batch.run(
            self._connection, settings, indexes, lambda at: _item(sources[at], options), seconds
        ):
            yield answer.index, _pieces(answer.outcome, sources[answer.index], answer.item, options)


def _settings(key: str, options: SignOptions) -> pb.SignOptions:
    if unknown := options.keys() - SignOptions.__annotations__.keys():
        raise TypeError(f"Unexpected keyword argument {min(unknown)!r}")
    return pb.SignOptions(
        key=key,
        pin=pin_message(options.get("pin")),
        hash=hash_value(options.get("hash")),
        scheme=scheme_value(options.get("scheme")),
        attached=options.get("attached", False),
    )


def _item(source: Source, options: SignOptions) -> pb.SignItem:
    if options.get("attached") and documents.size_of(source) > MAX_ATTACHED:
        raise BadInput(
            "TOO_LARGE",
            f"An attached signature holds up to {MAX_ATTACHED:,} bytes. Sign larger files detached.",
        )
    return pb.SignItem(documents=[documents.as_digest(source, options.get("hash") or "sha256")])


def _pieces(
    outcome: pb.SignResponse | Error, source: Source, item: pb.SignItem | None, options: SignOptions
) -> Iterator[bytes]:
    if isinstance(outcome, Error):
        raise outcome
    pieces: Iterable[bytes] = [outcome.signature]
    if item and outcome.HasField("content_offset"):
        pieces = documents.splice(outcome.signature, outcome.content_offset, source, item.documents[0])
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
