"""One request's options, checked once and then applied to each of its items."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

from jitsuin.v1 import common_pb2, report_pb2, signing_pb2
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.content import Content
from jitsuin_agent.documents import formats
from jitsuin_agent.documents.formats.base import Received, SignatureParameters, Signing, Written
from jitsuin_agent.documents.formats.cades import MAX_ATTACHED, document_to_sign
from jitsuin_agent.documents.messages.common import read_scheme
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.signer import signing_certificate
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.keys.key import BlockingKey, Key
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.signing.bes import BesWriter, Hashed
from jitsuin_agent.service.signing.options import read_parameters

_HASH_AT_ONCE = 64 << 10
_THREADS_PER_JOB = 8
"""Items of one request that may be waiting on the time-stamp authority and the CAs at once."""


class SigningJob:
    def __init__(
        self, call: Call, key: Key, options: signing_pb2.SignOptions, parameters: SignatureParameters | None
    ) -> None:
        """With no `recipe`, new signatures are plain CAdES-BES, which is made on the event loop."""
        self.key = key
        self._call = call
        self._options = options
        self._parameters = parameters
        self._plain_parameters: SignatureParameters | None = None
        self._algorithm = translate.read_algorithm(key.public_key, options.hash, options.scheme)
        self._hash_value = options.hash or common_pb2.HASH_ALGORITHM_SHA256
        self.bes = BesWriter(key, self._algorithm, attached=options.attached)
        signing_certificate(key.chain, datetime.now(UTC))
        if parameters:
            parameters.extender.require_ready(parameters.level, key.chain)

    @classmethod
    async def open(cls, call: Call, options: signing_pb2.SignOptions) -> "SigningJob":
        parameters = None
        if not _is_plain_bes(options):
            parameters = await call.in_thread(read_parameters, call.agent, options, call.caller)
            await call.in_thread(formats.check, parameters)
        pin, scheme = translate.read_pin(options.pin), read_scheme(options.scheme)
        key = await keyring.open_key_to_sign(call, options.key, pin, scheme)
        return cls(call, key, options, parameters)

    async def sign(
        self, item: signing_pb2.SignItem, contents: list[Content], *, batched: bool = False
    ) -> Written:
        """`contents` are those of `documents_of(item)`."""
        if self._parameters or item.HasField("add_to"):
            async with self._threads:
                written = await self._sign_in_thread(item, contents)
        else:
            content = document_to_sign(contents, attached=self._options.attached)
            (written,) = await self.bes.sign(
                [(await self._digest(content), content.size or 0)], batched=batched
            )
        if written.content_offset is None or not item.documents[0].HasField("data"):
            return written
        head, tail = written.pieces
        return replace(written, pieces=(head, item.documents[0].data, tail), content_offset=None)

    async def _sign_in_thread(self, item: signing_pb2.SignItem, contents: list[Content]) -> Written:
        parameters = self._parameters or await self._parameters_for_additions()
        algorithm = replace(self._algorithm, hash=self._hash_for(contents[-1] if contents else Content()))
        signing = Signing(parameters, self._signer, algorithm, datetime.now(UTC))
        return await self._call.in_thread(self._make, signing, item, contents)

    async def _parameters_for_additions(self) -> SignatureParameters:
        call = self._call
        if not self._plain_parameters:
            self._plain_parameters = await call.in_thread(
                read_parameters, call.agent, self._options, call.caller
            )
        return self._plain_parameters

    def _make(self, signing: Signing, item: signing_pb2.SignItem, contents: list[Content]) -> Written:
        if not item.HasField("add_to"):
            return formats.named(self._options.format).sign(signing, contents)
        found, addition = formats.recognise(contents[0]), item.add_to
        if self._options.format and formats.named(self._options.format) is not found:
            raise BadInput("FIELD_INVALID", "The signature to add to is in another format.", field="format")
        if addition.signature_id and not addition.counter_sign:
            raise BadInput(
                "FIELD_INVALID", "Only a counter-signature is over one signer.", field="signature_id"
            )
        received = Received(contents[0], contents[1:], addition.signature_id)
        return found.add_signature(signing, received, counter_sign=addition.counter_sign)

    def hashed(self, item: signing_pb2.SignItem) -> Hashed | None:
        """The item as `bes` takes it, if it is a sound digest that needs nothing else."""
        if self._parameters or len(item.documents) != 1 or item.HasField("add_to"):
            return None
        document, hash_ = item.documents[0], self._algorithm.hash
        digest = document.digest
        if digest.algorithm != self._hash_value or len(value := digest.value) != hash_.size:
            return None
        if self._options.attached and not 0 < document.size <= MAX_ATTACHED:
            return None
        return Digest(hash_, value), document.size

    @cached_property
    def _threads(self) -> asyncio.Semaphore:
        return asyncio.Semaphore(_THREADS_PER_JOB)

    @cached_property
    def _signer(self) -> BlockingKey:
        return self.key.blocking()

    def _hash_for(self, content: Content) -> Hash:
        if self._options.hash or content.has_data or not content.digests:
            return self._algorithm.hash
        return content.digests[0].algorithm

    async def _digest(self, content: Content) -> Digest:
        if content.has_data and len(content.data) > _HASH_AT_ONCE:
            return await self._call.in_thread(content.digest, self._algorithm.hash)
        with blame("digest"):
            return content.digest(self._hash_for(content))


def documents_of(item: signing_pb2.SignItem) -> Sequence[common_pb2.Document]:
    """In the order of their chunks."""
    return [item.add_to.signature, *item.documents] if item.HasField("add_to") else item.documents


def _is_plain_bes(options: signing_pb2.SignOptions) -> bool:
    return (
        options.format in formats.CADES_VALUES
        and options.level in (report_pb2.SIGNATURE_LEVEL_UNSPECIFIED, report_pb2.SIGNATURE_LEVEL_BES)
        and not options.properties.ByteSize()
        and not formats.own_options(options)
    )
