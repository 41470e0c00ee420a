"""AgentService."""

from contextlib import suppress

from jitsuin import __version__
from jitsuin._language import localise, tr
from jitsuin.v1 import agent_pb2 as pb
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.errors import BadInput, Unavailable
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.outside.services import OutsideServices
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.tokens.base import Token


class Status(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["AgentService"]

    @rpc(Right.INSPECT, "status")
    async def GetStatus(self, request: pb.GetStatusRequest, call: Call) -> pb.GetStatusResponse:
        tokens = keyring.visible_tokens(call)
        response = pb.GetStatusResponse(
            version=__version__, caller=call.caller.name, confinement=call.agent.documents.confinement
        )

        keys = await keyring.keys_at_hand(call)
        response.warnings.extend(translate.certificate_warnings(call, keys))
        for key in (translate.key_message(call, key) for key in keys if key.chain):
            response.certificates.add(
                key=key.name,
                not_after=key.certificate.not_after,
                certificate=key.certificate,
                aliases=key.aliases,
            )
        response.tokens.extend(map(translate.token_message, tokens))
        for name, outage in call.agent.derived(OutsideServices).failing():
            reason = "SERVICE_PAUSED" if outage.is_paused else "SERVICE_FAILING"
            response.warnings.add(
                reason=reason, message=localise(outage.warning), field=name or str(outage.address)
            )
        if not call.agent.audit.writable:
            response.warnings.add(
                reason="AUDIT_UNWRITABLE", message=localise(tr("The last write to the audit log failed."))
            )
        return response

    @rpc(Right.MANAGE, "token.unlock", audited=True)
    async def UnlockToken(self, request: pb.UnlockTokenRequest, call: Call) -> pb.UnlockTokenResponse:
        token, pin = _whole_token(call, request.token), translate.read_pin(request.pin)
        if not pin:
            raise BadInput("PIN_MALFORMED", tr("The PIN is empty."), field="pin")
        async with call.changing():
            await token.unlock(pin, request.seconds, request.key_label)
        return pb.UnlockTokenResponse(token=translate.token_message(token))

    @rpc(Right.MANAGE, "token.lock", audited=True)
    async def LockToken(self, request: pb.LockTokenRequest, call: Call) -> pb.LockTokenResponse:
        token = _whole_token(call, request.token)
        if token.is_card:
            call.resources.callback(call.agent.forget_card_holder)
        await token.lock()
        # Locking must work even when the disk is full.
        with suppress(Unavailable):
            await call.record(Outcome.DONE)
        return pb.LockTokenResponse(token=translate.token_message(token))


def _whole_token(call: Call, name: str) -> Token:
    call.target = name
    token = keyring.find_token(call, name)
    call.require(f"{name}/*")
    return token
