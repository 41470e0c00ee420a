"""A bound on the work that one document can cause, in proportion to its size."""

from jitsuin_agent.errors import BadInput

BASE_STEPS = 1_000_000
STEPS_PER_NODE = 100
BYTES_PER_STEP = 512
PASSES = 100
MAX_NODE_STEPS = 20_000_000


class Budget:
    """A step is one node visited, or `BYTES_PER_STEP` bytes written or hashed."""

    def __init__(self) -> None:
        self._left = BASE_STEPS

    def allow(self, *, nodes: int = 0, size: int = 0) -> None:
        self._left += min(nodes * STEPS_PER_NODE, MAX_NODE_STEPS) + size // BYTES_PER_STEP * PASSES

    def spend(self, steps: int = 1, *, size: int = 0) -> None:
        self._left -= steps + size // BYTES_PER_STEP
        if self._left < 0:
            raise BadInput(
                "XML_TOO_COSTLY",
                "The references, transforms and time-stamps of this XML need far more work than its size "
                "warrants. Use simpler XPath filters or fewer references.",
            )
