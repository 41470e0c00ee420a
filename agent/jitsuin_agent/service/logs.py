"""The agent's own log: one JSON object a line, on standard error. It holds reason codes, never users' text."""

import json
import logging
import re
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "event": record.getMessage() if record.name.startswith("jitsuin_agent") else _gist(record),
        }
        entry |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info and record.exc_info[0]:
            entry["type"] = record.exc_info[0].__name__
        return json.dumps(entry, default=str)


def _gist(record: logging.LogRecord) -> str:
    """The opening words of a message from asyncio or gRPC, which goes on to quote arguments and exceptions."""
    return f"{record.name}: {re.split(r'[^A-Za-z .]', record.getMessage(), maxsplit=1)[0].strip()}"


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    # Libraries quote documents and certificates in their messages, so only the runtime's are let through.
    handler.addFilter(lambda record: record.name.partition(".")[0] in ("jitsuin_agent", "asyncio", "grpc"))
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False
    logging.getLogger("jitsuin_agent").setLevel(level.upper())
