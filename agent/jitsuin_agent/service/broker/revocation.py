"""The revocation data of one job (design rule 8).

A worker names a certificate path and never an address. The daemon checks that path against the anchors that the
caller may use, takes the address from it, and alone writes the cache.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import pairwise

from jitsuin._language import tr
from jitsuin.v1.report_pb2 import TrustOptions
from jitsuin_agent import panics
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import read_time
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.documents.messages.values import read_any_digest, read_chain
from jitsuin_agent.documents.pool import Misbehaviour
from jitsuin_agent.errors import AgentError, BadInput
from jitsuin_agent.pki.certificate import unwrap_file
from jitsuin_agent.pki.clock import system_clock
from jitsuin_agent.pki.crl import Crl
from jitsuin_agent.pki.validation import constraints, paths
from jitsuin_agent.pki.validation.statements import Source
from jitsuin_agent.service.outside.services import OutsideServices
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.rights import LOCAL
from jitsuin_agent.settings.sections.revocation import Fetch, RevocationSettings
from jitsuin_agent.settings.sections.trust import TrustSettings

MAX_FETCHES = 5000
MAX_DIGESTS = 10_000

_NOT_BY_A_CA = BadInput(
    "NETWORK_ADDRESS_UNUSABLE",
    tr("Its addresses were not contacted, as its path has an issuer that is no CA."),
)
_TOO_MANY = BadInput("TOO_LARGE", tr("One call may ask CAs {limit:,} times.", limit=MAX_FETCHES))


class RevocationGrant:
    def __init__(self, call: Call, options: TrustOptions) -> None:
        fetch = call.settings.get(RevocationSettings).fetch
        self.under_any_anchor = fetch is Fetch.ANY_ANCHOR or (
            fetch is Fetch.LOCAL_ANCHORS and call.caller is LOCAL
        )
        """Whoever brings an anchor also chooses the addresses in the certificates under it."""
        self._source = call.agent.derived(OutsideServices).revocation
        self._own_anchors = call.settings.get(TrustSettings).anchors
        self._anchor_files = options.anchors if self.under_any_anchor else ()
        self.is_offline = options.offline or fetch is Fetch.NEVER
        self._fetches_left = MAX_FETCHES

    async def answer(self, request: pb.Request) -> pb.Reply:
        if self.is_offline:
            raise Misbehaviour(tr("a request for revocation data in a job that is offline"))
        if not request.HasField("fetch"):
            return await asyncio.to_thread(self._from_cache, request)
        path, number = await asyncio.to_thread(self._checked, request.fetch), request.fetch.number
        if not path or not self._fetches_left:
            return pb.Reply(error=error_message(_TOO_MANY if path else _NOT_BY_A_CA))
        self._fetches_left -= 1
        try:
            with panics.as_exceptions():
                return _reply([await self._source.fetch(path, number, system_clock())])
        except AgentError as error:
            # The worker may have another way, and knows what advice fits.
            return pb.Reply(error=error_message(error))
        except IndexError:
            raise Misbehaviour(tr("the number of an address that its certificate lacks")) from None

    def _from_cache(self, request: pb.Request) -> pb.Reply:
        try:
            if request.HasField("with_digests"):
                digests = set(map(read_any_digest, request.with_digests.digests[:MAX_DIGESTS]))
                return _reply([self._source.with_digests(digests)])
            query = request.cached
            after = read_time(query.after, "after") if query.HasField("after") else None
            path = self._checked(query)
            return _reply(self._source.cached(path, system_clock(), after) if path else [])
        except (BadInput, KeyError, ValueError):
            raise Misbehaviour(tr("a malformed request for revocation data")) from None

    def _checked(self, query: pb.RevocationQuery) -> paths.Path | None:
        """None if an issuer on the path is no CA. An honest file may have such a path, and is then invalid."""
        if 2 <= len(query.path) <= paths.MAX_LENGTH and self._is_anchor(query.path[-1]):
            with suppress(BadInput), panics.as_exceptions():
                path = read_chain(query.path)
                # From the anchor down, so that no key is used before it is known to be a CA's.
                for issuer, certificate in pairwise(reversed(path)):
                    if not (constraints.may_issue(issuer) if issuer is path[-1] else issuer.is_ca):
                        return None
                    if not paths.issued_by(certificate, issuer):
                        break
                else:
                    return path
        raise Misbehaviour(tr("a certificate path that leads to none of its caller's anchors"))

    def _is_anchor(self, raw: bytes) -> bool:
        # The daemon must not parse a caller's bundle (design rule 9), so it searches the bytes for the certificate.
        return any(anchor.raw == raw for anchor in self._own_anchors) or any(
            raw in value for value in self._brought
        )

    @cached_property
    def _brought(self) -> list[bytes]:
        values = []
        for file in self._anchor_files:
            with suppress(BadInput):
                values += unwrap_file(file)
        return values


def _reply(answers: Iterable[list[Source]]) -> pb.Reply:
    return pb.Reply(
        answers=[
            pb.RevocationData(
                crls=[source.raw for source in sources if isinstance(source, Crl)],
                ocsp_responses=[source.whole for source in sources if not isinstance(source, Crl)],
            )
            for sources in answers
        ]
    )
