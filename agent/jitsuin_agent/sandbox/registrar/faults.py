"""The failures that the practice registrar can be told to act out."""

from enum import Enum

from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.pki.signer import SignedAttributes
from jitsuin_agent.sandbox.software_key import SoftwareKey


class Fault(Enum):
    ERROR_PAGE = "error-page"
    ALGORITHMS_REJECTED = "algorithms-rejected"
    ERROR_MESSAGE = "error-message"
    REFUSAL = "refusal"
    MALFORMED_REQUEST = "malformed-request"
    HTTP_ERROR = "http-error"
    TIME_OUT = "time-out"
    OVERSIZED = "oversized"
    LOST_ANSWER = "lost-answer"
    BAD_SIGNATURE = "bad-signature"
    WRONG_NONCE = "wrong-nonce"
    UNDECRYPTABLE = "undecryptable"


# The faults that each kind of request can meet.
_ANY = frozenset({Fault.HTTP_ERROR, Fault.TIME_OUT, Fault.OVERSIZED, Fault.BAD_SIGNATURE})
AT_START = _ANY | {Fault.ERROR_PAGE, Fault.ALGORITHMS_REJECTED, Fault.WRONG_NONCE}
AT_SUSPENSION = frozenset({Fault.ERROR_MESSAGE, Fault.REFUSAL, Fault.LOST_ANSWER})
AT_RETRIEVAL = AT_SUSPENSION | {Fault.UNDECRYPTABLE}
AT_STATUS = _ANY | {Fault.MALFORMED_REQUEST, Fault.WRONG_NONCE}
AT_LIST = _ANY - {Fault.OVERSIZED}


def corrupt(value: bytes) -> bytes:
    """`value` with its last bit changed."""
    return value[:-1] + bytes((value[-1] ^ 1,))


class FaultyKey(SoftwareKey):
    """A key whose signatures do not verify."""

    def sign(
        self, message: bytes, algorithm: SignatureAlgorithm, attributes: SignedAttributes | None = None
    ) -> bytes:
        return corrupt(super().sign(message, algorithm))
