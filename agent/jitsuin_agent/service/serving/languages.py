"""How to word messages for a caller: in the language of `accept-language`, and for the client of `user-agent`."""

import re
from functools import lru_cache

from jitsuin._language import COMMAND, ENGLISH, NODE, PYTHON, first_known
from jitsuin_agent.service.serving.identity import Context

_LIBRARIES = {"jitsuin-python": PYTHON, "jitsuin-node": NODE}
_MAX_HEADER = 256
# RFC 9110, 12.5.4: a language range, and perhaps its weight.
_RANGE = re.compile(r"\s*([\w.-]+)\s*(?:;\s*q=([01](?:\.\d*)?))?\s*", re.IGNORECASE)


def asked_for(context: Context) -> str:
    for name, value in context.invocation_metadata() or ():
        if name == "accept-language":
            return _preferred(str(value)[:_MAX_HEADER])
    return ENGLISH


def interface_of(context: Context) -> str:
    """A caller that is neither library is told the command's options."""
    for name, value in context.invocation_metadata() or ():
        if name == "user-agent":
            return _LIBRARIES.get(str(value).partition(" ")[0], COMMAND)
    return COMMAND


@lru_cache(maxsize=64)
def _preferred(header: str) -> str:
    ranges = filter(None, map(_RANGE.fullmatch, header.split(",")))
    weights = {found[1]: float(found[2] or 1) for found in ranges}
    return first_known(tag for tag in sorted(weights, key=lambda tag: -weights[tag]) if weights[tag])
