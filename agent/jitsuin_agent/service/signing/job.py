"""One request's options, checked once and then applied to each of its items."""

import asyncio
from collections.abc import AsyncIterator, Hashable, Sequence
from copy import copy
from dataclasses import replace
from datetime import UTC, datetime

from jitsuin.v1 import common_pb2, report_pb2, signing_pb2
from jitsuin_agent.algorithms import Digest, Hash, SignatureAlgorithm
from jitsuin_agent.audit.records import MAX_TEXT
from jitsuin_agent.cades.template import MAX_ATTACHED, document_to_sign
from jitsuin_agent.documents.messages.common import read_level, read_scheme
from jitsuin_agent.documents.messages.formats import CADES_VALUES, FORMAT_NAMES, own_options
from jitsuin_agent.errors import AgentError, blame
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
from jitsuin_agent.service.signing.request import Request, fingerprint
from jitsuin_agent.service.signing.signed import Signed

_ITEMS_AT_ONCE = 8
"""How many items of one request may be with workers, or waiting for the time-stamp authority and the CAs."""


class SigningJob:
    def __init__(
        self, call: Call, key: Key, options: signing_pb2.SignOptions, request: Request, *, plain: bool
    ) -> None:
        """`plain` says that new signatures are plain CAdES-BES, which the daemon makes itself."""
        self.key = key
        self._call = call
        self._options = options
        self.keep_unfinished = options.keep_unfinished
        self._request = request
        if key.token.is_card:
            # A signature holds the card holder's name and address, which the agent must not keep.
            request.id = ""
        self._plain = plain
        self._stamps = 0 if plain else in_worker.stamps_needed(options)
        # Where time-stamps are bought, one item goes alone until one has shown that the others can succeed.
        self._places = asyncio.Semaphore(1 if self._stamps else _ITEMS_AT_ONCE)
        self._is_proven = not self._stamps
        self._shared_failure: AgentError | None = None
        self._reference = options.reference
        key.approval_id = options.approval
        # Items are then signed one by one, so that one which was not approved does not fail its neighbours.
        self._in_runs = plain and not options.approval
        if not request.is_repeat:
            key.approval()
        self._algorithm = translate.read_algorithm(key.public_key, options.hash, options.scheme)
        self._hash_value = options.hash or common_pb2.HASH_ALGORITHM_SHA256
        self._bes = BesWriter(key, self._algorithm, attached=options.attached)
        signing_certificate(key.chain, datetime.now(UTC))
        key.require_good_status()

    @classmethod
    async def open(cls, call: Call, options: signing_pb2.SignOptions) -> "SigningJob":
        """An error that is `shared` is no fault of the key or the options, but what each item would meet."""
        call.facts |= _facts(options)
        request = Request(call, options.request_id, options, but=["reference"])
        if not (plain := _is_plain_bes(options)):
            await in_worker.check_options(call, options)
            if not request.is_repeat:
                with Purchase(call) as trial:
                    try:
                        await trial.prepare(in_worker.stamps_needed(options))
                    except AgentError as error:
                        error.shared = trial.would_recur(error)
                        raise
        pin, scheme = translate.read_pin(options.pin), read_scheme(options.scheme)
        job = cls(
            call,
            await keyring.open_key_to_sign(call, options.key, pin, scheme),
            options,
            request,
            plain=plain,
        )
        if not plain and not request.is_repeat:
            await in_worker.check_chain(call, options, job.key)
        return job

    def needs_worker(self, item: signing_pb2.SignItem) -> bool:
        return not self._plain or item.HasField("add_to")

    def reference_of(self, item: signing_pb2.SignItem) -> str:
        return item.reference or self._reference

    async def receive(self, item: signing_pb2.SignItem, upload: Upload, rest: AsyncIterator[Chunked]) -> None:
        await upload.receive(rest, self._hash_for(upload), keep_bytes=self.needs_worker(item))

    async def sign_run(self, run: Sequence[tuple[int, Hashed]], *, batched: bool) -> list[Signed]:
        """Items that are `hashed`, each with its number."""
        return await self._request.each_once(
            run, lambda new: self._bes.sign([run[index][1] for index in new], batched=batched)
        )

    async def sign(
        self, item: signing_pb2.SignItem, upload: Upload, number: int, *, batched: bool = False
    ) -> Signed:
        """`upload` holds `documents_of(item)`."""
        identity: Hashable = self.hashed(item)
        if self._request.id and not identity:
            addition = item.HasField("add_to"), item.add_to.counter_sign, item.add_to.signature_id[:MAX_TEXT]
            documents = await fingerprint(upload, self._hash_for(upload))
            identity = documents, addition, read_reference(self.reference_of(item))
        return await self._request.once(identity, lambda: self._sign(item, upload, batched=batched), number)

    async def _sign(self, item: signing_pb2.SignItem, upload: Upload, *, batched: bool) -> Signed:
        hash_, reference = self._hash_for(upload), read_reference(self.reference_of(item))
        if self.needs_worker(item):
            async with self._places:
                if (approval := self.key.approval()) and not item.HasField("add_to"):
                    # The key would refuse too, but only after the work.
                    approval.places_of(await upload.digests(hash_))
                signed = await self._in_worker(item, upload, replace(self._algorithm, hash=hash_))
            return replace(signed, warnings=[*signed.warnings, *self.key.warnings(datetime.now(UTC))])
        content = document_to_sign(upload.contents, attached=self._options.attached)
        with blame("digest"):
            digest = await upload.digest(0, hash_)
        (signed,) = await self._bes.sign([(digest, content.size or 0, reference)], batched=batched)
        if (at := signed.content_offset) is None or not content.has_data:
            return signed
        assert isinstance(signed.data, bytes)
        return Signed(b"".join((signed.data[:at], content.data, signed.data[at:])), warnings=signed.warnings)

    async def _in_worker(
        self, item: signing_pb2.SignItem, upload: Upload, algorithm: SignatureAlgorithm
    ) -> Signed:
        digests = await upload.digests(algorithm.hash)
        if self._shared_failure:
            raise copy(self._shared_failure)
        with Purchase(self._call) as purchase:
            purchase.document = str(digests[0][0]) if digests and digests[0] else ""
            purchase.reference = self.reference_of(item)
            try:
                await purchase.prepare(self._stamps)
                signed = await in_worker.sign(
                    self._call, self._options, self.key, algorithm, item, upload, purchase
                )
            except AgentError as error:
                self._learn_from(error, purchase)
                raise
        if signed.error:
            self._learn_from(signed.error, purchase)
        elif not self._is_proven:
            self._is_proven = True
            for _ in range(_ITEMS_AT_ONCE - 1):
                self._places.release()
        return signed

    def _learn_from(self, error: AgentError, purchase: Purchase) -> None:
        error.shared = purchase.would_recur(error)
        if error.shared and not self._shared_failure:
            self._shared_failure = copy(error)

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

    def _hash_for(self, upload: Upload) -> Hash:
        """Unless the options name one, it is that of the last document, if that came as a digest."""
        digests = upload.contents[-1].digests if upload.contents and not self._options.hash else ()
        return digests[0].algorithm if digests else self._algorithm.hash


def number_of(item: signing_pb2.SignItem, place: int) -> int:
    return item.number if item.HasField("number") else place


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
