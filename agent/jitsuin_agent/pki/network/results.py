"""What an exchange ends in."""

from dataclasses import dataclass

from jitsuin_agent.errors import Unavailable


@dataclass(frozen=True)
class Response:
    """An HTTP answer. The media type and the header names are in lower case."""

    status: int
    content_type: str
    headers: tuple[tuple[str, str], ...]
    body: bytes

    def header_values(self, name: str) -> list[str]:
        return [value for found, value in self.headers if found == name.lower()]


class NetworkError(Unavailable):
    """No usable answer came."""

    maybe_sent: bool = False
    """False only when the request certainly never left."""
    response: Response | None = None
    """For NETWORK_HTTP_ERROR, the answer with the start of its body."""


def too_large(server: object, max_size: int) -> NetworkError:
    return NetworkError(
        "NETWORK_ANSWER_TOO_LARGE",
        f"The answer from {server} is larger than the {max_size:,} bytes allowed. Check the address.",
    )


def broken(server: object, protocol: str) -> NetworkError:
    return NetworkError(
        "NETWORK_ANSWER_BROKEN",
        f"The answer from {server} broke off or is not {protocol}. Check the address, or try again later.",
    )
