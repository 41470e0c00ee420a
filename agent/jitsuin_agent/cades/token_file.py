"""A time-stamp that stands alone in a file, as a TimeStampResp or a bare token (RFC 3161, 2.4.2)."""

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import SIGNING_HASHES
from jitsuin_agent.content import Content, digest_needed
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki.timestamp import Token
from jitsuin_agent.pki.validation.facts import Format, SignatureFacts, StampFacts, StampKind, ValidationData
from jitsuin_agent.pki.verdicts import Check, indeterminate

_GRANTED = (0, 1)
_NO_DOCUMENT = indeterminate(
    "CONTENT_MISSING", tr("A time-stamp shows nothing without its document. Supply it.")
)


def token_in(response: der.Node) -> der.Node | None:
    """The token in a TimeStampResp, or None if the data is something else."""
    fields = response.fields()
    info = fields.optional(der.SEQUENCE)
    status = info.fields().optional(der.INTEGER) if info else None
    token = fields.optional(der.SEQUENCE)
    if status and not token and status.integer() not in _GRANTED:
        raise BadInput(
            "NOT_A_SIGNATURE", tr("The file is a time-stamp authority's refusal, and holds no time-stamp.")
        )
    return token if status and token and token.fields().optional(der.OID) else None


def gather(token: Token, document: Content | None) -> SignatureFacts:
    if document is None:
        stamp = StampFacts(StampKind.DOCUMENT, token, Check.UNKNOWN, problems=(_NO_DOCUMENT,))
    else:
        try:
            stamp = StampFacts(StampKind.DOCUMENT, token, token.matches(document.digest))
        except BadInput as error:
            faults = [digest_needed(token.hash)] if token.hash and token.hash in SIGNING_HASHES else []
            raise BadInput(error.reason, error.message, field="contents", faults=faults) from None
    return SignatureFacts.of_timestamps(Format.CADES, [stamp], ValidationData())
