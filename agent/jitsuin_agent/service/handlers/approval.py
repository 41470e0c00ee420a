"""ApprovalService."""

import secrets
from datetime import UTC, datetime, timedelta

from jitsuin._language import tr
from jitsuin.v1 import approval_pb2 as pb
from jitsuin_agent.approvals.approval import Approval, State
from jitsuin_agent.errors import BadInput, Refused, Unsuitable
from jitsuin_agent.service.keys import approvals, keyring
from jitsuin_agent.service.keys.coverage import Coverage
from jitsuin_agent.service.messages.approvals import approval_message, read_documents
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.keys import KeySettings

MAX_WAITING = 100
MAX_WAITING_DOCUMENTS = 10_000
"""These two limits are for each caller."""
MAX_NOTE = 1000
_PAGE_BYTES = 1 << 20


class Approvals(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["ApprovalService"]

    @rpc(Right.SIGN, "approval.request", audited=True)
    async def RequestApproval(
        self, request: pb.RequestApprovalRequest, call: Call
    ) -> pb.RequestApprovalResponse:
        key = await keyring.full_name(call, request.key)
        if key not in call.settings.get(KeySettings).approval:
            raise Unsuitable(
                "APPROVAL_NOT_NEEDED",
                tr("The settings name no approvers for {key}, so it needs no approval.", key=key),
                field="key",
            )
        if len(request.note) > MAX_NOTE:
            raise BadInput(
                "TOO_LARGE", tr("A note may have {limit:,} characters.", limit=MAX_NOTE), field="note"
            )
        documents, now = read_documents(request.documents), datetime.now(UTC)
        approval = Approval(
            secrets.token_hex(8), key, call.caller.name, request.note, documents, now, _expiry(call, key)
        )
        async with call.agent.approvals.lock:
            call.agent.approvals.forget_expired(now)
            _require_few_waiting(call, approval)
            return pb.RequestApprovalResponse(approval=await _keep(call, approval))

    @rpc(Right.SIGN, "approval.list", or_approver=True)
    async def ListApprovals(self, request: pb.ListApprovalsRequest, call: Call) -> pb.ListApprovalsResponse:
        name, now = call.caller.name, datetime.now(UTC)
        listed = {
            f"{approval.requested_at:%Y%m%d%H%M%S%f}{approval.id}": approval
            for approval in call.agent.approvals.by_id.values()
            if now < approval.expires_at
            and (
                approval.requester == name
                or (approval.state is State.WAITING and approvals.sees(call, approval))
            )
        }
        response, size = pb.ListApprovalsResponse(), 0
        for token in sorted(token for token in listed if token >= request.page_token):
            if size > _PAGE_BYTES:
                response.next_page_token = token
                break
            response.approvals.append(approval_message(listed[token]))
            size += response.approvals[-1].ByteSize()
        return response

    @rpc(Right.SIGN, "approval.grant", audited=True, or_approver=True)
    async def GrantApproval(self, request: pb.GrantApprovalRequest, call: Call) -> pb.GrantApprovalResponse:
        presented = read_documents(request.documents)
        async with call.agent.approvals.lock:
            approval = approvals.to_decide(call, request.id)
            granted = approval.granted(call.caller.name, presented, _expiry(call, approval.key))
            return pb.GrantApprovalResponse(approval=await _keep(call, granted))

    @rpc(Right.SIGN, "approval.deny", audited=True, or_approver=True)
    async def DenyApproval(self, request: pb.DenyApprovalRequest, call: Call) -> pb.DenyApprovalResponse:
        async with call.agent.approvals.lock:
            denied = approvals.to_decide(call, request.id).denied(call.caller.name)
            return pb.DenyApprovalResponse(approval=await _keep(call, denied))


async def _keep(call: Call, approval: Approval) -> pb.Approval:
    call.facts["approval"] = approval.id
    async with call.changing(**Coverage([document.digests for document in approval.documents]).facts()):
        await call.agent.approvals.keep(approval)
    return approval_message(approval)


def _expiry(call: Call, key: str) -> datetime:
    return datetime.now(UTC) + timedelta(seconds=call.settings.get(KeySettings).approval[key].seconds)


def _require_few_waiting(call: Call, new: Approval) -> None:
    waiting = [
        approval
        for approval in (new, *call.agent.approvals.by_id.values())
        if approval.requester == new.requester and approval.state is State.WAITING
    ]
    if len(waiting) > MAX_WAITING or sum(len(found.documents) for found in waiting) > MAX_WAITING_DOCUMENTS:
        raise Refused(
            "APPROVAL_LIMIT",
            tr(
                "A client may have {limit} requests waiting, with {documents:,} documents in all. "
                "Have an approver grant or deny some.",
                limit=MAX_WAITING,
                documents=MAX_WAITING_DOCUMENTS,
            ),
        )
