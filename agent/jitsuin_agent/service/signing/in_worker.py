"""Every signature but a plain CAdES-BES one is made by a document worker, with what the daemon grants it."""

from datetime import UTC, datetime

from jitsuin.v1 import signing_pb2
from jitsuin_agent.algorithms import SignatureAlgorithm
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import read_level
from jitsuin_agent.pki.levels import Level
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.broker.revocation import RevocationGrant
from jitsuin_agent.service.broker.signature import SignatureGrant
from jitsuin_agent.service.broker.stamps import StampGrant, most_parts, stamps_for_signer
from jitsuin_agent.service.keys.key import Key
from jitsuin_agent.service.outside.timestamps import Purchase
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.uploads import MAX_DOCUMENTS, Upload
from jitsuin_agent.service.signing.signed import Signed


def stamps_needed(options: signing_pb2.SignOptions) -> int:
    """The fewest time-stamps that one item needs."""
    level = read_level(options.level)
    further = level.is_archive or level in (Level.X1, Level.X2)
    return level.has_timestamp + further + options.properties.content_timestamp


async def check_options(call: Call, options: signing_pb2.SignOptions) -> None:
    """Refuse what would fail with any key and any document, before a PIN is tried."""
    await jobs.read(call, pb.Job(check_options=_task(options)))


async def check_chain(call: Call, options: signing_pb2.SignOptions, key: Key) -> None:
    """Refuse a level that the key's certificate cannot reach, once for all items."""
    level = read_level(options.level)
    if level.has_references or level.has_values:
        grants = jobs.Grants(revocation=RevocationGrant(call, options.trust))
        await jobs.run(call, pb.Job(check_options=_task(options, key)), Upload.of_files(call), grants)


async def sign(
    call: Call,
    options: signing_pb2.SignOptions,
    key: Key,
    algorithm: SignatureAlgorithm,
    item: signing_pb2.SignItem,
    upload: Upload,
    purchase: Purchase,
) -> Signed:
    task = _task(options, key)
    task.scheme, task.hash = algorithm.scheme.value, algorithm.hash.value
    task.time.FromDatetime(datetime.now(UTC))
    task.embed = bool(item.documents) and item.documents[0].HasField("data")
    if item.HasField("add_to"):
        addition = item.add_to
        task.add_to.CopyFrom(
            signing_pb2.Addition(counter_sign=addition.counter_sign, signature_id=addition.signature_id)
        )
    level = read_level(options.level)
    signature = SignatureGrant(key, algorithm, task, upload, item.reference or options.reference)
    stamps = stamps_for_signer(level) + _content_stamps(task, upload)
    grants = jobs.Grants(
        signature,
        StampGrant(call, purchase, stamps) if stamps else None,
        RevocationGrant(call, options.trust) if level.has_timestamp else None,
    )
    return await jobs.write(call, pb.Job(sign=task), upload, grants)


def _task(options: signing_pb2.SignOptions, key: Key | None = None) -> pb.Signing:
    task = pb.Signing(options=options, chain=[member.raw for member in key.chain] if key else ())
    task.options.ClearField("pin")
    return task


def _content_stamps(task: pb.Signing, upload: Upload) -> int:
    options = task.options
    if not options.properties.content_timestamp or not options.xml.timestamp_each_file:
        return int(options.properties.content_timestamp)
    # A further signer signs whatever the first one refers to.
    found = most_parts(upload.contents[0].size or 0) if task.HasField("add_to") else 0
    return min(len(upload.contents) + len(options.xml.element_ids) + found, MAX_DOCUMENTS)
