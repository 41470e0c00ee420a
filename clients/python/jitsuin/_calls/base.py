"""What the groups of methods share."""

from jitsuin._transport.connection import Connection


class Calls:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
