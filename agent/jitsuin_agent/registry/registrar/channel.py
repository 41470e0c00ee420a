"""HTTP to the registrar (notice, part 3, 3 and part 6, 3), and what its unsigned answers mean."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from jitsuin._language import tr
from jitsuin_agent.errors import BadInput, Refused, Unavailable, Unsuitable
from jitsuin_agent.pki.network import Network, NetworkError, Response
from jitsuin_agent.registry.registrar import messages
from jitsuin_agent.registry.registrar.trust import Trust

PAGE_TITLE = "メッセージ異常"
_COOKIE = re.compile(r"[!-<>-~]+=[ -~]*")


@dataclass(frozen=True)
class Registrar:
    """Where the registrar is, whose signatures count as its own, and how to get there."""

    url: str | None
    trust: Trust
    network: Network

    def address(self) -> str:
        if self.url is None:
            raise Unsuitable(
                "REGISTRY_URL_MISSING",
                tr(
                    "The registrar's address is not set. "
                    "Set `url` under [registry] in config.toml; `jitsuin-agent sandbox` prints the settings "
                    "for a practice registrar."
                ),
            )
        return self.url


class Channel:
    """The requests of one transaction. Cookies go back to the address that set them, and no further."""

    def __init__(self, network: Network, url: str) -> None:
        self._network, self._url = network, url
        self._cookies: dict[str, str] = {}

    async def post(self, body: bytes, content_type: str) -> bytes:
        headers = {"Cookie": "; ".join(self._cookies.values())} if self._cookies else {}
        try:
            # The notice prescribes the headers and their order, and a secret code must follow no redirect.
            response = await self._network.post(
                self._url, body, content_type, max_size=messages.MAX_SIZE, headers=headers, exactly=True
            )
        except NetworkError as error:
            if error.response:
                _refuse_error_page(error.response)
            raise
        _refuse_error_page(response)
        if response.content_type == "text/html":
            raise Unavailable(
                "REGISTRAR_UNEXPECTED_PAGE",
                tr(
                    "A web page came in place of the registrar's answer. "
                    "The service may be closed, or a proxy in the way. "
                    "Check `url` under [registry], or try again later."
                ),
            )
        for header in response.header_values("set-cookie"):
            cookie = header.partition(";")[0].strip()
            if _COOKIE.fullmatch(cookie):
                self._cookies[cookie.partition("=")[0]] = cookie
        return response.body


def _refuse_error_page(response: Response) -> None:
    # Part 3, 5 (1).
    if response.content_type == "text/html" and PAGE_TITLE.encode("shift_jis") in response.body:
        raise Refused(
            "REGISTRAR_MESSAGE_REJECTED",
            tr(
                "The registrar could not read the request, and sent its error page ({page_title}). "
                "Check `url` under [registry], and that no proxy changes requests.",
                page_title=PAGE_TITLE,
            ),
        )


@contextmanager
def reading_answer() -> Iterator[None]:
    """A parser's complaint is about the registrar's answer here, not about the caller's input."""
    try:
        yield
    except BadInput as error:
        raise Unavailable(
            "REGISTRAR_ANSWER_MALFORMED",
            tr(
                "The registrar's answer is not in the notice's form. {error} Check the address, or try later.",
                error=error,
            ),
        ) from None
