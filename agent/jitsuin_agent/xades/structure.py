"""The parts of a ds:Signature (XML-DSig, 4) and of its qualifying properties (handbook I, 2.2).

Each part is found at the one place where it belongs, never by searching, so a copy elsewhere is not taken
for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.cms import MAX_SIGNERS, require_at_most
from jitsuin_agent.xades.identifiers import DS, XADES_NAMESPACES
from jitsuin_agent.xades.xml.document import Document, is_element, local_name, split_name
from jitsuin_agent.xades.xml.markup import malformed, read_base64
from jitsuin_agent.xades.xml.parsing import Element

MAX_REFERENCES = 1000
MAX_TRANSFORMS = 8
MAX_PROPERTIES = 1000

SIGNATURE = f"{DS}Signature"


@dataclass(frozen=True)
class Reference:
    element: Element
    uri: str | None
    transforms: tuple[Element, ...]

    @classmethod
    def read(cls, element: Element) -> "Reference":
        if element.tag != f"{DS}Reference":
            raise malformed(tr("something other than a Reference is among its references"))
        lists = element.findall(f"{DS}Transforms")
        transforms = tuple(transform for found in lists for transform in _elements(found))
        if len(lists) > 1 or any(transform.tag != f"{DS}Transform" for transform in transforms):
            raise malformed(tr("a Reference's Transforms are not one list of Transform elements"))
        require_at_most(len(transforms), MAX_TRANSFORMS, tr("transforms in one reference"))
        return cls(element, element.get("URI"), transforms)

    @property
    def is_outside(self) -> bool:
        """Whether it names something other than the document that it is in."""
        return self.uri is None or self.uri[:1] not in ("", "#")

    @property
    def is_to_properties(self) -> bool:
        return self.element.get("Type", "").endswith("#SignedProperties")


class Signature:
    """One ds:Signature. Reading raises XML_SIGNATURE_MALFORMED."""

    def __init__(self, element: Element) -> None:
        self.element = element
        self.id = element.get("Id", "")
        self.signed_info, self.value_element, rest = _start(element, "SignedInfo", "SignatureValue")
        self.value = read_base64(self.value_element)
        self.key_info = rest.pop(0) if rest and rest[0].tag == f"{DS}KeyInfo" else None
        if any(child.tag != f"{DS}Object" for child in rest):
            raise malformed(tr("only one KeyInfo, and then Object elements, may follow its SignatureValue"))
        self.objects = rest
        self.canonicalization, self.method, references = _start(
            self.signed_info, "CanonicalizationMethod", "SignatureMethod"
        )
        if not references:
            raise malformed(tr("it has no Reference"))
        self.references = read_references(references)
        self.qualifying = _only([found for parent in rest for found in named(parent, "QualifyingProperties")])
        self.signed_properties = _only(named(self.qualifying, "SignedProperties"))
        self.unsigned_wrapper = _only(named(self.qualifying, "UnsignedProperties"))
        self.unsigned_holder = _only(named(self.unsigned_wrapper, "UnsignedSignatureProperties"))
        self.unsigned = [] if self.unsigned_holder is None else _elements(self.unsigned_holder)
        """The unsigned signature properties, in order."""
        require_at_most(len(self.unsigned), MAX_PROPERTIES, tr("unsigned properties"))

    @property
    def namespace(self) -> str:
        """The namespace of its XAdES version, or "" for plain XML-DSig."""
        return "" if self.qualifying is None else split_name(self.qualifying.tag)[0]

    def has(self, *names: str) -> bool:
        return bool(named(self.unsigned_holder, *names))

    def counter_signatures(self) -> list[Element]:
        wrappers = named(self.unsigned_holder, "CounterSignature")
        return [found for wrapper in wrappers for found in wrapper.findall(SIGNATURE)]


def read_references(elements: list[Element]) -> list[Reference]:
    require_at_most(len(elements), MAX_REFERENCES, tr("references"))
    return [Reference.read(element) for element in elements]


def signature_elements(document: Document) -> list[Element]:
    """Every signature and counter-signature, in document order."""
    found = document.find_all(SIGNATURE)
    require_at_most(len(found), MAX_SIGNERS, tr("signers"))
    return found


def readable_signatures(document: Document) -> Iterator[Signature]:
    for element in signature_elements(document):
        try:
            yield Signature(element)
        except BadInput as error:
            if error.reason != "XML_SIGNATURE_MALFORMED":
                raise


def property_name(element: Element) -> str:
    """The name of an element of any XAdES version, without "V2"; "" for other elements."""
    namespace, name = split_name(element.tag)
    return name.removesuffix("V2") if namespace in XADES_NAMESPACES else ""


def named(parent: Element | None, *names: str) -> list[Element]:
    """The XAdES children of `parent` with one of these names."""
    return [] if parent is None else [child for child in _elements(parent) if property_name(child) in names]


def along(parent: Element | None, *path: str) -> list[Element]:
    """The XAdES elements at the end of a path of names."""
    found = [] if parent is None else [parent]
    for name in path:
        found = [child for element in found for child in named(element, name)]
    return found


def first(parent: Element | None, *path: str) -> Element | None:
    return next(iter(along(parent, *path)), None)


def _elements(parent: Element) -> list[Element]:
    return [child for child in parent if is_element(child)]


def _start(parent: Element, one: str, two: str) -> tuple[Element, Element, list[Element]]:
    children = _elements(parent)
    if [child.tag for child in children[:2]] != [DS + one, DS + two]:
        raise malformed(
            tr(
                "its {element} does not begin with {one} and {two}",
                element=local_name(parent),
                one=one,
                two=two,
            )
        )
    return children[0], children[1], children[2:]


def _only(found: list[Element]) -> Element | None:
    if len(found) > 1:
        raise malformed(
            tr(
                "it has {count} {element} elements, and may have one",
                count=len(found),
                element=local_name(found[0]),
            )
        )
    return found[0] if found else None
