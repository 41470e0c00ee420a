"""What can be told about a file before it is verified."""

from contextlib import suppress
from dataclasses import dataclass

from jitsuin_agent.algorithms import Hash
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.identifiers import DS, read_digest
from jitsuin_agent.xades.imprints import KINDS
from jitsuin_agent.xades.resolver import file_name
from jitsuin_agent.xades.structure import Reference, property_name, signature_elements
from jitsuin_agent.xades.xml.document import read


@dataclass(frozen=True)
class NeededFile:
    """A detached file. Its name comes from the signature, so it must not be trusted as a path."""

    name: str
    hashes: frozenset[Hash]
    needs_bytes: bool
    """A transform or a time-stamp needs more than its digests."""


def needed_files(data: bytes) -> tuple[NeededFile, ...]:
    needed: dict[str, NeededFile] = {}
    for signature in signature_elements(read(data)):
        kinds = [KINDS[name] for found in signature.iter() if (name := property_name(found)) in KINDS]
        stamped = any(kind.is_archive or kind.precedes_signature for kind in kinds)
        for element in signature.iter(f"{DS}Reference"):
            with suppress(BadInput):
                if (reference := Reference.read(element)).is_outside:
                    name = file_name(reference.uri or "")
                    known = needed.get(name, NeededFile(name, frozenset(), needs_bytes=False))
                    hashes = known.hashes | {read_digest(element).algorithm}
                    needs_bytes = known.needs_bytes or stamped or bool(reference.transforms)
                    needed[name] = NeededFile(name, hashes, needs_bytes)
    return tuple(needed.values())
