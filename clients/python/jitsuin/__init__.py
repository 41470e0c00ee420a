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
    from jitsuin._calls.agent import Agent, connect
    from jitsuin._calls.keys import KeyTypeName
    from jitsuin._calls.registry import StatusSourceName
    from jitsuin._calls.signer import SignSummary
    from jitsuin._calls.signing import Signed
    from jitsuin._calls.verdict import Verdict
    from jitsuin._disk.batch_writing import SignedFile
    from jitsuin._disk.recognition import FormatName
    from jitsuin._folders.archiving import ArchivedFile
    from jitsuin._folders.results import VerifiedFile
    from jitsuin._options.formats import PdfOptions, XmlOptions
    from jitsuin._options.pin import Pin
    from jitsuin._options.properties import PropertyOptions
    from jitsuin._options.signing import SignOptions
    from jitsuin._options.trust import TrustOptions
    from jitsuin._transfer.documents import Source
    from jitsuin._transfer.outgoing import Documents
    from jitsuin._transport.enums import HashName, LevelName, SchemeName

__all__ = [
    "Agent",
    "AlreadyExists",
    "ArchivedFile",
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
    "Verdict",
    "VerifiedFile",
    "XmlOptions",
    "__version__",
    "connect",
]

# gRPC is slow to import, and `jitsuin --help` does not need it, so these load on first use.
_LAZY = {
    "_calls.agent": ("Agent", "connect"),
    "_folders.archiving": ("ArchivedFile",),
    "_folders.results": ("VerifiedFile",),
    "_options.pin": ("Pin",),
    "_transport.enums": ("HashName", "LevelName", "SchemeName"),
    "_calls.keys": ("KeyTypeName",),
    "_calls.registry": ("StatusSourceName",),
    "_calls.signing": ("Signed",),
    "_calls.verdict": ("Verdict",),
    "_transfer.documents": ("Source",),
    "_options.formats": ("PdfOptions", "XmlOptions"),
    "_disk.batch_writing": ("SignedFile",),
    "_options.properties": ("PropertyOptions",),
    "_disk.recognition": ("FormatName",),
    "_transfer.outgoing": ("Documents",),
    "_options.signing": ("SignOptions",),
    "_calls.signer": ("SignSummary",),
    "_options.trust": ("TrustOptions",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(import_module(f"jitsuin.{module}"), name)
        raise AttributeError(f"module 'jitsuin' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
