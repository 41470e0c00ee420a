"""Which approvals a call may decide or use. To anyone else, an approval does not exist."""

from datetime import UTC, datetime

from jitsuin._language import spelled, tr
from jitsuin_agent.approvals.approval import Approval
from jitsuin_agent.errors import Refused
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.rights import LOCAL
from jitsuin_agent.settings.sections.keys import KeySettings


def sees(call: Call, approval: Approval) -> bool:
    name = call.caller.name
    return name in (approval.requester, LOCAL.name) or call.settings.get(KeySettings).approves(
        name, approval.key
    )


def to_decide(call: Call, id_: str) -> Approval:
    approval = _find(call, id_)
    call.key_name, call.target = approval.key, approval.requester
    if not call.settings.get(KeySettings).approves(call.caller.name, approval.key):
        raise Refused(
            "RIGHT_MISSING",
            tr("Client {caller} is not an approver of {key}.", caller=call.caller.name, key=approval.key),
        )
    return approval


def to_use(call: Call, key: str, id_: str) -> Approval | None:
    """The approval under which the key of that full name signs for this caller, or None if it needs none."""
    settings = call.settings.get(KeySettings)
    if not id_ and key not in settings.approval:
        return None
    if not id_:
        raise Refused(
            "APPROVAL_NEEDED",
            tr(
                "{key} signs only what an approver has approved. "
                "Ask with `jitsuin approval request`, and use {option}.",
                option=spelled("--approval", python="approval=ID", node="approval: ID"),
                key=key,
            ),
            field="approval",
        )
    approval = _find(call, id_)
    if (approval.requester, approval.key) != (call.caller.name, key):
        raise Refused(
            "APPROVAL_MISMATCH",
            tr(
                "Approval {id} is for the client {requester} and the key {key}.",
                id=id_,
                requester=approval.requester,
                key=approval.key,
            ),
            field="approval",
        )
    approval.require_granted()
    if not settings.approves(approval.approver, key):
        raise Refused(
            "APPROVAL_DENIED",
            tr(
                "Approval {id} was granted by {approver}, who is no longer an approver of {key}.",
                id=id_,
                approver=approval.approver,
                key=key,
            ),
            field="approval",
        )
    return approval


def _find(call: Call, id_: str) -> Approval:
    call.facts["approval"] = id_
    approval = call.agent.approvals.by_id.get(id_)
    if not approval or not sees(call, approval):
        raise Refused(
            "APPROVAL_UNKNOWN",
            tr(
                "This agent has no approval {id!r} for you, or it has expired. See `jitsuin approval list`.",
                id=id_[:64],
            ),
            field="approval",
        )
    approval.require_current(datetime.now(UTC))
    return approval
