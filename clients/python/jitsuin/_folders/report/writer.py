"""Writing the report with problems first. Its rows wait in temporary files, so memory stays flat."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from jitsuin._disk import writing
from jitsuin._folders.report import as_csv, as_html
from jitsuin._folders.report.rows import Run, Status, row_of
from jitsuin._folders.results import VerifiedFile
from jitsuin._language import tr
from jitsuin.errors import BadInput

_CHUNK_SIZE = 1 << 20


def require_writable(path: Path, *, force: bool, inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in (".html", ".htm", ".csv"):
        raise BadInput(
            "FIELD_INVALID",
            tr("The report's name, {path}, must end in .html or .csv.", path=path),
            field="report",
        )
    writing.require_free(path, force=force, inputs=inputs)


def reporting(files: Iterable[VerifiedFile], run: Run, path: Path, *, force: bool) -> Iterator[VerifiedFile]:
    """Pass `files` on, and write the report after the last."""
    is_csv, counts, outside_period = path.suffix.lower() == ".csv", Counter[Status](), 0
    with ExitStack() as stack:
        with writing.naming_failures(path):
            parts = {status: stack.enter_context(tempfile.TemporaryFile()) for status in Status}
        for file in files:
            if file.in_period:
                row = row_of(file)
                counts[row.status] += 1
                with writing.naming_failures(path):
                    parts[row.status].write(as_csv.row(run, row) if is_csv else as_html.row(row))
            outside_period += not file.in_period
            yield file

        def chunks() -> Iterator[bytes]:
            yield as_csv.start() if is_csv else as_html.start(run, counts, outside_period)
            for part in parts.values():
                part.seek(0)
                yield from iter(partial(part.read, _CHUNK_SIZE), b"")
            yield b"" if is_csv else as_html.END

        writing.write(path, chunks(), force=force)
