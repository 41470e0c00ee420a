"""Library and command line for a jitsuin signing agent.

    with jitsuin.connect() as agent:
        signature = agent.sign("company", Path("contract.pdf"))

Reports are the protobuf messages of `jitsuin.v1`, and failures are subclasses of `jitsuin.Error`.
"""

from typing import TYPE_CHECKING, Any

from jitsuin._version import __version__
from jitsuin.errors import (
    AlreadyExists,
    BadInput,
    Error,
    Indeterminate,
    InvalidSignature,
    NotFound,
    OutcomeUnknown,
    Overloaded,
    PinError,
    Refused,
    Unavailable,
    Unsuitable,
)

if TYPE_CHECKING:
    from jitsuin.agent import Agent, connect
    from jitsuin.calls.base import Pin

__all__ = [
    "Agent",
    "AlreadyExists",
    "BadInput",
    "Error",
    "Indeterminate",
    "InvalidSignature",
    "NotFound",
    "OutcomeUnknown",
    "Overloaded",
    "Pin",
    "PinError",
    "Refused",
    "Unavailable",
    "Unsuitable",
    "__version__",
    "connect",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # gRPC is slow to import, and `jitsuin --help` does not need it.
        if name in ("Agent", "connect"):
            from jitsuin import agent

            return getattr(agent, name)
        if name == "Pin":
            from jitsuin.calls.base import Pin

            return Pin
        raise AttributeError(f"module 'jitsuin' has no attribute {name!r}")
