"""Login challenges: the message that is signed, and the facts of an answer."""

from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.validation.facts import Format, SignatureFacts, ValidationData
from jitsuin_agent.pki.verdicts import Check, Problem, indeterminate, invalid

NONCE_SIZES = range(16, 129)
MAX_AUDIENCE = 255
MAX_CHAIN = 32
_PREFIX = b"jitsuin challenge v1\0"
_AUDIENCE_PREFIX = b"jitsuin challenge v2\0"


@dataclass(frozen=True)
class Answer:
    """An answer as an untrusted client sent it.

    Its `public_key` and `audience` can make it invalid, but never valid.
    """

    signature: bytes
    algorithm_identifier: bytes
    chain: tuple[bytes, ...]
    public_key: bytes = b""
    audience: str = ""


def message(nonce: bytes, audience: str | None) -> bytes:
    """What is signed for a login. It is too short to smuggle a document in."""
    if len(nonce) not in NONCE_SIZES:
        raise BadInput(
            "FIELD_INVALID",
            tr(
                "A nonce has {least} to {most} bytes, and this one has {count}.",
                least=NONCE_SIZES[0],
                most=NONCE_SIZES[-1],
                count=len(nonce),
            ),
            field="nonce",
        )
    if audience is None:
        return _PREFIX + nonce
    # An empty one is more likely an unset variable than a wish to accept answers for any server.
    if not 0 < len(name := audience.encode()) <= MAX_AUDIENCE:
        raise BadInput(
            "FIELD_INVALID",
            tr(
                "An audience has 1 to {limit} bytes in UTF-8, and this one has {count}.",
                limit=MAX_AUDIENCE,
                count=len(name),
            ),
            field="audience",
        )
    return _AUDIENCE_PREFIX + bytes((len(name),)) + name + nonce


def gather(answer: Answer, nonce: bytes, audience: str | None) -> SignatureFacts:
    """`nonce` and `audience` are the verifier's own."""
    signed = message(nonce, audience)
    if len(answer.chain) > MAX_CHAIN:
        raise BadInput(
            "TOO_LARGE", tr("An answer may have {limit} certificates.", limit=MAX_CHAIN), field="answer"
        )
    if not answer.signature:
        raise BadInput("ANSWER_MALFORMED", tr("The answer has no signature."), field="answer")
    chain: tuple[Certificate, ...] = ()
    algorithm = None
    try:
        chain = tuple(map(Certificate, answer.chain))
        algorithm = identifiers.read_signature(der.read(answer.algorithm_identifier))
        if not chain:
            problem: Problem | None = indeterminate(
                "SIGNER_CERTIFICATE_MISSING",
                tr("The answer has no certificate, so it cannot show who answered."),
            )
        elif not (key := chain[0].public_key).verifies(answer.signature, signed, algorithm):
            problem = _mismatch(answer, audience)
        elif answer.public_key and not key.same_as(PublicKey(answer.public_key)):
            problem = invalid(
                "CHALLENGE_KEY_MISMATCH", tr("The answer's public key is not that of its certificate.")
            )
        else:
            problem = None
    except BadInput as error:
        if error.reason.startswith(("DER_", "OID_")):
            raise BadInput(
                "ANSWER_MALFORMED", tr("The answer cannot be read. {error}", error=error), field="answer"
            ) from None
        problem = indeterminate(error.reason, error.message)
    return SignatureFacts(
        Format.NONE,
        Level.PLAIN,
        answer.signature,
        chain[0] if chain else None,
        Check.given(problem),
        Check.UNKNOWN,
        algorithm,
        data=ValidationData(chain),
        problems=(problem,) if problem else (),
    )


def _mismatch(answer: Answer, audience: str | None) -> Problem:
    if answer.audience == (audience or ""):
        return invalid(
            "SIGNATURE_MISMATCH", tr("The answer was not made for this nonce with its certificate's key.")
        )
    if not answer.audience:
        return invalid(
            "CHALLENGE_AUDIENCE_MISMATCH", tr("The answer names no audience, and this server needs its own.")
        )
    if audience is None:
        return invalid(
            "CHALLENGE_AUDIENCE_MISMATCH",
            tr("The answer is for an audience, and none was given to check it against."),
        )
    return invalid("CHALLENGE_AUDIENCE_MISMATCH", tr("The answer was made for another server."))
