"""Library and command line for a jitsuin signing agent.

    with jitsuin.connect() as agent:
        signature = agent.sign("company", Path("contract.pdf"))

Reports are the protobuf messages of `jitsuin.v1`, and failures are subclasses of `jitsuin.Error`.
The public names are those of this module, `jitsuin.aio` and `jitsuin.v1`.
"""

from importlib import import_module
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
    from jitsuin.calls.base import HashName, LevelName, Pin, SchemeName
    from jitsuin.calls.keys import KeyTypeName
    from jitsuin.calls.registry import StatusSourceName
    from jitsuin.calls.signing import Signed
    from jitsuin.documents import Source
    from jitsuin.formats import PdfOptions, XmlOptions
    from jitsuin.outputs import SignedFile
    from jitsuin.properties import PropertyOptions
    from jitsuin.recognition import FormatName
    from jitsuin.sending import Documents
    from jitsuin.sign_options import SignOptions
    from jitsuin.signer import SignSummary
    from jitsuin.trust import TrustOptions

__all__ = [
    "Agent",
    "AlreadyExists",
    "BadInput",
    "Documents",
    "Error",
    "FormatName",
    "HashName",
    "Indeterminate",
    "InvalidSignature",
    "KeyTypeName",
    "LevelName",
    "NotFound",
    "OutcomeUnknown",
    "Overloaded",
    "PdfOptions",
    "Pin",
    "PinError",
    "PropertyOptions",
    "Refused",
    "SchemeName",
    "SignOptions",
    "SignSummary",
    "Signed",
    "SignedFile",
    "Source",
    "StatusSourceName",
    "TrustOptions",
    "Unavailable",
    "Unsuitable",
    "XmlOptions",
    "__version__",
    "connect",
]

# gRPC is slow to import, and `jitsuin --help` does not need it, so these load on first use.
_LAZY = {
    "agent": ("Agent", "connect"),
    "calls.base": ("HashName", "LevelName", "Pin", "SchemeName"),
    "calls.keys": ("KeyTypeName",),
    "calls.registry": ("StatusSourceName",),
    "calls.signing": ("Signed",),
    "documents": ("Source",),
    "formats": ("PdfOptions", "XmlOptions"),
    "outputs": ("SignedFile",),
    "properties": ("PropertyOptions",),
    "recognition": ("FormatName",),
    "sending": ("Documents",),
    "sign_options": ("SignOptions",),
    "signer": ("SignSummary",),
    "trust": ("TrustOptions",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(import_module(f"jitsuin.{module}"), name)
        raise AttributeError(f"module 'jitsuin' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
