"""XML signatures and their XAdES forms.

    signed = xades.sign([Content(xml)], signer, xades.SignOptions(level=Level.T), now, extender)
    archived = xades.extend(signed.data, [], xades.ExtendOptions(Level.A), extender)
    report = validator.validate(xades.gather(archived))

Detached files are `Content`s with a name; `needed_files` says which ones a signature asks for.
"""

from jitsuin_agent.xades.extending import ExtendOptions, extend, warnings_at
from jitsuin_agent.xades.facts import gather, level_of
from jitsuin_agent.xades.inspection import NeededFile, enclosed_documents, needed_files
from jitsuin_agent.xades.options import Packaging, Signed, SignOptions
from jitsuin_agent.xades.signing import add_signer, counter_sign, sign
from jitsuin_agent.xades.writer import check
from jitsuin_agent.xades.xml.c14n import Canonicalization
from jitsuin_agent.xades.xml.document import check_size
from jitsuin_agent.xades.xml.encoding import Reading

__all__ = [
    "Canonicalization",
    "ExtendOptions",
    "NeededFile",
    "Packaging",
    "Reading",
    "SignOptions",
    "Signed",
    "add_signer",
    "check",
    "check_size",
    "counter_sign",
    "enclosed_documents",
    "extend",
    "gather",
    "level_of",
    "needed_files",
    "sign",
    "warnings_at",
]
