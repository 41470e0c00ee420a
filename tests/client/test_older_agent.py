"""An agent of version 0.1 ignores the fields that it does not know."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health, health_pb2_grpc

import jitsuin
from support.pdf_judges import document


def test_an_option_that_changes_what_is_signed_is_not_sent_to_it(tmp_path_factory):
    server, socket = grpc.server(ThreadPoolExecutor(1)), tmp_path_factory.mktemp("old") / "agent.sock"
    # Like that agent, it knows the health of "" and of no service by name.
    health_pb2_grpc.add_HealthServicer_to_server(health.HealthServicer(), server)
    server.add_insecure_port(f"unix:{socket}")
    server.start()
    try:
        with jitsuin.connect(socket) as agent:
            with pytest.raises(jitsuin.Unavailable, match="would ignore"):
                agent.sign("company", document(), format="pdf", certify="no-changes")
            with pytest.raises(jitsuin.Unavailable, match="would ignore"):
                agent.create_csr("company", "CN=Sample Shoji", subject_alt_names=["DNS:sign.example"])
    finally:
        server.stop(None).wait()
