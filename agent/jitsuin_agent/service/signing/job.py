"""One request's options, checked once and then applied to each of its items."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

from jitsuin.v1 import signing_pb2
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, Hash
from jitsuin_agent.cades.sign import Template
from jitsuin_agent.content import Content
from jitsuin_agent.errors import BadInput, blame
from jitsuin_agent.pki.signer import signing_certificate
from jitsuin_agent.service import keyring, translate
from jitsuin_agent.service.call import Call
from jitsuin_agent.service.key import Key

MAX_ATTACHED = 2_000_000_000
"""Just below what OpenSSL can read back."""
_HASH_AT_ONCE = 64 << 10


@dataclass(frozen=True)
class Signed:
    signature: bytes
    content_offset: int | None = None
    """Where the client must insert the document, if the signature lacks it."""


class SigningJob:
    def __init__(self, call: Call, key: Key, options: signing_pb2.SignOptions) -> None:
        self.key = key
        self._call = call
        self._attached = options.attached
        self._hash_is_chosen = bool(options.hash)
        self._algorithm = translate.read_algorithm(key.public_key, options.hash, options.scheme)
        self._templates: dict[Hash, Template] = {}
        signing_certificate(key.chain, datetime.now(UTC))

    @classmethod
    async def open(cls, call: Call, options: signing_pb2.SignOptions) -> "SigningJob":
        return cls(call, await keyring.open_key(call, options.key, translate.read_pin(options.pin)), options)

    async def sign(
        self, item: signing_pb2.SignItem, contents: list[Content], *, patient: bool = False
    ) -> Signed:
        if len(contents) != 1:
            raise BadInput("FIELD_INVALID", "A CMS signature covers exactly one document.", field="documents")
        content, size = contents[0], contents[0].size
        if self._attached and size is None:
            raise BadInput("FIELD_INVALID", "An attached signature needs the document's size.", field="size")
        if self._attached and size and size > MAX_ATTACHED:
            raise BadInput(
                "TOO_LARGE",
                f"An attached signature holds up to {MAX_ATTACHED:,} bytes. Sign larger files detached.",
                field="documents",
            )
        digest, now = await self._digest(content), datetime.now(UTC)
        signing_certificate(self.key.chain, now)
        template = self._template(digest.algorithm)
        attributes = template.signed_attributes(digest, now)
        value = await self.key.sign(attributes, template.algorithm, digest, patient=patient)
        signer_info = template.signer_info(attributes, value)
        if not self._attached:
            return Signed(template.detached(signer_info))
        envelope = template.attached(signer_info, size or 0)
        if item.documents[0].HasField("data"):
            return Signed(envelope.head + item.documents[0].data + envelope.tail)
        return Signed(envelope.head + envelope.tail, len(envelope.head))

    async def _digest(self, content: Content) -> Digest:
        if content.has_data and len(content.data) > _HASH_AT_ONCE:
            return await self._call.in_thread(content.digest, self._algorithm.hash)
        if not content.has_data and not self._hash_is_chosen:
            return next(digest for digest in content.digests if digest.algorithm in SIGNING_HASHES)
        with blame("digest"):
            return content.digest(self._algorithm.hash)

    def _template(self, hash_: Hash) -> Template:
        if hash_ not in self._templates:
            self._templates[hash_] = Template(self.key.chain, replace(self._algorithm, hash=hash_))
        return self._templates[hash_]
