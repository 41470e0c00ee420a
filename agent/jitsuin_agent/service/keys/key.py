"""A key in one call's hands. Every signature passes through `Key`: approve, sign, check, record, then reply."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from jitsuin._language import spelled, tr
from jitsuin.v1 import common_pb2
from jitsuin_agent.algorithms import SIGNING_HASHES, Digest, SignatureAlgorithm
from jitsuin_agent.approvals.approval import Approval
from jitsuin_agent.audit.records import Outcome
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.errors import AlreadyExists, BadInput, Refused, Unavailable, Unsuitable
from jitsuin_agent.pki.caches import certificate_cache
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import chain_for
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.signer import SignedAttributes
from jitsuin_agent.service.keys import approvals
from jitsuin_agent.service.keys.coverage import Coverage
from jitsuin_agent.service.serving.attempt import commit
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.settings.rights import Right
from jitsuin_agent.settings.sections.keys import KeySettings
from jitsuin_agent.settings.sections.revocation import RevocationSettings
from jitsuin_agent.tokens.base import Session, Token, TokenKey


class KeyFacts:
    """What is public about a key, parsed."""

    def __init__(self, token: Token, stored: TokenKey) -> None:
        self.token = token
        self.stored = stored
        self.name = f"{token.name}/{stored.label}"
        self.public_key, certificates = _parse(stored.spki, stored.certificates)
        self.chain = chain_for(self.public_key, certificates, datetime.now(UTC))


@certificate_cache(1024)
def _parse(spki: bytes, encoded: tuple[bytes, ...]) -> tuple[PublicKey, tuple[Certificate, ...]]:
    certificates = []
    for raw in encoded:
        # A damaged object that another tool left must not make the key unusable.
        with suppress(BadInput):
            certificate = Certificate(raw)
            certificate.require_readable()
            certificates.append(certificate)
    return PublicKey(spki), tuple(certificates)


class Key(KeyFacts):
    def __init__(self, call: Call, token: Token, session: Session, stored: TokenKey) -> None:
        super().__init__(token, stored)
        self._call = call
        self.session = session
        self.approval_id = ""

    def approval(self) -> Approval | None:
        """The granted approval that `approval_id` names, as it stands now, or None if the key needs none."""
        return approvals.to_use(self._call, self.name, self.approval_id)

    async def sign(
        self, message: bytes, algorithm: SignatureAlgorithm, coverage: Coverage | None = None
    ) -> bytes:
        return (await self.sign_digests([algorithm.hash.of(message)], algorithm, [coverage]))[0]

    async def sign_digests(
        self,
        digests: Sequence[Digest],
        algorithm: SignatureAlgorithm,
        coverages: Sequence[Coverage | None],
        *,
        batched: bool = False,
    ) -> list[bytes]:
        """A signature for each digest, or one error for all. A coverage is None where no document is signed."""
        if None in coverages and self.name in self._call.settings.get(KeySettings).approval:
            raise Refused(
                "APPROVAL_NEEDED",
                tr(
                    "{name} has approvers, and so signs no challenge, bare digest or CRMF request.",
                    name=self.name,
                ),
                field="key",
            )
        if not (approval := self.approval()):
            return await self._sign(digests, algorithm, coverages, batched=batched)
        documents = [document for coverage in coverages if coverage for document in coverage.documents]
        async with self._call.agent.approvals.spending(approval, documents):
            return await self._sign(digests, algorithm, coverages, batched=batched)

    async def sign_own_request(self, message: bytes, algorithm: SignatureAlgorithm) -> bytes:
        """For a request for a certificate that the agent itself has written. It needs no approval."""
        return (await self._sign([algorithm.hash.of(message)], algorithm, [None], batched=False))[0]

    async def _sign(
        self,
        digests: Sequence[Digest],
        algorithm: SignatureAlgorithm,
        coverages: Sequence[Coverage | None],
        *,
        batched: bool,
    ) -> list[bytes]:
        self._call.require(self.name)
        self.require_good_status()
        self.public_key.signing_algorithm(algorithm.hash, algorithm.scheme)
        if algorithm.hash not in SIGNING_HASHES:
            raise BadInput(
                "ALGORITHM_UNSUPPORTED", tr("The agent does not sign with {hash}.", hash=algorithm.hash.name)
            )
        if not self.stored.can_sign:
            raise Unsuitable(
                "KEY_CANNOT_SIGN",
                tr("The token forbids {name} to sign (CKA_SIGN).", name=self.name),
                field="key",
            )
        signatures = await self.session.sign_each(self.stored, digests, algorithm)
        for signature, digest in zip(signatures, digests, strict=True):
            if not self.public_key.verifies_digest(signature, digest, algorithm):
                self.session.distrust()
                raise Unavailable(
                    "TOKEN_BAD_SIGNATURE",
                    tr(
                        "The token's signature does not match the public half of {name}, and was discarded.",
                        name=self.name,
                    ),
                )
        facts = {"key": self.name, "public_key": self.public_key.fingerprint, "algorithm": str(algorithm)}
        events = [
            self._call.event(Outcome.DONE, signed_digest=str(digest), **coverage.facts(), **facts)
            if coverage
            else self._call.event(Outcome.DONE, digest=str(digest), **facts)
            for digest, coverage in zip(digests, coverages, strict=True)
        ]
        commit()
        await self._call.agent.audit.record(*events, batched=batched)
        return signatures

    def warnings(self, now: datetime) -> list[common_pb2.Finding]:
        """The warnings about the key's certificate that go with each signature."""
        return (
            findings(self._call.agent.statuses.warnings(self.name, self.chain[0], now)) if self.chain else []
        )

    def require_good_status(self) -> None:
        """Refuse a certificate that is known not to be good, if the settings ask for that.

        Enrolling is exempt, as it is the way to a good certificate.
        """
        call = self._call
        warning = call.agent.statuses.status_warning(self.name, self.chain[0]) if self.chain else None
        if (
            warning
            and call.rule.right is not Right.ENROL
            and call.settings.get(RevocationSettings).refuse_to_sign
        ):
            raise Refused(warning.reason, warning.message, field="key")

    async def decrypt(self, ciphertext: bytes) -> bytes | None:
        """For the agent's own use only (design rule 3). None stands for any wrong ciphertext."""
        self._call.require(self.name)
        if not self.stored.can_decrypt:
            raise Unsuitable(
                "KEY_CANNOT_DECRYPT", tr("The token forbids {name} to decrypt.", name=self.name), field="key"
            )
        return await self.session.decrypt(self.stored, ciphertext)

    async def store_chain(self, chain: tuple[Certificate, ...], *, replace: bool) -> KeyFacts:
        """Put `chain`, which starts with this key's certificate, on the token."""
        assert self.public_key.same_as(chain[0].public_key)
        if self.chain[: len(chain)] == chain:
            return self
        if self.chain[:1] != chain[:1]:
            self.protect_certificate(replace=replace)
        async with self._call.changing(digest=f"sha256:{chain[0].fingerprint}"):
            stored = await self.session.store_chain(self.stored, tuple(member.raw for member in chain))
        return KeyFacts(self.token, stored)

    def protect_certificate(self, *, replace: bool) -> None:
        if self.chain and not replace:
            raise AlreadyExists(
                "CERTIFICATE_EXISTS",
                tr(
                    "{name} has a certificate. Save it with `jitsuin cert export`, then use {option}.",
                    option=spelled("--force", python="replace=True", node="replace: true"),
                    name=self.name,
                ),
                field="replace",
            )

    def blocking(self) -> "BlockingKey":
        """This key as the `Signer` of the agent's own requests, which `Call.in_thread` runs."""
        return BlockingKey(self, self._call)


class BlockingKey:
    def __init__(self, key: Key, call: Call) -> None:
        self.public_key = key.public_key
        self.chain = key.chain
        self._key = key
        self._call = call
        self._loop = asyncio.get_running_loop()
        self._under_way: set[asyncio.Task[bytes]] = set()
        call.resources.callback(self._abandon)

    def sign(
        self, message: bytes, algorithm: SignatureAlgorithm, attributes: SignedAttributes | None = None
    ) -> bytes:
        async def unless_ended() -> bytes:
            if self._call.ended:
                raise asyncio.CancelledError
            task = asyncio.create_task(self._key.sign_own_request(message, algorithm))
            self._under_way.add(task)
            task.add_done_callback(self._under_way.discard)
            return await task

        return asyncio.run_coroutine_threadsafe(unless_ended(), self._loop).result()

    def _abandon(self) -> None:
        for task in self._under_way:
            task.cancel()
