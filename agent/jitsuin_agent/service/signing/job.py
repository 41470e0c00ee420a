"""One request's options, checked once and then applied to each of its items."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

from jitsuin.v1 import common_pb2, report_pb2, signing_pb2
from jitsuin_agent.algorithms import Digest, Hash
from jitsuin_agent.audit.records import MAX_TEXT
from jitsuin_agent.cades.template import MAX_ATTACHED, document_to_sign
from jitsuin_agent.documents.messages.common import read_level, read_scheme
from jitsuin_agent.documents.messages.formats import CADES_VALUES, FORMAT_NAMES, own_options
from jitsuin_agent.errors import blame
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.pki.signer import signing_certificate
from jitsuin_agent.service.keys import keyring
from jitsuin_agent.service.keys.coverage import read_reference
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.messages import translate
from jitsuin_agent.service.outside.timestamps import Purchase
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import Chunked, Upload
from jitsuin_agent.service.signing import in_worker
from jitsuin_agent.service.signing.bes import BesWriter, Hashed
from jitsuin_agent.service.signing.signed import Signed

_ITEMS_AT_ONCE = 8
"""Of one request, that may be with workers or waiting on the time-stamp authority and the CAs."""


class SigningJob:
    def __init__(self, call: Call, key: Key, options: signing_pb2.SignOptions, *, plain: bool) -> None:
        """`plain` says that new signatures are plain CAdES-BES, which the daemon makes itself."""
        self.key = key
        self._call = call
        self._options = options
        self._plain = plain
        self._reference = options.reference
        key.approval_id = options.approval
        # Items are then signed one by one, so that one which was not approved does not fail its neighbours.
        self._in_runs = plain and not key.approval()
        self._algorithm = translate.read_algorithm(key.public_key, options.hash, options.scheme)
        self._hash_value = options.hash or common_pb2.HASH_ALGORITHM_SHA256
        self.bes = BesWriter(key, self._algorithm, attached=options.attached)
        signing_certificate(key.chain, datetime.now(UTC))
        key.require_good_status()

    @classmethod
    async def open(cls, call: Call, options: signing_pb2.SignOptions) -> "SigningJob":
        call.facts |= _facts(options)
        if not (plain := _is_plain_bes(options)):
            await in_worker.check_options(call, options)
            (await Purchase.open(call, in_worker.stamps_needed(options))).close()
        pin, scheme = translate.read_pin(options.pin), read_scheme(options.scheme)
        job = cls(call, await keyring.open_key_to_sign(call, options.key, pin, scheme), options, plain=plain)
        if not plain:
            await in_worker.check_chain(call, options, job.key)
        return job

    def needs_worker(self, item: signing_pb2.SignItem) -> bool:
        return not self._plain or item.HasField("add_to")

    def reference_of(self, item: signing_pb2.SignItem) -> str:
        return item.reference or self._reference

    async def receive(self, item: signing_pb2.SignItem, upload: Upload, rest: AsyncIterator[Chunked]) -> None:
        await upload.receive(rest, self._hash_for(upload), keep_bytes=self.needs_worker(item))

    async def sign(self, item: signing_pb2.SignItem, upload: Upload, *, batched: bool = False) -> Signed:
        """`upload` holds `documents_of(item)`."""
        hash_, reference = self._hash_for(upload), read_reference(self.reference_of(item))
        if self.needs_worker(item):
            if (approval := self.key.approval()) and not item.HasField("add_to"):
                # The key would refuse too, but only after the work and perhaps a paid time-stamp.
                approval.places_of(await upload.digests(hash_))
            async with self._places:
                algorithm = replace(self._algorithm, hash=hash_)
                with await Purchase.open(self._call, in_worker.stamps_needed(self._options)) as purchase:
                    signed = await in_worker.sign(
                        self._call, self._options, self.key, algorithm, item, upload, purchase
                    )
            return replace(signed, warnings=[*signed.warnings, *self.key.warnings(datetime.now(UTC))])
        content = document_to_sign(upload.contents, attached=self._options.attached)
        with blame("digest"):
            digest = await upload.digest(0, hash_)
        (signed,) = await self.bes.sign([(digest, content.size or 0, reference)], batched=batched)
        if (at := signed.content_offset) is None or not content.has_data:
            return signed
        assert isinstance(signed.data, bytes)
        return Signed(b"".join((signed.data[:at], content.data, signed.data[at:])), warnings=signed.warnings)

    def hashed(self, item: signing_pb2.SignItem) -> Hashed | None:
        """The item as `bes` takes it, if it is a sound digest that needs nothing else."""
        if not self._in_runs or len(item.documents) != 1 or item.HasField("add_to"):
            return None
        document, hash_ = item.documents[0], self._algorithm.hash
        digest = document.digest
        if digest.algorithm != self._hash_value or len(value := digest.value) != hash_.size:
            return None
        if self._options.attached and not 0 < document.size <= MAX_ATTACHED:
            return None
        reference = self.reference_of(item)
        return (Digest(hash_, value), document.size, reference) if len(reference) <= MAX_TEXT else None

    @cached_property
    def _places(self) -> asyncio.Semaphore:
        return asyncio.Semaphore(_ITEMS_AT_ONCE)

    def _hash_for(self, upload: Upload) -> Hash:
        """Unless the options name one, it is that of the last document, if that came as a digest."""
        digests = upload.contents[-1].digests if upload.contents and not self._options.hash else ()
        return digests[0].algorithm if digests else self._algorithm.hash


def documents_of(item: signing_pb2.SignItem) -> Sequence[common_pb2.Document]:
    """In the order of their chunks."""
    return [item.add_to.signature, *item.documents] if item.HasField("add_to") else item.documents


def _facts(options: signing_pb2.SignOptions) -> dict[str, str]:
    """What every audit record of the call says."""
    level = read_level(options.level)
    if level is Level.BES and options.properties.policy.identifier:
        level = Level.EPES
    return {
        "signature_format": FORMAT_NAMES.get(options.format, ""),
        "level": level.value,
        "approval": options.approval,
        "reference": read_reference(options.reference),
    }


def _is_plain_bes(options: signing_pb2.SignOptions) -> bool:
    return (
        options.format in CADES_VALUES
        and options.level in (report_pb2.SIGNATURE_LEVEL_UNSPECIFIED, report_pb2.SIGNATURE_LEVEL_BES)
        and not options.properties.ByteSize()
        and not own_options(options)
    )
