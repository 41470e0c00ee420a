"""gRPC's health and reflection services. They need no right, but over TCP they need a named client."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from grpc_health.v1 import health, health_pb2
from grpc_reflection.v1alpha import reflection

from jitsuin_agent.errors import Refused
from jitsuin_agent.service import statuses
from jitsuin_agent.service.agent import Agent
from jitsuin_agent.service.identity import Context, Peer
from jitsuin_agent.tokens.base import TokenState

_REFRESH_SECONDS = 0.5
# The type stubs do not cover the asyncio servicers.
_HealthServicer: Any = health.aio.HealthServicer
_ReflectionServicer: Any = reflection.aio.ReflectionServicer


async def _admit(agent: Agent, context: Context) -> None:
    try:
        Peer(context).identify(agent.settings)
    except Refused as error:
        await statuses.abort(context, error)


class Health(_HealthServicer):  # type: ignore[misc]
    """The health of "" is the agent's, and that of "token/NAME" is whether the token can sign now."""

    def __init__(self, agent: Agent) -> None:
        super().__init__()
        self._agent = agent
        self._ready: dict[str, bool] = {}

    async def Check(self, request: health_pb2.HealthCheckRequest, context: Context) -> Any:
        await _admit(self._agent, context)
        await self._refresh()
        return await super().Check(request, context)

    async def Watch(self, request: health_pb2.HealthCheckRequest, context: Context) -> None:
        await _admit(self._agent, context)
        await super().Watch(request, context)

    async def follow_tokens(self) -> None:
        while True:
            await self._refresh()
            await asyncio.sleep(_REFRESH_SECONDS)

    async def _refresh(self) -> None:
        for name, token in self._agent.tokens.items():
            ready = token.status().state is TokenState.READY
            if self._ready.get(name) != ready:
                self._ready[name] = ready
                states = health_pb2.HealthCheckResponse
                await self.set(f"token/{name}", states.SERVING if ready else states.NOT_SERVING)


class Reflection(_ReflectionServicer):  # type: ignore[misc]
    def __init__(self, agent: Agent, services: Iterable[str]) -> None:
        super().__init__([*services, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self._agent = agent

    async def ServerReflectionInfo(
        self, requests: AsyncIterator[Any], context: Context
    ) -> AsyncIterator[Any]:
        await _admit(self._agent, context)
        async for response in super().ServerReflectionInfo(requests, context):
            yield response
