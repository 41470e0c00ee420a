"""An agent whose token `soft` is behind the faulty module, and ways to watch it."""

import hashlib
import os
import re
import signal
from contextlib import suppress
from functools import cached_property

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

import jitsuin
from jitsuin.v1 import common_pb2, signing_pb2, signing_pb2_grpc
from support.agent import SOFTHSM, AgentHome, wait_until
from support.faulty_module import FaultyDevice
from support.tools import openssl

OTHER_TOKEN = f"""
[tokens.other]
kind = "pkcs11"
module = "{SOFTHSM}"
label = "soft"
pin_file = "soft.pin"
softhsm_folder = "other"
workers = 1
"""


def documents(count, tag="document"):
    return [f"{tag} {number}".encode() for number in range(count)]


def digest_of(document):
    """As the audit log writes it."""
    return f"sha256:{hashlib.sha256(document).hexdigest()}"


def item(document):
    return signing_pb2.SignItem(documents=[common_pb2.Document(data=document)])


def request(document, key="soft/company"):
    return signing_pb2.SignRequest(options=signing_pb2.SignOptions(key=key), item=item(document))


def reason_of(failure):
    return dict(failure.trailing_metadata()).get("jitsuin-reason")


class FaultyHome(AgentHome):
    """`soft` has the keys `company` and `guarded`, which wants its PIN at each use. `other` has `spare`."""

    def prepare(self, module, *, workers=2, token="", settings=""):
        """`token` is more TOML for [tokens.soft]. No load is to pass for a hang, so the time-out is long."""
        self.workers = workers
        # These tests start hundreds of processes, each of which would compile every module anew.
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        self.device = FaultyDevice(self.path.parent / "device").attach(self, module)
        timeout = "" if "timeout_seconds" in token else "timeout_seconds = 60"
        text = (self.path / "config.toml").read_text()
        text = re.sub(r"(?m)^workers = \d+$", f"workers = {workers}\n{timeout}\n{token}", text, count=1)
        return self.configure(text + settings, replace=True)

    @cached_property
    def once(self):
        """The library without its retries, which would hide what the agent does."""
        return jitsuin.connect(self.socket, retries=0)

    @cached_property
    def channel(self):
        return self.new_channel()

    def new_channel(self):
        options = [("grpc.default_authority", "localhost"), ("grpc.use_local_subchannel_pool", 1)]
        return grpc.insecure_channel(f"unix:{self.socket}", options)

    @property
    def stub(self):
        return signing_pb2_grpc.SigningServiceStub(self.channel)

    def serving(self, service="token/soft"):
        check = health_pb2_grpc.HealthStub(self.channel).Check
        reply = check(health_pb2.HealthCheckRequest(service=service), timeout=30)
        return reply.status == health_pb2.HealthCheckResponse.SERVING

    @property
    def token(self):
        return self.once.status().tokens[0]

    def settle(self, workers=None):
        """Wait until the token signs, and its workers have logged in."""
        wait_until(lambda: self.outcome() == "signed" and self.token.workers == (workers or self.workers), 90)
        return self

    def outcome(self, key="soft/company", **options):
        """The word "signed", or the reason why not."""
        try:
            self.once.sign(key, b"probe", **options)
        except jitsuin.Error as error:
            return error.reason
        return "signed"

    def kill_workers(self):
        for pid in self.worker_pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def change_pin(self, new):
        self.pkcs11_tool("--change-pin", "--new-pin", new)
        self.device.retire_pin(self.pin)

    def require_valid(self, signature, document):
        content = self.path.parent / "content"
        content.write_bytes(document)
        openssl(
            "cms", "-verify", "-noverify", "-binary", "-inform", "DER", "-content", content, stdin=signature
        )

    def signed_digests(self):
        return [record["digest"] for record in self.audit() if "public_key" in record and "digest" in record]

    def kill(self):
        super().kill()
        self._disconnect()
        return self

    def _disconnect(self):
        super()._disconnect()
        for name in ("once", "channel"):
            if name in vars(self):
                vars(self).pop(name).close()
