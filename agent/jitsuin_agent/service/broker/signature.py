"""The one signature of a job (design rule 3).

The key signs attributes that the daemon writes, or a SignedInfo that it has checked. Bytes of a worker's choice
would get round the rights `sign_digest` and `enrol`.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC

from jitsuin._language import tr
from jitsuin.v1 import report_pb2
from jitsuin_agent.algorithms import Digest, SignatureAlgorithm
from jitsuin_agent.cades import attributes
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.formats import CADES_VALUES
from jitsuin_agent.documents.messages.properties import read_properties
from jitsuin_agent.documents.pool import Misbehaviour
from jitsuin_agent.errors import BadInput
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.properties import ContentReference, Properties
from jitsuin_agent.pki.signer import SignedAttributes
from jitsuin_agent.service.broker.signed_info import is_signed_info
from jitsuin_agent.service.keys.coverage import Coverage
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.serving.uploads import Upload

_CHECK_AT_ONCE = 16 << 10


class SignatureGrant:
    def __init__(
        self, key: Key, algorithm: SignatureAlgorithm, task: pb.Signing, upload: Upload, reference: str
    ) -> None:
        self.token_name = key.token.name
        self.is_spent = False
        self._key = key
        self._algorithm = algorithm
        self._task = task
        self._upload = upload
        self._reference = reference
        self._adding = task.HasField("add_to")

    async def sign_attributes(self, asked: pb.SignedAttributes, stamps: Sequence[bytes]) -> bytes:
        """`stamps` are those that the job has bought so far."""
        format_ = self._task.options.format
        self._spend(allowed=format_ != report_pb2.SIGNATURE_FORMAT_XADES)
        try:
            properties = self._properties(asked)
            wanted = SignedAttributes(
                Digest(self._algorithm.hash, asked.message_digest),
                asked.content_type or None,
                self._task.time.ToDatetime(UTC) if asked.has_signing_time else None,
                properties,
                asked.baseline,
                stamps[0] if properties.content_timestamp else b"",
            )
            written = attributes.write(wanted, self._key.chain, self._algorithm)
        except (BadInput, IndexError):
            raise Misbehaviour(tr("signed attributes that cannot be written")) from None
        coverage = await self._coverage(wanted.digest)
        if self._adding and format_ in CADES_VALUES:
            # A further signer signs the file's own content type, which the daemon has not read and cannot check.
            fits = (wanted.content_type is None) == self._task.add_to.counter_sign
        elif format_ in CADES_VALUES:
            document = coverage.documents[0][0]
            fits = wanted.content_type == cms.DATA and wanted.digest == document and asked.has_signing_time
        else:
            fits = wanted.content_type == cms.DATA
        if not fits:
            raise Misbehaviour(tr("signed attributes that are not those of its document"))
        return await self._key.sign(written, self._algorithm, coverage)

    async def sign_signed_info(self, data: bytes) -> bytes:
        format_ = self._task.options.format
        self._spend(allowed=format_ == report_pb2.SIGNATURE_FORMAT_XADES or (self._adding and not format_))
        if not (
            await asyncio.to_thread(is_signed_info, data)
            if len(data) > _CHECK_AT_ONCE
            else is_signed_info(data)
        ):
            raise Misbehaviour(tr("bytes to sign that are no SignedInfo"))
        return await self._key.sign(data, self._algorithm, await self._coverage(None))

    async def require_approved(self) -> None:
        """Refuse, before a content time-stamp is paid for, what the key would refuse afterwards."""
        if not self.is_spent and (approval := self._key.approval()):
            documents = await self._upload.digests(self._algorithm.hash)
            signed = documents[-1][0] if self._upload.format == "cades" else None
            approval.places_of((await self._coverage(signed)).documents)

    def _spend(self, *, allowed: bool) -> None:
        if self.is_spent:
            raise Misbehaviour(tr("a request for a second signature"))
        if not allowed or not self._upload.contents:
            raise Misbehaviour(tr("a request for a signature that its caller did not ask for"))
        self.is_spent = True

    def _properties(self, asked: pb.SignedAttributes) -> Properties:
        given = self._task.options.properties
        if asked.HasField("content_reference") != bool(given.referenced_signature):
            raise Misbehaviour(tr("a content reference that is not its caller's"))
        if not given.referenced_signature:
            return read_properties(given)
        found = asked.content_reference
        if len(found.content_identifier) + len(found.signature_value) > len(given.referenced_signature):
            raise Misbehaviour(tr("a content reference that is not its caller's"))
        reference = ContentReference(found.content_type, found.content_identifier, found.signature_value)
        return replace(read_properties(given), content_reference=reference)

    async def _coverage(self, signed: Digest | None) -> Coverage:
        """Which of the documents that the daemon received are signed. `signed` is a CMS signer's message digest."""
        documents = await self._upload.digests(self._algorithm.hash)
        if not self._adding:
            return Coverage(documents, self._reference)
        if signed or self._task.add_to.counter_sign:
            # Only a further XML signer signs both the file that is added to and the documents beside it.
            beside = [] if self._task.add_to.counter_sign else documents[1:2]
            documents = beside if beside and signed in beside[0] else documents[:1]
        return Coverage(documents, self._reference, self._upload.format)
