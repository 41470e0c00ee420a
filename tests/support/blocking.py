"""Calling the agent's coroutines from a test that has no event loop."""

import asyncio
import inspect


class Blocking:
    """`Blocking(Network()).get(url, max_size=9)` waits for its answer."""

    def __init__(self, wrapped):
        self._wrapped = wrapped

    def __getattr__(self, name):
        found = getattr(self._wrapped, name)
        if not inspect.iscoroutinefunction(found):
            return found
        return lambda *arguments, **options: asyncio.run(found(*arguments, **options))
