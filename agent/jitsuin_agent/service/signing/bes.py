"""Plain CAdES-BES, the common case. It parses nothing and so needs no worker, and many signatures share each step."""

from collections.abc import Sequence
from datetime import UTC, datetime

from jitsuin_agent.algorithms import Digest, SignatureAlgorithm
from jitsuin_agent.cades.template import Template
from jitsuin_agent.pki.caches import certificate_cache
from jitsuin_agent.pki.signer import signing_certificate
from jitsuin_agent.service.keys.coverage import Coverage
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.signing.signed import Signed

Hashed = tuple[Digest, int, str]
"""A document's digest and size, and the caller's reference."""
_template = certificate_cache(256)(Template)


class BesWriter:
    def __init__(self, key: Key, algorithm: SignatureAlgorithm, *, attached: bool) -> None:
        self._key = key
        self._algorithm = algorithm
        self._attached = attached

    async def sign(self, documents: Sequence[Hashed], *, batched: bool) -> list[Signed]:
        """The digests share one algorithm."""
        digests, now = [digest for digest, _, _ in documents], datetime.now(UTC)
        signing_certificate(self._key.chain, now)
        hash_ = digests[0].algorithm
        template = _template(self._key.chain, SignatureAlgorithm(self._algorithm.scheme, hash_))
        attributes = [template.signed_attributes(digest, now) for digest in digests]
        coverages = [Coverage(((digest,),), reference) for digest, _, reference in documents]
        values = await self._key.sign_digests(
            list(map(hash_.of, attributes)), template.algorithm, coverages, batched=batched
        )
        signer_infos, warnings = map(template.signer_info, attributes, values), self._key.warnings(now)
        if not self._attached:
            return [Signed(template.detached(signer_info), warnings=warnings) for signer_info in signer_infos]
        envelopes = map(template.attached, signer_infos, (size for _, size, _ in documents))
        return [Signed(part.head + part.tail, len(part.head), warnings=warnings) for part in envelopes]
