"""A document as the agent has it: its bytes, or only its digests when the bytes stayed with the client."""

import mmap
from collections.abc import Iterable

from jitsuin._language import tr
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.errors import BadInput, Finding


class Content:
    """Something signed or to be signed. Large data is a read-only map of a temporary file."""

    def __init__(
        self,
        data: bytes | mmap.mmap | None = None,
        *,
        digests: Iterable[Digest] = (),
        size: int | None = None,
        name: str = "",
        media_type: str = "",
    ) -> None:
        self._data = data
        self._digests = {digest.algorithm: digest for digest in digests}
        self.size = size if data is None else len(data)
        self.name = name
        self.media_type = media_type

    @property
    def has_data(self) -> bool:
        return self._data is not None

    @property
    def data(self) -> bytes | mmap.mmap:
        if self._data is None:
            raise BadInput(
                "CONTENT_NEEDED", tr("This needs the document's bytes, and only its digest was sent.")
            )
        return self._data

    @property
    def digests(self) -> tuple[Digest, ...]:
        """Those that were sent or have been computed."""
        return tuple(self._digests.values())

    def digest(self, algorithm: Hash) -> Digest:
        if algorithm not in self._digests:
            if self._data is None:
                raise BadInput(
                    "CONTENT_NEEDED",
                    tr(
                        "This needs the document's {algorithm} digest. Send that, or the document's bytes.",
                        algorithm=algorithm.name,
                    ),
                )
            self._digests[algorithm] = algorithm.of(memoryview(self._data))
        return self._digests[algorithm]


def digest_needed(algorithm: Hash) -> Finding:
    """One fault of a CONTENT_NEEDED error, from which a client learns what to send."""
    return Finding(
        "DIGEST_NEEDED", tr("Send its {algorithm}.", algorithm=algorithm.name), suggestion=algorithm.value
    )
