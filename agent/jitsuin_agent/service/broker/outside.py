"""Waiting for a time-stamp authority or a CA on a worker's behalf."""

import asyncio
from collections.abc import Callable

from jitsuin_agent import panics
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.errors import error_message
from jitsuin_agent.errors import AgentError
from jitsuin_agent.service.agent import Agent


async def ask_outside(agent: Agent, ask: Callable[[], pb.Reply]) -> pb.Reply:
    """A failure goes to the worker, which may have another way and knows what advice fits."""

    def run() -> pb.Reply:
        try:
            with panics.as_exceptions():
                return ask()
        except AgentError as error:
            return pb.Reply(error=error_message(error))

    return await asyncio.get_running_loop().run_in_executor(agent.network_threads, run)
