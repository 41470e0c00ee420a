"""From a reference to its bytes (XML-DSig, 4.4.3.2). Nothing is read from the disk or the network."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote

from jitsuin._language import tr
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput
from jitsuin_agent.xades.identifiers import BASE64, CANONICALIZATIONS, DS, algorithm_of, read_method
from jitsuin_agent.xades.structure import Reference
from jitsuin_agent.xades.transforms import FILTERS
from jitsuin_agent.xades.xml.c14n import Method, canonicalize
from jitsuin_agent.xades.xml.document import Document, check_size, read
from jitsuin_agent.xades.xml.markup import decode_base64
from jitsuin_agent.xades.xml.nodes import NodeSet
from jitsuin_agent.xades.xml.parsing import Element, shown

_XPOINTER_ID = re.compile(r"""xpointer\(id\((["'])([^"']*)\1\)\)""")
_DEFAULT = Method()


@dataclass(frozen=True)
class Resolved:
    data: NodeSet | Content
    """What the last transform gave."""
    selection: NodeSet | None
    """The nodes of this document that went into `data`. None for a file, or if they were filtered again."""
    target: Element | None
    """The element that the URI names."""


class Resolver:
    """Resolves the references of one document against itself and the caller's files."""

    def __init__(self, document: Document, contents: Sequence[Content] = ()) -> None:
        self.document, self.contents = document, contents
        self.read_disputed_encoding = False
        """Whether a file that had to be parsed is one that programs read differently."""
        self.used: set[Content | None] = set()
        """The files that a reference has asked for."""
        self._resolved: dict[Element, Resolved] = {}
        self._canonical: dict[tuple[NodeSet, Method], Content] = {}
        self._parsed: dict[Content, Document] = {}
        self._named = {_normal(content.name): content for content in contents}

    @cached_property
    def _outside(self) -> set[str]:
        uris = (found.get("URI", "?") for found in self.document.find_all(f"{DS}Reference"))
        return {file_name(uri) for uri in uris if uri[:1] not in ("", "#")}

    def file_for(self, reference: Reference) -> Content | None:
        """The file of that name. A lone file answers a lone reference whatever it is called now."""
        name = file_name(reference.uri or "")
        if name in self._named:
            return self._named[name]
        if len(self.contents) == 1 and len(self._outside) == 1:
            return self.contents[0]
        base = name.rpartition("/")[2]
        return None if base in self._outside else self._named.get(base)

    def holds(self, content: Content) -> bool:
        """Whether a reference that was resolved inside the document gave the same bytes, as a held file does."""
        hash_ = next((digest.algorithm for digest in content.digests), Hash.SHA256)
        inside = (found.data for found in self._resolved.values() if found.selection)
        return any(
            isinstance(data, Content) and data.digest(hash_) == content.digest(hash_) for data in inside
        )

    def target(self, uri: str) -> NodeSet:
        """The nodes that a same-document URI selects (4.4.3.3)."""
        fragment = unquote(uri[1:])
        if not uri or fragment == "xpointer(/)":
            return NodeSet(self.document, comments=bool(uri))
        pointer = _XPOINTER_ID.fullmatch(fragment)
        if pointer is None and fragment.startswith(("xpointer(", "xmlns(")):
            raise BadInput(
                "XML_TRANSFORM_UNSUPPORTED", tr("The XPointer {uri} is not supported.", uri=shown(uri))
            )
        element = self.document.ids.find(pointer[2] if pointer else fragment)
        if element is None and "id" in (name := self.document.attribute_with(fragment)).lower():
            raise BadInput(
                "XML_TRANSFORM_UNSUPPORTED",
                tr("The attribute {name} is not taken for an ID. Only Id, ID and id are.", name=shown(name)),
            )
        if element is None:
            raise BadInput(
                "XML_ID_NOT_FOUND",
                tr("No element of the document has the ID {fragment}.", fragment=shown(fragment)),
            )
        if not pointer and self.document.ids.find(uri[1:]) not in (None, element):
            raise BadInput(
                "XML_DUPLICATE_ID", tr("Two elements answer to {uri}, one of them escaped.", uri=shown(uri))
            )
        return NodeSet(self.document, element, comments=pointer is not None)

    def resolve(self, reference: Reference) -> Resolved:
        if reference.element not in self._resolved:
            self._resolved[reference.element] = self._transform(reference)
        return self._resolved[reference.element]

    def octets(self, reference: Reference, method: Method = _DEFAULT) -> Content:
        """The reference's transformed data. `method` applies if the transforms end in a node-set."""
        data = self.resolve(reference).data
        return data if isinstance(data, Content) else self._canonicalize(data, method)

    def canonical(self, element: Element, method: Method) -> Content:
        return self._canonicalize(NodeSet(self.document, element, comments=True), method)

    def _transform(self, reference: Reference) -> Resolved:
        if reference.is_outside:
            self.used.add(self.file_for(reference))
        for transform in reference.transforms:
            if (name := algorithm_of(transform)) not in (BASE64, *FILTERS, *CANONICALIZATIONS):
                raise BadInput(
                    "XML_TRANSFORM_UNSUPPORTED", tr("The transform {name} is never run.", name=shown(name))
                )
        data = self.file_for(reference) if reference.is_outside else self.target(reference.uri or "")
        if data is None:
            raise BadInput(
                "CONTENT_MISSING",
                tr(
                    "The signed file {file_name} is missing. Supply it.",
                    file_name=shown(file_name(reference.uri or "")),
                ),
            )
        selection = data if isinstance(data, NodeSet) else None
        target = selection.apex if selection else None
        for transform in reference.transforms:
            name = algorithm_of(transform)
            if name == BASE64:
                data = self._decode(data)
            elif name in FILTERS:
                data = FILTERS[name](transform, self._nodes(data))
                selection = data if data.document is self.document else None
            else:
                data = self._canonicalize(self._nodes(data), read_method(transform))
        return Resolved(data, selection, target)

    def _decode(self, data: NodeSet | Content) -> Content:
        if isinstance(data, Content):
            check_size(len(data.data))
        text = data.text().encode() if isinstance(data, NodeSet) else bytes(data.data)
        if (decoded := decode_base64(text)) is None:
            raise BadInput(
                "CONTENT_MISMATCH", tr("The signed content is no longer base64, so it was changed.")
            )
        return Content(decoded)

    def _nodes(self, data: NodeSet | Content) -> NodeSet:
        if isinstance(data, NodeSet):
            return data
        if data not in self._parsed:
            check_size(len(data.data))
            parsed = self._parsed[data] = read(bytes(data.data), self.document.reading)
            self.read_disputed_encoding |= parsed.encoding.is_disputed
        return NodeSet(self._parsed[data], comments=True)

    def _canonicalize(self, nodes: NodeSet, method: Method) -> Content:
        if (nodes, method) not in self._canonical:
            self._canonical[nodes, method] = Content(canonicalize(nodes, method))
        return self._canonical[nodes, method]


def file_name(uri: str) -> str:
    return _normal(unquote(uri))


def _normal(name: str) -> str:
    # macOS decomposes the kana in file names.
    # A long run of combining marks would take quadratic time.
    return (unicodedata.normalize("NFC", name) if len(name) <= 1024 else name).removeprefix("./")
