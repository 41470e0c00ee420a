"""Sorts the requests that reach the practice registrar, and acts out the faults of the channel."""

from collections.abc import Callable
from datetime import datetime

from jitsuin_agent import der
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import ocsp
from jitsuin_agent.registry.registrar import messages
from jitsuin_agent.registry.registrar.messages import Body, Message
from jitsuin_agent.sandbox.folder import Folder
from jitsuin_agent.sandbox.registrar import faults, lists, responder
from jitsuin_agent.sandbox.registrar.certificates import CRL_PATH
from jitsuin_agent.sandbox.registrar.exchanges import ERROR_PAGE, Exchanges
from jitsuin_agent.sandbox.registrar.faults import Fault
from jitsuin_agent.sandbox.registrar.register import Register, opened
from jitsuin_agent.sandbox.reply import Reply, Silence

_Work = Callable[[Register, Fault | None], Reply]


class PracticeRegistrar:
    """The register is read for each request, so what is done at the counter shows at once."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._exchanges = Exchanges()

    def post(self, content_type: str, body: bytes, now: datetime) -> Reply | Silence:
        """One address takes all three protocols."""
        if content_type == ocsp.REQUEST_TYPE:
            return self._serve(
                faults.AT_STATUS,
                now,
                lambda register, fault: Reply(
                    ocsp.RESPONSE_TYPE, responder.respond(register, body, fault, now)
                ),
            )
        if content_type != messages.CONTENT_TYPE:
            return Reply.failure(415, f"Send {messages.CONTENT_TYPE} or {ocsp.REQUEST_TYPE}.")
        try:
            request = Message.read(body)
        except BadInput:
            return ERROR_PAGE
        if request.header.recipient_nonce is None:
            return self._serve(
                faults.AT_START, now, lambda register, fault: self._exchanges.start(register, request, fault)
            )
        retrieval = request.body.tag == der.context(Body.CERTIFICATE_REQUEST)
        return self._serve(
            faults.AT_RETRIEVAL if retrieval else faults.AT_SUSPENSION,
            now,
            lambda register, fault: self._exchanges.finish(register, request, fault, now),
        )

    def revocation_list(self, path: str, now: datetime) -> Reply | Silence:
        write = lists.certificate_list if path == CRL_PATH else lists.authority_list
        return self._serve(
            faults.AT_LIST,
            now,
            lambda register, fault: Reply("application/pkix-crl", write(register, fault, now)),
        )

    def _serve(self, possible: frozenset[Fault], now: datetime, work: _Work) -> Reply | Silence:
        with opened(self._folder, now) as register:
            match fault := register.take_fault(possible):
                case Fault.HTTP_ERROR:
                    return Reply.failure(503, "The practice registrar was told to be unavailable.")
                case Fault.TIME_OUT:
                    return Silence.WAIT
                case Fault.OVERSIZED:
                    return Reply(messages.CONTENT_TYPE, bytes(messages.MAX_SIZE + 1))
            reply = work(register, fault)
        return Silence.HANG_UP if fault is Fault.LOST_ANSWER else reply
