"""Reading files for `audit find`. It starts document workers of its own, so the agent need not be running."""

import hashlib
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jitsuin._folders.files import File
from jitsuin._folders.kinds import Kind, kind_of
from jitsuin._language import reader_language, tr
from jitsuin_agent import settings
from jitsuin_agent.algorithms import SIGNING_HASHES
from jitsuin_agent.audit.search import Query
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.pool import Job, Pool
from jitsuin_agent.documents.spool import MAX_IN_MEMORY, DiskSpace, Spool
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.broker.jobs import Grants
from jitsuin_agent.service.messages.workers import worker_limits
from jitsuin_agent.settings.home import Home
from jitsuin_agent.settings.rights import LOCAL


@dataclass(frozen=True)
class Traced:
    query: Query
    warnings: Sequence[str] = ()


async def trace_files(home: Home, paths: Sequence[Path], password: str) -> list[Traced]:
    pool = Pool(worker_limits(_settings(home)))
    try:
        return [await _trace(pool, File.at(path), password) for path in paths]
    finally:
        await pool.stop()


def _settings(home: Home) -> settings.Settings:
    """The settings for the workers.

    A folder of archived logs has no config.toml, and an auditor may be unable to read the files that one names.
    """
    try:
        return settings.load(home)
    except AgentError:
        return settings.parse("", home)


def _looks_signed(file: File) -> bool:
    """A pipe can be read only once, and is taken for an original."""
    return Path(file.path).is_file() and kind_of(file) not in (Kind.OTHER, Kind.ZIP, Kind.ASIC)


async def _trace(pool: Pool, file: File, password: str) -> Traced:
    is_signed = _looks_signed(file)
    hashers = [hashlib.new(hash_.value) for hash_ in SIGNING_HASHES]
    spool = Spool(DiskSpace(Path(tempfile.gettempdir())), LOCAL.name, MAX_IN_MEMORY)
    traces, warnings = list[pb.Trace](), []
    if file.name.lower().endswith(".zip"):
        warnings.append(tr("Only the zip itself was looked for. Unpack it to look for the files inside."))
    try:
        for chunk in file.chunks():
            for hasher in hashers:
                hasher.update(chunk)
            if is_signed:
                await spool.write(chunk)
        if is_signed:
            try:
                traces += await _ask_worker(pool, spool, password)
            except AgentError as error:
                warnings.append(
                    tr(
                        "Its signatures cannot be read, so it was looked for as an original only. {cause}",
                        cause=error.message,
                    )
                )
    finally:
        spool.close()
    warnings += (
        tr(
            "A signature or time-stamp in it does not hold, and was not looked for. {change}",
            change=found.change,
        )
        for found in traces
        if found.change
    )
    sound = [found for found in traces if not found.change]
    query = Query(
        [f"{hasher.name}:{hasher.hexdigest()}" for hasher in hashers],
        [(found.signed_digest, found.public_key) for found in sound if found.public_key],
        [(found.signed_digest, found.serial_number) for found in sound if found.serial_number],
    )
    return Traced(query, warnings)


async def _ask_worker(pool: Pool, file: Spool, password: str) -> Sequence[pb.Trace]:
    message = pb.Job(
        trace=pb.Tracing(password=password),
        documents=[pb.Document(size=file.size, offset=0)],
        language=reader_language(),
    )
    return (await pool.run(Job(LOCAL.name, message, pb.Settings(), file), Grants())).traces.traces
