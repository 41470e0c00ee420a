"""One request's options, checked once and then applied to each of its items."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

from jitsuin.v1 import common_pb2, report_pb2, signing_pb2
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.cades.sign import Template
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.signer import signing_certificate
from jitsuin_agent.service import formats, keyring, translate
from jitsuin_agent.service.call import Call
from jitsuin_agent.service.formats.base import Received, Recipe, Signing, Written
from jitsuin_agent.service.formats.cades import document_to_sign
from jitsuin_agent.service.key import BlockingKey, Key
from jitsuin_agent.service.signing.options import read_recipe

_HASH_AT_ONCE = 64 << 10
_THREADS_PER_JOB = 8
"""Items of one request that may be waiting on the time-stamp authority and the CAs at once."""


class SigningJob:
    def __init__(self, call: Call, key: Key, options: signing_pb2.SignOptions, recipe: Recipe | None) -> None:
        """With no `recipe`, new signatures are plain CAdES-BES, which is made on the event loop."""
        self.key = key
        self._call = call
        self._options = options
        self._recipe = recipe
        self._algorithm = translate.read_algorithm(key.public_key, options.hash, options.scheme)
        self._templates: dict[Hash, Template] = {}
        self._threads = asyncio.Semaphore(_THREADS_PER_JOB)
        signing_certificate(key.chain, datetime.now(UTC))
        if recipe:
            recipe.extender.require_ready(recipe.level, key.chain)

    @classmethod
    async def open(cls, call: Call, options: signing_pb2.SignOptions) -> "SigningJob":
        recipe = None
        if not _is_plain_bes(options):
            recipe = await call.in_thread(read_recipe, call.agent, options)
            await call.in_thread(formats.check, recipe)
        key = await keyring.open_key(call, options.key, translate.read_pin(options.pin))
        return cls(call, key, options, recipe)

    async def sign(
        self, item: signing_pb2.SignItem, contents: list[Content], *, patient: bool = False
    ) -> Written:
        """`contents` are those of `documents_of(item)`."""
        if self._recipe or item.HasField("add_to"):
            async with self._threads:
                written = await self._sign_in_thread(item, contents)
        else:
            written = await self._sign_bes(
                document_to_sign(contents, attached=self._options.attached), patient
            )
        if written.content_offset is None or not item.documents[0].HasField("data"):
            return written
        head, tail = written.pieces
        return replace(written, pieces=(head, item.documents[0].data, tail), content_offset=None)

    async def _sign_in_thread(self, item: signing_pb2.SignItem, contents: list[Content]) -> Written:
        recipe = self._recipe or read_recipe(self._call.agent, self._options)
        algorithm = replace(self._algorithm, hash=self._hash_for(contents[-1] if contents else Content()))
        signing = Signing(recipe, self._signer, algorithm, datetime.now(UTC))
        return await self._call.in_thread(self._make, signing, item, contents)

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

    async def _sign_bes(self, content: Content, patient: bool) -> Written:
        digest, now = await self._digest(content), datetime.now(UTC)
        signing_certificate(self.key.chain, now)
        template = self._template(digest.algorithm)
        attributes = template.signed_attributes(digest, now)
        value = await self.key.sign(attributes, template.algorithm, digest, patient=patient)
        signer_info = template.signer_info(attributes, value)
        if not self._options.attached:
            return Written((template.detached(signer_info),), Level.BES)
        envelope = template.attached(signer_info, content.size or 0)
        return Written((envelope.head, envelope.tail), Level.BES, content_offset=len(envelope.head))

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

    def _template(self, hash_: Hash) -> Template:
        if hash_ not in self._templates:
            self._templates[hash_] = Template(self.key.chain, replace(self._algorithm, hash=hash_))
        return self._templates[hash_]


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
