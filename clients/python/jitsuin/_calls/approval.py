"""ApprovalService."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import get_args

from jitsuin._calls.base import Calls
from jitsuin._transfer import documents
from jitsuin._transfer.documents import Source
from jitsuin._transfer.outgoing import Documents
from jitsuin._transport.enums import HashName, hash_value
from jitsuin.v1 import approval_pb2 as pb
from jitsuin.v1 import common_pb2


class ApprovalCalls(Calls):
    def request_approval(self, key: str, documents: Documents, *, note: str = "") -> pb.Approval:
        """Ask the key's approvers to allow one signature on each document. Only names and digests are sent.

        Once it is granted, give its `id` to a signing method as `approval`.
        """
        request = pb.RequestApprovalRequest(key=key, documents=_messages(documents), note=note)
        return self._connection.call(request, pb.RequestApprovalResponse).approval

    def list_approvals(self) -> list[pb.Approval]:
        """Your own requests, and those that wait for your decision, oldest first."""
        approvals: list[pb.Approval] = []
        request = pb.ListApprovalsRequest()
        while True:
            page = self._connection.call(request, pb.ListApprovalsResponse)
            approvals += page.approvals
            if not page.next_page_token:
                return approvals
            request.page_token = page.next_page_token

    def grant_approval(self, approval: str, documents: Documents) -> pb.Approval:
        """Grant the request with that ID. `documents` are those that you read, and must be the requested ones."""
        request = pb.GrantApprovalRequest(id=approval, documents=_messages(documents))
        return self._connection.call(request, pb.GrantApprovalResponse).approval

    def deny_approval(self, approval: str) -> pb.Approval:
        """Deny the request with that ID, or take back what is left of a grant."""
        return self._connection.call(pb.DenyApprovalRequest(id=approval), pb.DenyApprovalResponse).approval


def _messages(given: Documents) -> list[pb.ApprovalDocument]:
    if isinstance(given, Mapping):
        return [_message(name, source) for name, source in given.items()]
    sources = [given] if isinstance(given, Source | str) else list(given)
    return [_message(source.name if isinstance(source, Path) else "", source) for source in sources]


def _message(name: str, source: Source) -> pb.ApprovalDocument:
    """In every hash, so that the signer may choose any."""
    documents.require_source(source)
    hashers = {hash_name: hashlib.new(hash_name) for hash_name in get_args(HashName)}
    for chunk in documents.chunks(source):
        for hasher in hashers.values():
            hasher.update(chunk)
    digests = [
        common_pb2.Digest(algorithm=hash_value(hash_name), value=hasher.digest())
        for hash_name, hasher in hashers.items()
    ]
    return pb.ApprovalDocument(name=os.fsencode(name).decode(errors="replace"), digests=digests)
