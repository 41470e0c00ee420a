"""Refusing a document that is too large for its format, before it is sent."""

from collections.abc import Sequence

from jitsuin._language import tr
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin.errors import BadInput

_LIMITS = {
    "attached": (2_000_000_000, tr("An attached signature holds"), tr("Sign larger files detached")),
    "enveloped": (64 << 20, tr("An XML document may have"), tr("Sign larger files detached")),
    "enveloping": (40 << 20, tr("An enveloping signature holds"), tr("Sign larger files detached")),
    "pdf": (256 << 20, tr("A PDF may have"), tr("Split it, or sign it detached with CAdES")),
}


def require_fitting(sources: Sequence[Source], kind: str) -> None:
    """Refuse, before they are read, documents too large to go inside a result of this `kind`."""
    if kind in _LIMITS:
        limit, subject, advice = _LIMITS[kind]
        if sum(map(documents.size_of, sources)) > limit:
            raise BadInput(
                "TOO_LARGE",
                tr("{subject} up to {limit:,} bytes. {advice}.", subject=subject, limit=limit, advice=advice),
            )
