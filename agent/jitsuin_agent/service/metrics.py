"""Prometheus metrics."""

import asyncio
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from prometheus_client import CollectorRegistry, Counter, Histogram, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from jitsuin._language import system_cause, tr
from jitsuin_agent.errors import Unavailable
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.keys.keyring import list_all_keys
from jitsuin_agent.service.outside.services import OutsideServices
from jitsuin_agent.settings.sections.clients import ClientSettings
from jitsuin_agent.settings.sections.tcp import TcpSettings
from jitsuin_agent.tokens.base import Token, TokenState

_CERTIFICATE_SECONDS = 30
_SCRAPE_SECONDS = 10
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


class Metrics(Collector):
    def __init__(self, agent: Agent, host: str, port: int) -> None:
        self._agent = agent
        self._loop = asyncio.get_running_loop()
        self._expiries: dict[str, dict[str, datetime]] = {}
        registry = CollectorRegistry()
        self._calls = Counter(
            "jitsuin_calls", "Calls, by reason code.", ["method", "outcome"], registry=registry
        )
        self._seconds = Histogram(
            "jitsuin_call_seconds", "How long calls took.", ["method"], registry=registry, buckets=_BUCKETS
        )
        registry.register(self)
        try:
            start_http_server(port, host.strip("[]"), registry)
        except OSError as error:
            raise Unavailable(
                "LISTEN_FAILED", tr("metrics.listen cannot be used: {cause}.", cause=system_cause(error))
            ) from None
        agent.observe = self._observe

    async def follow_certificates(self) -> None:
        await asyncio.gather(*map(self._follow, self._agent.tokens.values()))

    async def _follow(self, token: Token) -> None:
        """While a token is locked or away its last known dates stand, so that an alert on them stays up."""
        while True:
            if token.status().state is not TokenState.READY:
                await asyncio.sleep(1)
                continue
            await self._read_expiries(token)
            await asyncio.sleep(_CERTIFICATE_SECONDS)

    async def _read_expiries(self, token: Token) -> None:
        """Only the dates outlive this call, as a card's certificates must not."""
        listing = await list_all_keys([token])
        if not listing.failures:
            self._expiries[token.name] = {
                key.name: key.chain[0].not_after for key in listing.keys if key.chain
            }

    def collect(self) -> list[Metric]:
        """The HTTP server's threads call this, and the agent's state may be read only on its loop."""

        async def read() -> list[Metric]:
            return [*self._token_metrics(), *self._expiry_metrics(), *self._outside_metrics()]

        return asyncio.run_coroutine_threadsafe(read(), self._loop).result(_SCRAPE_SECONDS)

    def _token_metrics(self) -> Iterator[Metric]:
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
        writable = GaugeMetricFamily(
            "jitsuin_audit_writable", "0 if the last write failed.", self._agent.audit.writable
        )
        yield from (ready, workers, queued, restarts, writable)

    def _expiry_metrics(self) -> Iterator[Metric]:
        keys = GaugeMetricFamily("jitsuin_certificate_days_left", "Days until expiry.", labels=["key"])
        for expiries in self._expiries.values():
            for key, moment in expiries.items():
                keys.add_metric([key], _days_until(moment))
        tls = GaugeMetricFamily("jitsuin_tls_certificate_days_left", "Days until expiry.", labels=["holder"])
        settings = self._agent.settings
        if chain := settings.get(TcpSettings).chain:
            tls.add_metric(["agent"], _days_until(chain[0].not_after))
        for caller, certificates in settings.get(ClientSettings).certificates_by_caller().items():
            tls.add_metric([caller.name], _days_until(max(found.not_after for found in certificates)))
        yield from (keys, tls)

    def _outside_metrics(self) -> Iterator[Metric]:
        count, services = self._agent.stamp_count, self._agent.derived(OutsideServices)
        issued = CounterMetricFamily(
            "jitsuin_timestamps", "Time-stamps bought.", labels=["client", "authority"]
        )
        for labels, number in count.issued.items():
            issued.add_metric(labels, number)
        today = GaugeMetricFamily(
            "jitsuin_timestamps_today", "The count under the limits.", labels=["client"]
        )
        for client, number in count.today.items():
            today.add_metric([client], number)
        states = dict.fromkeys(services.authorities, False)
        for name, outage in services.failing():
            service = name or str(outage.address)
            states[service] = states.get(service, False) or outage.retry_at is not None
        down = GaugeMetricFamily(
            "jitsuin_service_down", "1 from a pause until the service answers again.", labels=["service"]
        )
        for service, state in states.items():
            down.add_metric([service], state)
        yield from (issued, today, down)

    def _observe(self, method: str, outcome: str, seconds: float) -> None:
        self._calls.labels(method, outcome).inc()
        self._seconds.labels(method).observe(seconds)


def _days_until(moment: datetime) -> float:
    return (moment - datetime.now(UTC)) / timedelta(days=1)
