"""SigningService."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

from jitsuin._calls.base import Calls
from jitsuin._calls.signer import Signer, SignSummary, pieces_of, warnings_of
from jitsuin._disk import writing
from jitsuin._disk.batch_writing import SignedFile, check_outputs, write_in_groups, write_until_unwritable
from jitsuin._disk.output_names import output_for
from jitsuin._language import tr
from jitsuin._options import formats
from jitsuin._options.signing import SignOptions, is_costly
from jitsuin._transfer.documents import Source, size_of
from jitsuin._transfer.outgoing import Contents, Documents, by_name
from jitsuin._transfer.signature_file import SignedDocuments
from jitsuin.errors import BadInput, Error
from jitsuin.v1 import common_pb2


@dataclass(frozen=True)
class Signed:
    """The outcome for the document at `index`: a `signature`, or an `error`."""

    index: int
    signature: bytes = b""
    error: Error | None = None
    warnings: Sequence[common_pb2.Finding] = ()


def default_output(source: Path, **options: Unpack[SignOptions]) -> Path:
    return output_for(source, formats.shape(options))


class SigningCalls(Calls):
    def sign(self, key: str, document: Documents, **options: Unpack[SignOptions]) -> bytes:
        """One signature: detached CAdES by default. For a PDF or enveloped XML, it is the signed document.

        An XML signature can cover several paths, or documents by name. Only digests go to the agent, where they
        will do. A warning from the agent is issued as a `UserWarning`.
        """
        results: list[bytes] = []
        _warn(self._signer(key).one(document, options, lambda chunks: results.append(b"".join(chunks))))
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
        writing.require_free(output, force=force, inputs=paths)
        if is_costly(options):
            _require_room(options, next(iter(by_name(document).values()), b""), output)
        return self._signer(key).one(
            document, options, lambda chunks: writing.write(output, chunks, force=force)
        )

    def sign_many(
        self,
        key: str,
        sources: Iterable[Source],
        *,
        references: Sequence[str] | None = None,
        **options: Unpack[SignOptions],
    ) -> Iterator[Signed]:
        """A signature for each document, in one streamed call. Results are not always in order.

        A fault of one document is its result's `error`. A fault of the key or the connection is raised.
        `references` gives each document, in order, its own `reference`.
        """
        listed = list(sources)
        if references is not None and (isinstance(references, str) or len(references) != len(listed)):
            raise BadInput("FIELD_INVALID", tr("Give one reference for each document."), field="references")
        for answer in self._signer(key, references or ()).each(listed, range(len(listed)), options):
            try:
                signed = Signed(
                    answer.index, b"".join(pieces_of(answer, options)), warnings=warnings_of(answer)
                )
            except Error as error:
                signed = Signed(answer.index, error=error)
            yield signed

    def sign_files(
        self,
        key: str,
        paths: Iterable[Path] | Mapping[Path, Path],
        *,
        force: bool = False,
        references: Mapping[Path, str] | None = None,
        **options: Unpack[SignOptions],
    ) -> Iterator[SignedFile]:
        """Like `sign_many`, but write each signature beside its file, or to the path that `paths` maps it to.

        Memory stays flat whatever the size. An existing file is replaced only with `force`. `references` gives
        files their own `reference`.
        """
        outputs = (
            paths if isinstance(paths, Mapping) else {path: default_output(path, **options) for path in paths}
        )
        sources, wanted = list(outputs), []
        if references and not references.keys() <= outputs.keys():
            raise BadInput(
                "FIELD_INVALID", tr("A reference is for a file that is not to be signed."), field="references"
            )
        signer = self._signer(key, [references.get(source, "") for source in sources] if references else ())
        room = partial(_require_room, options) if is_costly(options) else None
        for index, problem in enumerate(check_outputs(outputs, force, room)):
            if problem:
                yield SignedFile(sources[index], outputs[sources[index]], problem)
            else:
                wanted.append(index)
        signed = (
            (
                SignedFile(source := sources[answer.index], outputs[source], warnings=warnings_of(answer)),
                pieces_of(answer, options),
            )
            for answer in signer.each(sources, wanted, options)
        )
        if room:
            to_write = {sources[index]: outputs[sources[index]] for index in wanted}
            yield from write_until_unwritable(signed, to_write, force=force)
        else:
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
        _warn(
            self._signer(key).add(
                signed, counter_sign, options, lambda chunks: results.append(b"".join(chunks))
            )
        )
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
        signed.will_write(output, force=force, costly=is_costly(options))
        return self._signer(key).add(
            signed, counter_sign, options, lambda chunks: writing.write(output, chunks, force=force)
        )

    def _signer(self, key: str, references: Sequence[str] = ()) -> Signer:
        return Signer(self._connection, key, references)


def _require_room(options: SignOptions, source: Source, output: Path) -> None:
    is_inside = formats.shape(options) not in ("cms", "detached")
    writing.require_room(output, size_of(source) if is_inside else 0)


def _warn(summary: SignSummary) -> None:
    for finding in summary.warnings:
        warnings.warn(tr("{cause} [{reason}]", cause=finding.message, reason=finding.reason), stacklevel=3)
