"""Prometheus metrics."""

import asyncio
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from prometheus_client import CollectorRegistry, Counter, Histogram, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from jitsuin_agent.errors import Unavailable
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.keyring import list_all_keys
from jitsuin_agent.tokens.base import TokenState

_CERTIFICATE_SECONDS = 30


class Metrics(Collector):
    def __init__(self, agent: Agent, host: str, port: int) -> None:
        self._agent = agent
        self._expiries: dict[str, dict[str, datetime]] = {}
        registry = CollectorRegistry()
        self._calls = Counter(
            "jitsuin_calls", "Calls, by reason code.", ["method", "outcome"], registry=registry
        )
        self._seconds = Histogram(
            "jitsuin_call_seconds", "How long calls took.", ["method"], registry=registry
        )
        registry.register(self)
        try:
            start_http_server(port, host.strip("[]"), registry)
        except OSError as error:
            raise Unavailable("LISTEN_FAILED", f"metrics.listen cannot be used: {error.strerror}.") from None
        agent.observe = self._observe

    async def follow_certificates(self) -> None:
        while True:
            for name, token in self._agent.tokens.items():
                if token.status().state is not TokenState.READY:
                    continue
                listing = await list_all_keys([token])
                if not listing.failures:
                    found = {key.name: key.chain[0].not_after for key in listing.keys if key.chain}
                    self._expiries = {**self._expiries, name: found}
            await asyncio.sleep(_CERTIFICATE_SECONDS)

    def collect(self) -> Iterator[Metric]:
        ready = GaugeMetricFamily("jitsuin_token_ready", "1 if the token can sign.", labels=["token"])
        workers = GaugeMetricFamily(
            "jitsuin_token_workers", "Workers that can take a call.", labels=["token"]
        )
        queued = GaugeMetricFamily("jitsuin_token_queued", "Calls waiting for a worker.", labels=["token"])
        restarts = CounterMetricFamily("jitsuin_worker_restarts", "Workers that were lost.", labels=["token"])
        for name, token in self._agent.tokens.items():
            status = token.status()
            ready.add_metric([name], status.state is TokenState.READY)
            workers.add_metric([name], status.workers)
            queued.add_metric([name], status.queued)
            restarts.add_metric([name], status.restarts)
        days = GaugeMetricFamily("jitsuin_certificate_days_left", "Days until expiry.", labels=["key"])
        for expiries in self._expiries.values():
            for key, moment in expiries.items():
                days.add_metric([key], (moment - datetime.now(UTC)) / timedelta(days=1))
        writable = GaugeMetricFamily(
            "jitsuin_audit_writable", "0 if the last write failed.", self._agent.audit.writable
        )
        yield from (ready, workers, queued, restarts, days, writable)

    def _observe(self, method: str, outcome: str, seconds: float) -> None:
        self._calls.labels(method, outcome).inc()
        self._seconds.labels(method).observe(seconds)
