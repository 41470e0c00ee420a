"""A caller's .p12 and certificate files: a document worker reads them, and the daemon checks what it says."""

from collections.abc import Sequence
from datetime import UTC, datetime

from jitsuin._language import tr
from jitsuin_agent.documents.messages.values import read_chain
from jitsuin_agent.documents.messages.worker_pb2 import (
    Chain,
    ChainBuilding,
    Job,
    Pkcs12Opening,
)
from jitsuin_agent.documents.pool import distrusting
from jitsuin_agent.errors import BadInput, Unsuitable, blame
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.chains import MAX_CHAIN, chain_for
from jitsuin_agent.pki.keys import PublicKey
from jitsuin_agent.pki.pkcs12.bundle import Bundle
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.serving.call import Call

_MAX_PKCS8 = 16 << 10


async def open_pkcs12(call: Call, file: bytes, password: str) -> tuple[Bundle, Chain]:
    """The file's key with its chain, and what the worker said as it built that chain."""
    with blame("pkcs12"):
        contents = (await jobs.read(call, Job(open_pkcs12=Pkcs12Opening(password=password)), file)).pkcs12
    with distrusting(tr("a key that cannot be imported")):
        public_key = PublicKey(contents.public_key)
        public_key.signing_algorithm()
        if len(contents.pkcs8) > _MAX_PKCS8:
            raise ValueError
    chain = _checked_chain(public_key, contents.chain)
    return Bundle(contents.pkcs8, public_key, chain, contents.has_more), contents.chain


async def read_chain_for(
    call: Call, key: Key, files: Sequence[bytes]
) -> tuple[tuple[Certificate, ...], Chain]:
    """The key's chain out of `files`, and what the worker said as it built that chain."""
    if not key.stored.spki:
        raise Unsuitable(
            "PUBLIC_KEY_UNREADABLE",
            tr(
                "The token does not give the public half of {key}, so no certificate can be matched to "
                "it. Write the public key to the token, under the key's CKA_ID.",
                key=key.name,
            ),
            field="key",
        )
    with blame("files"):
        task = ChainBuilding(public_key=key.stored.spki, stored=[member.raw for member in key.chain])
        built = (await jobs.read(call, Job(build_chain=task), *files)).chain
    chain = _checked_chain(key.public_key, built)
    if not chain:
        raise BadInput(
            "CERTIFICATE_MISMATCH",
            tr(
                "No certificate given is for {key}: the public keys differ. Check the file and the key.",
                key=key.name,
            ),
            field="files",
        )
    return chain, built


def _checked_chain(key: PublicKey, built: Chain) -> tuple[Certificate, ...]:
    with distrusting(tr("certificates that are not a chain of the key")):
        chain = read_chain(built.certificates[: MAX_CHAIN + 1])
        for certificate in chain:
            certificate.require_readable()
        if set(chain_for(key, chain, datetime.now(UTC))) != set(chain) or (
            chain and not key.same_as(chain[0].public_key)
        ):
            raise ValueError
    return chain
