"""Calls whose document is a script for the stand-in worker. See stand_in/sitecustomize.py."""

import ast
from pathlib import Path
from textwrap import dedent

import grpc

from jitsuin.v1 import common_pb2, signing_pb2, signing_pb2_grpc, verification_pb2, verification_pb2_grpc

_CHUNK = 1 << 20


def with_stand_in(home):
    home.environment["PYTHONPATH"] = str(Path(__file__).parent / "stand_in")
    return home


def script(text, size=0):
    """Padded to `size` bytes, to make a large document."""
    return f"#!stand-in\n{dedent(text)}\n".encode().ljust(size, b"\0")


def outcome(call):
    """What the script left in `answer`, or else the Error that the call ended with, or else its response."""
    try:
        return call()
    except grpc.RpcError as failure:
        trailers = dict(failure.trailing_metadata() or ())
        if "jitsuin-error-bin" not in trailers:
            raise
        error = common_pb2.Error.FromString(trailers["jitsuin-error-bin"])
        return ast.literal_eval(error.message) if error.reason == "STAND_IN" else error


class Caller:
    """One client, on the bare API, so that nothing looks at a document on the way."""

    def __init__(self, channel):
        self.signing = signing_pb2_grpc.SigningServiceStub(channel)
        self.verification = verification_pb2_grpc.VerificationServiceStub(channel)

    def sign(self, text, key="company", add_to=None, **options):
        document = {"data": script(text)}
        item = {"documents": [document]} if add_to is None else {"add_to": {"signature": document, **add_to}}
        request = signing_pb2.SignRequest(options={"key": key, **options}, item=item)
        return outcome(lambda: self.signing.Sign(request, timeout=120))

    def start_verifying(self, text, size=0, timeout=120, **trust):
        requests = _requests(verification_pb2.VerifyRequest, script(text, size), trust=trust)
        return self.verification.Verify.future(requests, timeout=timeout)

    def verify(self, text, size=0, **trust):
        return outcome(self.start_verifying(text, size, **trust).result)

    def extend(self, text, level, size=0):
        requests = _requests(verification_pb2.ExtendRequest, script(text, size), level=level)
        return outcome(lambda: list(self.verification.Extend(requests, timeout=120)))


def _requests(kind, data, **start):
    yield kind(start={"signature": {"streamed_size": len(data)}, **start})
    for at in range(0, len(data), _CHUNK):
        yield kind(chunk=data[at : at + _CHUNK])


def local(home):
    return Caller(grpc.insecure_channel(f"unix:{home.socket}"))
