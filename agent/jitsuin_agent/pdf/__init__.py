"""Signed PDFs: the form that the registry asks for, and PAdES.

    signed = pdf.sign(data, signer, pdf.SignOptions(), now)
    archived = pdf.extend(signed.data, Level.LTA, extender)
    report = validator.validate(pdf.gather(archived))

The modules that read a PDF are loaded by the first call that needs them, so the daemon never has them.
"""

from collections.abc import Sequence
from datetime import datetime

from jitsuin_agent.pdf.options import MAX_SIZE, Certification, Seal, Signed, SignOptions, check_size
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.signer import Signer
from jitsuin_agent.pki.validation.extender import Extender
from jitsuin_agent.pki.validation.facts import SignatureFacts

__all__ = [
    "MAX_SIZE",
    "Certification",
    "Seal",
    "SignOptions",
    "Signed",
    "check",
    "check_size",
    "extend",
    "gather",
    "sign",
    "signed_revisions",
    "stamp",
]


def check(options: SignOptions, extender: Extender | None = None) -> None:
    """Refuse what would fail with any key and any document."""
    from jitsuin_agent.pdf import signing

    signing.check(options, extender)


def sign(
    data: bytes, signer: Signer, options: SignOptions, now: datetime, extender: Extender | None = None
) -> Signed:
    """Append one signature. `extender` is needed from level T up."""
    from jitsuin_agent.pdf import signing

    return signing.sign(data, signer, options, now, extender)


def extend(data: bytes, level: Level, extender: Extender, password: str = "") -> bytes:
    """Bring every signature to T, LT or LTA. Asking for LTA again renews the archive."""
    from jitsuin_agent.pdf import extending

    return extending.extend(data, level, extender, password)


def gather(
    data: bytes, certificates: Sequence[Certificate] = (), password: str = ""
) -> tuple[SignatureFacts, ...]:
    """The facts of each signature, oldest first. `certificates` may hold a signer's.

    A PDF with document time-stamps and no signature gives `SignatureFacts.of_timestamps`.
    """
    from jitsuin_agent.pdf import facts

    return facts.gather(data, certificates, password)


def stamp(data: bytes, extender: Extender, password: str = "") -> bytes:
    """Append a document time-stamp, whether or not the PDF is signed."""
    from jitsuin_agent.pdf import extending

    return extending.stamp(data, extender, password)


def signed_revisions(data: bytes, password: str = "") -> list[memoryview]:
    """The PDF as each signer left it, oldest first. With no signer, as each document time-stamp did."""
    from jitsuin_agent.pdf import facts

    return facts.signed_revisions(data, password)
