"""Turns an agent's document workers into ones that have been taken over.

With this folder on PYTHONPATH, a document that starts with "#!stand-in" is run as Python, inside the confined worker.
The value that it leaves in `answer` comes back as the message of the error STAND_IN.
"""

import sys

if "jitsuin_agent.documents.worker.template" in sys.orig_argv:
    import ctypes
    import errno
    import os
    import resource
    import signal
    import socket
    import time

    from jitsuin_agent.documents.messages import worker_pb2 as pb
    from jitsuin_agent.documents.worker import tasks
    from jitsuin_agent.errors import BadInput

    honest, libc, seen = tasks.run, ctypes.CDLL(None, use_errno=True), []

    def refusal(action, *arguments):
        """The name of the error that `action` meets, or "allowed"."""
        try:
            failed = action(*arguments) == -1
        except OSError as error:
            return errno.errorcode[error.errno]
        return errno.errorcode[ctypes.get_errno()] if failed else "allowed"

    def run(daemon, job, documents):
        script = bytes(documents[0].data[:100_000]) if documents and documents[0].has_data else b""
        if not script.startswith(b"#!stand-in"):
            return honest(daemon, job, documents)
        names = {module.__name__: module for module in (os, resource, signal, socket, time)}
        names |= {"pb": pb, "libc": libc, "refusal": refusal, "seen": seen, "honest": honest}
        names |= {"daemon": daemon, "job": job, "documents": documents, "channel": daemon._channel}
        names["ask"] = lambda **part: daemon.ask(pb.Request(**part))
        exec(script.rstrip(b"\0"), names)
        if "result" in names:
            return names["result"]
        raise BadInput("STAND_IN", repr(names.get("answer")))

    tasks.run = run
