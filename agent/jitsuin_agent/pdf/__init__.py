"""Signed PDFs: the form that the registry asks for, and PAdES.

signed = pdf.sign(data, signer, pdf.SignOptions(), now)
archived = pdf.extend(signed.data, Level.LTA, extender)
report = validator.validate(pdf.gather(archived))
"""

from jitsuin_agent.pdf.extending import extend, stamp
from jitsuin_agent.pdf.facts import gather, signed_revisions
from jitsuin_agent.pdf.options import MAX_SIZE, Certification, Seal, Signed, SignOptions, check_size
from jitsuin_agent.pdf.signing import check, sign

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
