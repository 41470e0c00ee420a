from pathlib import Path
from typing import TYPE_CHECKING

import click

from jitsuin._language import tr
from jitsuin.cli import pipes
from jitsuin.cli.framework import Group
from jitsuin.cli.options import PATH, connect, half_width, json_option, key_option
from jitsuin.cli.output import as_dict, print_json, print_table, say, show_enum, show_time

if TYPE_CHECKING:
    from jitsuin.v1.approval_pb2 import Approval

_id_argument = click.argument("approval", type=half_width, metavar="ID")
_files_argument = click.argument("paths", nargs=-1, required=True, type=PATH, metavar="FILE...")


@click.group(cls=Group)
def command() -> None:
    """Request, grant and deny approvals (押印申請).

    A key with approvers signs a document only after one of them has approved that very document.
    """


@command.command()
@key_option
@_files_argument
@click.option("--note", default="", metavar="TEXT", help="What the approvers should know.")
@json_option
def request(key: str, paths: tuple[Path, ...], note: str, as_json: bool) -> None:
    """Ask to sign files, and print the request's ID.

    The agent gets only their names and digests, so send the files to an approver yourself. Once the request is
    granted, run `jitsuin sign --key KEY --approval ID FILE...`.
    """
    pipes.require_one_reader(paths)
    approval = connect().request_approval(key, list(dict.fromkeys(paths)), note=note)
    _report(approval, approval.id, as_json)


@command.command("list")
@json_option
def list_(as_json: bool) -> None:
    """Show what waits for your decision, and your own requests."""
    approvals = connect().list_approvals()
    if as_json:
        print_json({"approvals": [as_dict(approval) for approval in approvals]})
        return
    for position, approval in enumerate(approvals):
        if position:
            say("")
        print_table(_rows(approval))
    if not approvals:
        say(tr("No request is waiting."))


@command.command()
@_id_argument
@_files_argument
@json_option
def grant(approval: str, paths: tuple[Path, ...], as_json: bool) -> None:
    """Approve a request, by presenting the files that you read.

    They must be exactly the requested documents, under any names and in any order.
    """
    pipes.require_one_reader(paths)
    granted = connect().grant_approval(approval, paths)
    until = show_time(granted.expires_at)
    _report(
        granted,
        tr(
            "{requester} may sign each document once with {key}, until {until}.",
            requester=granted.requester,
            key=granted.key,
            until=until,
        ),
        as_json,
    )


@command.command()
@_id_argument
@json_option
def deny(approval: str, as_json: bool) -> None:
    """Deny a request, or take back what is left of a grant."""
    denied = connect().deny_approval(approval)
    _report(
        denied,
        tr("Denied the request {id} of {requester}.", id=denied.id, requester=denied.requester),
        as_json,
    )


def _report(approval: "Approval", text: str, as_json: bool) -> None:
    if as_json:
        print_json(approval)
    else:
        say(text)


def _rows(approval: "Approval") -> list[tuple[str, str]]:
    from jitsuin.v1.approval_pb2 import ApprovalState

    rows = [
        ("ID", approval.id),
        (tr("State"), show_enum(ApprovalState, approval.state, "APPROVAL_STATE_")),
        (tr("Key"), approval.key),
        (tr("Requested by"), approval.requester),
        (tr("Requested at"), show_time(approval.requested_at)),
        (tr("Decided by"), approval.approver),
        (tr("Expires at"), show_time(approval.expires_at)),
        (tr("Note"), approval.note),
    ]
    for document in approval.documents:
        rows.append(
            (
                tr("Signed") if document.spent else tr("Document"),
                f"{document.digests[0].value.hex()}  {document.name}",
            )
        )
    return [(label, value) for label, value in rows if value]
