"""The output files of a batch."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path

from jitsuin._disk import writing
from jitsuin._language import tr
from jitsuin.errors import BadInput, Error
from jitsuin.v1 import common_pb2

_GROUP_SIZE = 64
_GROUP_SECONDS = 0.1
_MAX_FAILURES = 3


@dataclass(frozen=True)
class SignedFile:
    """The outcome for one file. `output` was written unless there is an `error`."""

    source: Path
    output: Path
    error: Error | None = None
    warnings: Sequence[common_pb2.Finding] = ()


def check_outputs(
    outputs: Mapping[Path, Path], force: bool, further: Callable[[Path, Path], None] | None = None
) -> Iterator[Error | None]:
    """Why each output cannot be written. Even `force` never replaces a file that is being signed.

    `further` is one more check of each source and its output.
    """
    taken = set(map(writing.identity, outputs))
    for source, output in outputs.items():
        try:
            if (identity := writing.identity(output)) in taken and str(output) != "-":
                raise BadInput(
                    "FILE_UNWRITABLE",
                    tr("{output} is also an input, or another file's output.", output=output),
                )
            taken.add(identity)
            writing.require_free(output, force=force)
            if further:
                further(source, output)
        except Error as error:
            yield error
        else:
            yield None


def write_until_unwritable(
    signed: Generator[tuple[SignedFile, Iterator[bytes]], None, None],
    outputs: Mapping[Path, Path],
    *,
    force: bool,
) -> Iterator[SignedFile]:
    """Like `write_in_groups`, but once the disk has failed a few of `outputs` in a row, the rest are not tried."""
    left, failures, shared = dict(outputs), 0, None
    for result in write_in_groups(signed, force=force):
        del left[result.source]
        if not result.error:
            failures = 0
        elif result.error.reason == "FILE_UNWRITABLE" and (failures := failures + 1) == _MAX_FAILURES:
            shared = copy(result.error)
            shared.shared = True
            # That ends the call, and with it the buying of time-stamps.
            signed.close()
        yield result
    if shared:
        yield from (SignedFile(source, output, shared) for source, output in left.items())


def write_in_groups(
    signed: Iterable[tuple[SignedFile, Iterator[bytes]]], *, force: bool
) -> Iterator[SignedFile]:
    """Write each signature's pieces, and report it once its file is on disk."""
    waiting: list[SignedFile] = []
    with writing.Drafts(force=force) as drafts:

        def publish() -> list[SignedFile]:
            done = [
                replace(result, error=error) if error else result
                for result, error in zip(waiting, drafts.publish(), strict=True)
            ]
            waiting.clear()
            return done

        since = time.monotonic()
        try:
            for result, pieces in signed:
                try:
                    drafts.add(result.output, pieces)
                    waiting.append(result)
                except Error as error:
                    # The caller may stop at an error, so what came before it is finished first.
                    yield from (*publish(), replace(result, error=error))
                if len(waiting) >= _GROUP_SIZE or time.monotonic() - since > _GROUP_SECONDS:
                    yield from publish()
                    since = time.monotonic()
        except Error:
            yield from publish()
            raise
        yield from publish()
