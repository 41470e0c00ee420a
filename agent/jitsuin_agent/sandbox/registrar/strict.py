"""Checks on requests that go beyond what a client needs when it reads answers."""

from jitsuin._language import tr
from jitsuin_agent import der

MAX_NONCE_SIZE = 32


def require(condition: object, cause: str) -> None:
    if not condition:
        raise der.malformed(cause)


def exactly(node: der.Node, count: int, tag: int = der.SEQUENCE) -> tuple[der.Node, ...]:
    require(
        len(node.members(tag)) == count,
        tr("the value at byte {start} does not have {count} fields", start=node.start, count=count),
    )
    return node.children


def is_algorithm(node: der.Node, oid: str, tag: int = der.SEQUENCE) -> bool:
    """Whether `node` names `oid`, with NULL or no parameters."""
    return node.expect(tag).content in (der.oid(oid), der.oid(oid) + der.null())
