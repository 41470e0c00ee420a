"""Approvals and their documents, between the API's messages and the agent's own types."""

from collections.abc import Sequence

from jitsuin._language import tr
from jitsuin.v1 import approval_pb2 as pb
from jitsuin.v1 import common_pb2
from jitsuin_agent.approvals.approval import Approval, Document
from jitsuin_agent.documents.messages.common import hash_value, read_digest, timestamp
from jitsuin_agent.errors import BadInput
from jitsuin_agent.service.serving.uploads import MAX_DOCUMENTS

MAX_NAME = 255


def read_documents(messages: Sequence[pb.ApprovalDocument]) -> tuple[Document, ...]:
    if not 0 < len(messages) <= MAX_DOCUMENTS:
        raise BadInput(
            "FIELD_INVALID", tr("Give from 1 to {limit:,} documents.", limit=MAX_DOCUMENTS), field="documents"
        )
    return tuple(map(_read_document, messages))


def _read_document(message: pb.ApprovalDocument) -> Document:
    if len(message.name) > MAX_NAME:
        raise BadInput(
            "TOO_LARGE",
            tr("A document's name may have {limit} characters.", limit=MAX_NAME),
            field="documents",
        )
    if not 0 < len(message.digests) == len({digest.algorithm for digest in message.digests}):
        raise BadInput(
            "FIELD_INVALID",
            tr("A document needs a digest, and may have one in each hash."),
            field="documents",
        )
    digests = sorted(map(read_digest, message.digests), key=lambda digest: digest.algorithm.size)
    return Document(message.name, tuple(digests))


def approval_message(approval: Approval) -> pb.Approval:
    documents = (
        pb.ApprovalDocument(
            name=document.name,
            digests=(
                common_pb2.Digest(algorithm=hash_value(digest.algorithm), value=digest.value)
                for digest in document.digests
            ),
            spent=document.spent,
        )
        for document in approval.documents
    )
    return pb.Approval(
        id=approval.id,
        state=pb.ApprovalState.Value(f"APPROVAL_STATE_{approval.state.name}"),
        key=approval.key,
        requester=approval.requester,
        note=approval.note,
        documents=documents,
        requested_at=timestamp(approval.requested_at),
        expires_at=timestamp(approval.expires_at),
        approver=approval.approver,
    )
