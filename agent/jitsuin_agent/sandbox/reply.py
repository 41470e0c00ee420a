"""What a practice service hands to the HTTP server."""

from dataclasses import dataclass
from enum import Enum


@dataclass(frozen=True)
class Reply:
    content_type: str
    body: bytes
    status: int = 200
    cookie: str = ""

    @classmethod
    def failure(cls, status: int, text: str) -> "Reply":
        return cls("text/plain; charset=utf-8", f"{text}\n".encode(), status)


class Silence(Enum):
    """Ways of not answering."""

    # not for translation
    HANG_UP = "hang up"
    # not for translation
    WAIT = "wait until the client leaves"
