"""A worker's life: one job after another, until the daemon kills it."""

import mmap
import os
import traceback

from jitsuin._language import COMMAND, ENGLISH, caller_interface, caller_language
from jitsuin_agent import panics
from jitsuin_agent.content import Content
from jitsuin_agent.documents.frames import BlockingChannel
from jitsuin_agent.documents.limits import MAX_SMALL
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.documents.messages.values import read_any_digest
from jitsuin_agent.documents.worker import tasks
from jitsuin_agent.documents.worker.daemon import Daemon
from jitsuin_agent.errors import AgentError


def serve(channel: BlockingChannel) -> None:
    daemon = Daemon(channel)
    while True:
        job, descriptor = daemon.next_job()
        caller_language.set(job.language or ENGLISH)
        caller_interface.set(job.interface or COMMAND)
        try:
            outcome = _run(daemon, job, descriptor)
        except MemoryError:
            outcome = None
        # Once the handler has ended, the memory of the failed work is free again.
        channel.send(outcome or pb.FromWorker(out_of_memory=True))


def _run(daemon: Daemon, job: pb.Job, descriptor: int) -> pb.FromWorker:
    try:
        with panics.as_exceptions():
            documents = [_open(document, descriptor) for document in job.documents]
            return pb.FromWorker(result=tasks.run(daemon, job, documents))
    except AgentError as error:
        return pb.FromWorker(error=error_message(error))
    except MemoryError:
        raise
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        # not for translation
        where = "".join(
            f"{frame.f_code.co_filename}:{line} in {frame.f_code.co_name}\n" for frame, line in frames
        )
        return pb.FromWorker(fault=pb.Fault(type=type(error).__name__, traceback=where))
    finally:
        os.close(descriptor)


def _open(document: pb.Document, descriptor: int) -> Content:
    data: bytes | mmap.mmap | None = None
    if document.HasField("offset") and document.size > MAX_SMALL:
        data = mmap.mmap(descriptor, document.size, access=mmap.ACCESS_READ, offset=document.offset)
    elif document.HasField("offset"):
        data = os.pread(descriptor, document.size, document.offset)
    return Content(
        data,
        digests=map(read_any_digest, document.digests),
        size=document.size if document.HasField("size") else None,
        name=document.name,
        media_type=document.media_type,
    )
