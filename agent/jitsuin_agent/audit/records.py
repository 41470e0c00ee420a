"""The audit log's format, version 1.

A line is a JSON object that ends with `,"hash":"…"}`. That hash is the SHA-256 of the line without this member,
and the next line repeats it as `prev`. `audit.head` repeats the newest, which shows when the end is cut off.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from jitsuin._language import tr

FORMAT = 1
USUAL_LINE = 16 << 10
"""Only a record with many `digests` is longer."""
LONGEST_TEAR = 4 << 20
"""A power cut can leave zeros in place of a whole write. Anything longer is no tear, and is kept as evidence."""
MAX_TEXT = 200
_SEALED = re.compile(rb'(\{.*),"hash":"([0-9a-f]{64})"\}\n', re.DOTALL)
_HEAD = re.compile(rb"([0-9]{20}) ([0-9a-f]{64})\n")
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Outcome(StrEnum):
    STARTED = "started"
    """Written before a change that could not be taken back if its own record failed."""
    DONE = "done"
    REFUSED = "refused"
    FAILED = "failed"


class Event(NamedTuple):
    """What one record says. No field may hold a secret or a personal detail."""

    caller: str
    operation: str
    outcome: Outcome
    key: str = ""
    public_key: str = ""
    """The key's fingerprint."""
    digest: str = ""
    """Of the document, or else of the signed message."""
    digests: tuple[str, ...] = ()
    """Of every document, when there are several."""
    signed_digest: str = ""
    """Of the signed message, when that is not `digest`."""
    algorithm: str = ""
    signature_format: str = ""
    level: str = ""
    reference: str = ""
    """The caller's own text."""
    approval: str = ""
    """The ID of a request for approval."""
    target: str = ""
    """What was acted on, when that is not a key: a token's name or a certificate's serial number."""
    previous_key: str = ""
    """The key that an alias stood for until it moved."""
    reason: str = ""
    authority: str = ""
    """The scheme, host and port of a time-stamp authority."""
    serial_number: str = ""
    """Of a time-stamp."""


@dataclass(frozen=True)
class Link:
    """A place in the chain."""

    seq: int = 0
    hash: str = "0" * 64

    def as_head(self) -> bytes:
        return f"{self.seq:020} {self.hash}\n".encode()


def seal(event: Event, previous: Link, now: datetime) -> tuple[bytes, Link]:
    """The line that records `event` after `previous`, and its own link."""
    seq = previous.seq + 1
    said = {name: text[:MAX_TEXT] for name, text in zip(Event._fields, event, strict=True) if text}
    if event.digests:
        said["digests"] = event.digests
    body = _encode({"format": FORMAT, "seq": seq, "time": _show(now), **said, "prev": previous.hash})
    link = Link(seq, hashlib.sha256(body.encode()).hexdigest())
    return f'{body[:-1]},"hash":"{link.hash}"}}\n'.encode(), link


@lru_cache(maxsize=1)
def _show(now: datetime) -> str:
    return now.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def unseal(line: bytes) -> tuple[Link, Link]:
    """The link that a line follows and its own. Raises ValueError, with the cause, if it is not intact."""
    match = _SEALED.fullmatch(line)
    if not match:
        raise ValueError(tr("is not an audit record"))
    if hashlib.sha256(match[1] + b"}").hexdigest() != match[2].decode():
        raise ValueError(tr("was edited: it does not match its hash"))
    try:
        record = json.loads(line)
        version, seq, previous = record["format"], record["seq"], record["prev"]
    except (ValueError, KeyError, RecursionError):
        raise ValueError(tr("is not an audit record")) from None
    if version != FORMAT or type(seq) is not int or type(previous) is not str:
        raise ValueError(tr("has a format that this version cannot read"))
    return Link(seq - 1, previous), Link(seq, match[2].decode())


def head_path(log: Path) -> Path:
    return log.with_suffix(".head")


def read_head(log: Path) -> Link | None:
    try:
        match = _HEAD.fullmatch(head_path(log).read_bytes())
    except FileNotFoundError:
        return None
    return Link(int(match[1]), match[2].decode()) if match else None


def rotated_path(log: Path, last_seq: int) -> Path:
    return log.with_name(f"{log.stem}-{last_seq:012}{log.suffix}")


def rotated_files(log: Path) -> list[Path]:
    """Oldest first."""
    return sorted(log.parent.glob(f"{log.stem}-{'[0-9]' * 12}{log.suffix}"))
