"""The agent's transactions with the registrar, for tests that have no event loop."""

import asyncio

from jitsuin_agent.registry.registrar import fetch as fetching
from jitsuin_agent.registry.registrar import status
from jitsuin_agent.registry.registrar.suspend import Suspension


def _blocking(transaction):
    return lambda *arguments, **options: asyncio.run(transaction(*arguments, **options))


fetch = _blocking(fetching.fetch)
status_of_certificate = _blocking(status.of_certificate)
status_of_serial = _blocking(status.of_serial)
prepare_suspension = _blocking(Suspension.prepare)
send_suspension = _blocking(Suspension.send)
