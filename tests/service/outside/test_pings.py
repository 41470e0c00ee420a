"""A quiet call is watched with pings for as long as it lasts, and the agent allows them."""

import time

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from jitsuin._transport.channel import _TCP_OPTIONS
from support.dropping_proxy import dropping_proxy

PING_ANSWER = bytes.fromhex("000008 06 01 00000000")  # RFC 9113, 6.7


def test_pings_go_on_past_the_second_and_the_agent_does_not_hang_up(home, tmp_path_factory):
    """gRPC's own limits are two pings from a client, and three that a server takes amiss.

    The call goes over the socket, where no TLS hides the frames, and pings as often as the agent allows.
    """
    options, path, answers = dict(_TCP_OPTIONS), tmp_path_factory.mktemp("p") / "s", []
    assert options["grpc.keepalive_time_ms"] + options["grpc.http2.ping_timeout_ms"] == 30_000
    options["grpc.keepalive_time_ms"] = min(options["grpc.keepalive_time_ms"], 5_500)
    options |= {"grpc.http2.bdp_probe": 0, "grpc.default_authority": "localhost"}
    with (
        dropping_proxy(path, home.socket) as proxy,
        grpc.insecure_channel(f"unix:{path}", list(options.items())) as channel,
    ):
        proxy.drop_when = lambda data: answers.extend([data] * data.count(PING_ANSWER))
        watch = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest(), timeout=50)
        next(watch)
        while len(answers) < 4 and watch.is_active():
            time.sleep(0.1)
        time.sleep(0.5)
        assert watch.is_active()
