"""The process that workers are forked from. It loads the libraries once, and never sees a document.

The daemon starts it with one descriptor and almost no environment, so there is no secret for a worker to inherit.
"""

import gc
import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

from jitsuin.v1 import agent_pb2
from jitsuin_agent import hardening
from jitsuin_agent.documents.frames import BlockingChannel
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.worker import confinement, preloading


def main(descriptor: int, daemon_pid: int) -> None:
    hardening.become_worker(daemon_pid)
    daemon = BlockingChannel(socket.socket(fileno=descriptor))
    layers = confinement.probe()
    daemon.send(pb.FromTemplate(confinement=layers))
    confinement.prepare(layers)
    preloading.load_everything()
    from jitsuin_agent.documents.worker.serving import serve

    # Workers would otherwise copy every page that their collector visits.
    gc.freeze()
    while True:
        request, descriptors = daemon.receive(pb.ToTemplate)
        if request.HasField("reap"):
            _, status, used = os.wait4(request.reap, 0)
            ended = pb.Exit(
                status=os.waitstatus_to_exitcode(status), processor_seconds=used.ru_utime + used.ru_stime
            )
            daemon.send(pb.FromTemplate(reaped=ended))
            continue
        with socket.socket(fileno=descriptors[0]) as connection:
            daemon.send(_fork(connection, layers, request.fork, serve))


def _fork(
    connection: socket.socket,
    layers: agent_pb2.Confinement,
    limits: pb.Limits,
    serve: Callable[[BlockingChannel], None],
) -> pb.FromTemplate:
    parent = os.getpid()
    try:
        if pid := os.fork():
            return pb.FromTemplate(forked=pid)
    except OSError as error:
        return pb.FromTemplate(fork_failed=str(error.strerror))
    try:
        hardening.become_worker(parent)
        _close_all_but(connection.fileno())
        confinement.confine(layers, limits)
        serve(BlockingChannel(connection))
    finally:
        os._exit(1)


def _close_all_but(kept: int) -> None:
    """Standard error is the agent's log, which a worker must not write."""
    os.dup2(1, 2)
    os.closerange(3, kept)
    os.closerange(kept + 1, os.sysconf("SC_OPEN_MAX"))


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        main(int(sys.argv[1]), int(sys.argv[2]))
