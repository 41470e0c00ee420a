"""Taking a document out of its signature."""

from collections.abc import Iterator
from pathlib import Path

from jitsuin._calls.base import Calls
from jitsuin._disk import writing
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import BYTES, Outgoing, rereadable, seconds_for, stream_of
from jitsuin.v1 import verification_pb2 as pb


class ExtractionCalls(Calls):
    def extract(self, signature: Source, *, number: int = 0, password: str = "") -> bytes:
        """The document inside an attached CMS or enveloping XML signature, or the signed revision of a PDF.

        Extracting is not verifying: nothing is checked. `number` says which document, from 1, where XML holds
        several. In a PDF it says which signer's revision, and that is the last one's by default.
        """
        source = rereadable(signature)
        return self._connection.repeating(lambda: b"".join(self._extract(source, number, password)))

    def extract_file(
        self, signature: Source, output: Path, *, number: int = 0, force: bool = False, password: str = ""
    ) -> None:
        """Like `extract`, but write to `output`. That replaces a file only with `force`, and never the signature."""
        writing.require_free(output, force=force, inputs=[signature] if isinstance(signature, Path) else [])
        source = rereadable(signature)
        self._connection.repeating(
            lambda: writing.write(output, self._extract(source, number, password), force=force)
        )

    def _extract(self, signature: Source, number: int, password: str) -> Iterator[bytes]:
        file = Outgoing(signature, BYTES)
        start = pb.ExtractStart(signature=file.messages[0], number=number, password=password)
        for response in self._connection.stream(
            pb.ExtractRequest,
            stream_of(pb.ExtractRequest(start=start), [file]),
            pb.ExtractResponse,
            extra_seconds=seconds_for(file.streamed_size),
        ):
            yield response.chunk
