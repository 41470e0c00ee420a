"""A signature's file with what it signs, which the caller names or which is found beside it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from jitsuin._disk import recognition, writing
from jitsuin._disk.output_names import finished_name
from jitsuin._disk.reading import find_in
from jitsuin._language import tr
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import (
    BYTES,
    Contents,
    Need,
    Outgoing,
    by_name,
    need_from,
    rereadable,
    seconds_for,
)
from jitsuin._transfer.size_limits import require_fitting
from jitsuin._transfer.verifying import content_names
from jitsuin._transport.connection import Connection
from jitsuin.errors import BadInput

T = TypeVar("T")


class SignedDocuments:
    """Without documents from the caller, CMS takes FILE beside FILE.p7s, and XML the files that it names."""

    def __init__(self, connection: Connection, signature: Source, contents: Contents) -> None:
        self.signature = rereadable(signature)
        self.format = recognition.format_of(
            next(documents.chunks(self.signature, recognition.HEAD_SIZE), b"")
        )
        require_fitting([self.signature], "enveloped" if self.format == "xades" else self.format)
        self._connection = connection
        self._title = str(signature) if isinstance(signature, Path) else tr("The signature")
        self._output: Path | None = None
        self._given = {name: rereadable(source) for name, source in by_name(contents).items()}
        self._beside: dict[str, Source] = {}
        self._folder: Path | None = None
        """Where the files that an XML signature names are still to be looked for."""
        if isinstance(self.signature, Path) and not self._given:
            if self.format == "xades":
                self._folder = self.signature.parent
            elif self.format == "cades" and (named := Path(finished_name(str(self.signature)))).suffix:
                neighbour = named.with_suffix("")
                self._beside = {neighbour.name: neighbour} if os.path.isfile(neighbour) else {}

    @property
    def can_look(self) -> bool:
        """Whether more could be sent, were the agent to ask for a document that was left out."""
        return bool(self._beside) if self.format == "cades" else self._folder is not None

    @property
    def seconds(self) -> float:
        sources = (self.signature, *(self._given or self._beside).values())
        return seconds_for(sum(map(documents.size_of, sources)))

    def will_write(self, output: Path, *, force: bool, costly: bool) -> None:
        """Refuse an `output` that is in the way, or that is a signed document, even one found only later.

        If the result is `costly`, as a stamped one is, also refuse a disk that has no room for it.
        """
        self._output = output
        self._protect_documents()
        writing.require_free(output, force=force)
        if costly:
            writing.require_room(output, documents.size_of(self.signature))

    def offer(self, attempt: Callable[[Outgoing, list[Outgoing]], T], need: Need = ("sha256",)) -> T:
        """Run `attempt` with the signature and the documents, and again if the agent asks for more of them.

        A file beside the signature is read only once the agent asks, as the signature may not be detached.
        """
        sources, asked = self._given, []
        while True:
            try:
                contents = [Outgoing(source, need, name) for name, source in sources.items()]
                return attempt(Outgoing(self.signature, BYTES), contents)
            except BadInput as error:
                wanted = need_from(error)
                if wanted is None:
                    raise
                if wanted in asked:
                    raise BadInput("CONTENT_MISSING", error.message, field="contents") from None
                asked.append(wanted)
            if self._folder:
                names = content_names(self._connection, self.signature)
                self._beside, self._folder = dict(find_in(self._folder, names)), None
                self._protect_documents()
            sources, need = self._given or self._beside, wanted
            if not sources and self.format == "cades":
                raise BadInput(
                    "CONTENT_MISSING",
                    tr(
                        "{title} is detached, and its document is not beside it. Name the document.",
                        title=self._title,
                    ),
                    field="contents",
                )

    def _protect_documents(self) -> None:
        if self._output:
            paths = [found for found in (self._given or self._beside).values() if isinstance(found, Path)]
            writing.require_free(self._output, force=True, inputs=paths)
