"""A small stand-in for a large document, in which to draft what is to go inside one of its elements.

The canonical form of a subtree depends only on the namespaces in scope and on its ancestors' `xml:` attributes.
"""

from jitsuin_agent.xades.xml.c14n import escape_attribute
from jitsuin_agent.xades.xml.document import XML, Document, split_name
from jitsuin_agent.xades.xml.nodes import scope_of
from jitsuin_agent.xades.xml.parsing import Element


def outline_with(document: Document, parent: Element, markup: str) -> Document:
    """Like `document.append(parent, markup)`, with nothing else of the document but `parent` and its ancestors."""
    tags, above = [], dict[str, str]()
    for element in reversed((parent, *parent.iterancestors())):
        scope = {"": "", **scope_of(element)}
        named = {
            f"xmlns:{prefix}".rstrip(":"): uri
            for prefix, uri in scope.items()
            if uri != above.get(prefix, "")
        }
        named |= {
            f"xml:{split_name(key)[1]}": value for key, value in element.items() if split_name(key)[0] == XML
        }
        tags.append(
            "<a" + "".join(f' {name}="{escape_attribute(value)}"' for name, value in named.items()) + ">"
        )
        above = scope
    # The document's encoding may not give back every character that is written in it.
    encoding = document.encoding
    as_read = encoding.decode(encoding.mark + encoding.encode(markup), document.reading)
    return Document("".join((*tags, as_read, "</a>" * len(tags))).encode())
