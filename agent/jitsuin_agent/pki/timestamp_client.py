"""Asking a time-stamp authority (RFC 3161, 2.4 and 3.4), and believing only what can be checked."""

import base64
import secrets
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Protocol

from jitsuin._language import join, tr
from jitsuin_agent import der
from jitsuin_agent.algorithms import Digest
from jitsuin_agent.errors import BadInput, Unavailable, Unsuitable
from jitsuin_agent.pki import identifiers
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.clock import CLOCK_SKEW, show_minute
from jitsuin_agent.pki.network import Address, Network, NetworkError
from jitsuin_agent.pki.timestamp import Token

REQUEST_TYPE = "application/timestamp-query"
RESPONSE_TYPE = "application/timestamp-reply"
MAX_RESPONSE_SIZE = 1 << 20
_MAX_QUOTED = 200

_FAILURES = {
    0: tr("It does not take this hash algorithm."),
    2: tr("It does not permit this request."),
    5: tr("It cannot read the request."),
    14: tr("Its time source is not available."),
    15: tr("It does not offer this policy."),
    16: tr("It does not take an extension."),
    25: tr("It had an internal failure."),
}


class TimestampProvider(Protocol):
    """A document worker's way to the daemon's `TimestampClient`."""

    def stamp(self, digest: Digest, now: datetime) -> Token:
        """A token over `digest`, still to be given to `require_intact`. Every failure is `Unavailable`."""


class Unusable(Unavailable):
    """The TSA answered with what may well be a time-stamp that it charges for, but it cannot be used."""

    token: Token | None = None


@dataclass(frozen=True)
class TimestampClient:
    url: str = field(repr=False)
    network: Network = field(default_factory=Network)
    policy: str | None = None
    """The OID of the TSA policy to ask for."""
    credentials: str | None = field(default=None, repr=False)
    """`user:password`, for HTTP Basic authentication."""

    @property
    def address(self) -> Address:
        return Address.parse(self.url, "http", "https")

    async def stamp(self, digest: Digest, now: datetime) -> Token:
        nonce = secrets.randbits(63) | 1 << 62
        request = der.sequence(
            der.integer(1),
            identifiers.write_digest(digest, with_null=True),
            der.oid(self.policy) if self.policy else b"",
            der.integer(nonce),
            der.boolean(True),
        )
        headers = {}
        if self.credentials:
            headers["Authorization"] = "Basic " + base64.b64encode(self.credentials.encode()).decode()
        reply = await self.network.post(
            self.url, request, REQUEST_TYPE, max_size=MAX_RESPONSE_SIZE, headers=headers
        )
        token = read_response(reply.body)
        try:
            self._check(token, digest, nonce, now)
        except Unusable as error:
            error.token = token
            raise
        return token

    def _check(self, token: Token, digest: Digest, nonce: int, now: datetime) -> None:
        if token.nonce != nonce:
            raise _unusable(tr("It does not repeat the request's nonce."))
        if (token.hash, token.imprint) != (digest.algorithm, digest.value):
            raise _unusable(tr("It is over other data than was sent."))
        if self.policy and der.oid(token.policy) != der.oid(self.policy):
            raise _unusable(
                tr("It is under the policy {policy}, not {wanted}.", policy=token.policy, wanted=self.policy)
            )
        if abs(token.time - now) > CLOCK_SKEW + timedelta(seconds=self.network.timeout):
            raise Unusable(
                "TIMESTAMP_CLOCK",
                tr(
                    "The TSA says that it is {time}, and the agent's clock says {now}. "
                    "Correct whichever is wrong.",
                    time=show_minute(token.time),
                    now=show_minute(now),
                ),
            )


def may_have_issued(error: BaseException) -> bool:
    """Whether a request that ended in `error` may have cost a time-stamp all the same."""
    if not isinstance(error, NetworkError):
        return isinstance(error, Unusable) or not isinstance(error, Unavailable)
    if error.was_accepted and error.reason != "NETWORK_WEB_PAGE":  # A login portal redirects so too.
        return True
    # A gateway that lost its server's answer says 502 or 504, and some say so with a status of their own.
    status = error.response.status if error.response else None
    return error.maybe_sent and (status is None or status in (502, 504) or status > 511)


def not_configured() -> Unsuitable:
    return Unsuitable(
        "TIMESTAMP_NOT_CONFIGURED",
        tr("This needs a time-stamp authority. Set `url` under [timestamp] in the agent's settings."),
    )


def require_intact(token: Token, certificates: tuple[Certificate, ...]) -> None:
    """Check a new token's signature. `certificates` may hold the TSA's, should it send none."""
    integrity = token.integrity(certificates)
    if integrity.problems:
        raise _unusable(integrity.problems[0].message)
    if integrity.certificate is None or not integrity.certificate.valid_at(token.time):
        raise _unusable(tr("The TSA's certificate has expired, or is not valid yet."))


def read_response(raw: bytes) -> Token:
    """The token in a TimeStampResp."""
    try:
        fields = der.read(raw).fields()
        info = fields.take().fields()
        if info.take().integer() in (0, 1):
            return Token(fields.take().raw)
        texts = info.optional(der.SEQUENCE)
        words = _quotable(
            " ".join(text.content.decode(errors="replace") for text in texts.children) if texts else ""
        )
        bits = info.optional(der.BIT_STRING)
        causes = [_FAILURES[bit] for bit in sorted(bits.flags() if bits else ()) if bit in _FAILURES]
    except BadInput as error:
        raise _unusable(error.message) from None
    sentences = [tr("The TSA gave no time-stamp."), *causes]
    if words:
        sentences.append(tr('It says: "{words}".', words=words))
    elif not causes:
        sentences.append(tr("It gave no reason."))
    sentences.append(tr("Check the settings under [timestamp], or try again later."))
    raise Unavailable("TIMESTAMP_REJECTED", join(" ", sentences))


def _quotable(text: str) -> str:
    """A stranger's words, on one short line and with nothing in them that a terminal would obey."""
    words = " ".join("".join(letter if letter.isprintable() else " " for letter in text[:4096]).split())
    return words if len(words) <= _MAX_QUOTED else f"{words[:_MAX_QUOTED]}…"


def _unusable(cause: str) -> Unusable:
    return Unusable(
        "TIMESTAMP_ANSWER_INVALID",
        tr("The TSA's answer cannot be used. {cause} Check `url` under [timestamp].", cause=cause),
    )
