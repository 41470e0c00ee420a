"""What an exchange ends in."""

import codecs
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import Unavailable


@dataclass(frozen=True)
class Response:
    """An HTTP answer. The media type and the header names are in lower case."""

    status: int
    content_type: str
    headers: tuple[tuple[str, str], ...]
    body: bytes

    @property
    def is_web_page(self) -> bool:
        """Servers label ASN.1 as text/html too, so the body decides. A page may also hold a CRL in PEM."""
        start = self.body[:1024].removeprefix(codecs.BOM_UTF8).lstrip()
        labelled = self.content_type == "text/html" and start[:1] not in (b"0", b"M")  # DER, or its base64.
        return (labelled or start.startswith(b"<")) and b"-----BEGIN " not in self.body

    def header_values(self, name: str) -> list[str]:
        return [value for found, value in self.headers if found == name.lower()]


class NetworkError(Unavailable):
    """No usable answer came. `retry_at` is set if the server said when to ask again."""

    maybe_sent: bool = False
    """False only when the request certainly never left."""
    was_accepted: bool = False
    """The server said where the result of a POST is, and fetching it from there failed."""
    response: Response | None = None
    """The answer that was not wanted, if one came. Of an HTTP error, it has only the start of the body."""


def too_large(server: object, max_size: int) -> NetworkError:
    return NetworkError(
        "NETWORK_ANSWER_TOO_LARGE",
        tr(
            "The answer from {server} is larger than the {max_size:,} bytes allowed. Check the address.",
            server=server,
            max_size=max_size,
        ),
    )


def broken(server: object, protocol: str) -> NetworkError:
    return NetworkError(
        "NETWORK_ANSWER_BROKEN",
        tr(
            "The answer from {server} broke off or is not {protocol}. Check the address, or try again later.",
            server=server,
            protocol=protocol,
        ),
    )
