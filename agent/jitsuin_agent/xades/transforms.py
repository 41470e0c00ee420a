"""The transforms of XML-DSig, 6.6, and XPath Filter 2.0, that choose nodes."""

from collections.abc import Callable
from dataclasses import replace

from jitsuin._language import tr
from jitsuin_agent.xades.identifiers import DS, ENVELOPED, XPATH, XPATH_FILTER_2
from jitsuin_agent.xades.structure import MAX_TRANSFORMS, SIGNATURE
from jitsuin_agent.xades.xml.document import text_of
from jitsuin_agent.xades.xml.markup import malformed
from jitsuin_agent.xades.xml.nodes import Kind, Node, NodeSet, scope_of
from jitsuin_agent.xades.xml.parsing import Element
from jitsuin_agent.xades.xml.xpath import compile_xpath
from jitsuin_agent.xades.xml.xpath_values import Context, node_set, truth


def _enveloped(transform: Element, nodes: NodeSet) -> NodeSet:
    signature = next(transform.iterancestors(SIGNATURE), None)
    return nodes if signature is None else replace(nodes, removed=nodes.removed | {signature})


def _xpath(transform: Element, nodes: NodeSet) -> NodeSet:
    holders = transform.findall(f"{DS}XPath")
    if len(holders) != 1:
        raise malformed(tr("an XPath transform needs one XPath element"))
    expression = compile_xpath(text_of(holders[0]), scope_of(holders[0]))

    def accepts(node: Node) -> bool:
        return truth(expression(Context(nodes.document, holders[0], node)))

    return replace(nodes, filters=(*nodes.filters, accepts))


def _xpath_filter_2(transform: Element, nodes: NodeSet) -> NodeSet:
    """RFC 3653, 3.4."""
    document, steps = nodes.document, []
    holders = transform.findall(f"{{{XPATH_FILTER_2}}}XPath")
    if not 0 < len(holders) <= MAX_TRANSFORMS:
        raise malformed(tr("an XPath filter needs 1 to {limit} XPath elements", limit=MAX_TRANSFORMS))
    for holder in holders:
        if (operation := holder.get("Filter")) not in ("intersect", "subtract", "union"):
            raise malformed(tr("an XPath filter is not intersect, subtract or union"))
        expression = compile_xpath(text_of(holder), scope_of(holder))
        selected = node_set(expression(Context(document, holder, Node(Kind.ROOT, document.root))))
        steps.append((operation, frozenset(selected)))

    if all(name == "subtract" and all(node.is_element for node in tops) for name, tops in steps):
        return replace(nodes, removed=nodes.removed | {node.owner for _, tops in steps for node in tops})

    def accepts(node: Node) -> bool:
        lineage, kept = set(node.lineage()), True
        for name, tops in steps:
            inside = not tops.isdisjoint(lineage)
            kept = kept or inside if name == "union" else kept and inside == (name == "intersect")
        return kept

    return replace(nodes, filters=(*nodes.filters, accepts))


FILTERS: dict[str, Callable[[Element, NodeSet], NodeSet]] = {
    ENVELOPED: _enveloped,
    XPATH: _xpath,
    XPATH_FILTER_2: _xpath_filter_2,
}
