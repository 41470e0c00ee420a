"""What an HTTP reply means (RFC 9110): its content codings, where it redirects to, and why it is a failure."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from urllib.parse import urljoin

from jitsuin._language import tr
from jitsuin_agent.pki.clock import system_clock
from jitsuin_agent.pki.network.address import Address
from jitsuin_agent.pki.network.results import NetworkError, Response, broken, too_large

LONGEST_WAIT = timedelta(days=1)
"""A Retry-After that is longer is cut to this."""
_MAX_CODINGS = 4
_MAX_MEMBERS = 1000


def codings(response: Response) -> list[str]:
    """The codings that the body still has, in the order in which they were applied (8.4)."""
    listed = response.header_values("content-encoding")
    names = (name.strip().lower() for value in listed for name in value.split(","))
    return [name for name in names if name not in ("", "identity")]


def decode(server: Address, body: bytes, applied: Sequence[str], max_size: int) -> bytes:
    """The limit holds for what each coding inflates to."""
    if len(applied) > _MAX_CODINGS:
        raise broken(server, "HTTP")
    for name in reversed(applied):
        # A misconfigured server puts a charset or "binary" here, and means no coding.
        if name in ("gzip", "x-gzip", "deflate"):
            body = _inflate(server, body, _window_bits(name, body), max_size)
        elif name in ("br", "zstd", "compress", "x-compress"):
            raise NetworkError(
                "NETWORK_ANSWER_BROKEN",
                tr(
                    "{server} compressed its answer with {name}, which was not offered. Tell its operator.",
                    server=server,
                    name=name,
                ),
            )
    return body


def _window_bits(coding: str, body: bytes) -> int:
    if coding != "deflate":
        return 16 + zlib.MAX_WBITS
    # 8.4.1.2: some servers leave out the zlib wrapper.
    wrapped = len(body) > 1 and body[0] & 0x0F == 8 and int.from_bytes(body[:2]) % 31 == 0
    return zlib.MAX_WBITS if wrapped else -zlib.MAX_WBITS


def _inflate(server: Address, body: bytes, window_bits: int, max_size: int) -> bytes:
    result = bytearray()
    # A gzip file is a series of members (RFC 1952, 2.2).
    with suppress(zlib.error):
        for _ in range(_MAX_MEMBERS):
            inflater = zlib.decompressobj(window_bits)
            result += inflater.decompress(body, max_size + 1 - len(result))
            if len(result) > max_size:
                raise too_large(server, max_size)
            if not inflater.eof:
                break
            if not (body := inflater.unused_data).strip(b"\0"):
                return bytes(result)
    raise broken(server, "HTTP")


def redirection(server: Address, response: Response) -> Address | None:
    """Where the reply sends its request, if it does (15.4)."""
    locations = response.header_values("location")
    if response.status // 100 != 3 or response.status in (304, 305, 306) or not locations:
        return None
    try:
        return Address.parse(urljoin(f"{server}{server.target}", locations[0]), "https", server.scheme)
    except (ValueError, NetworkError):
        raise failure(
            "NETWORK_REDIRECT_REFUSED",
            tr(
                "{server} redirects to an address that is malformed, less secure or not HTTP. Check the address.",
                server=server,
            ),
            response,
        ) from None


def require_success(server: Address, response: Response) -> None:
    """Any status from 200 to 299 is a success (15.3), but a part was not asked for."""
    status = response.status
    if status // 100 == 2 and status != 206:
        return
    if status == 407:
        advice = tr("Put the proxy's user and password in `proxy` under [network].")
    elif status == 511 or (status == 403 and response.is_web_page):
        advice = tr("A proxy or a login portal may be in the way. Check the address and the credentials.")
    elif status in (401, 403):
        advice = tr("Check the address and the credentials.")
    else:
        advice = tr("Try again later.") if status >= 429 or status == 408 else tr("Check the address.")
    error = failure(
        "NETWORK_HTTP_ERROR",
        tr(
            "{server} answered with HTTP status {status}. {advice}",
            server=server,
            status=status,
            advice=advice,
        ),
        response,
    )
    error.retry_at = _retry_at(response)
    raise error


def require_data(server: Address, response: Response) -> None:
    """Say what came in place of the data, which its parser could only call malformed."""
    if not response.body:
        raise NetworkError(
            "NETWORK_ANSWER_BROKEN",
            tr(
                "{server} answered with HTTP status {status} and no content. Check the address.",
                server=server,
                status=response.status,
            ),
        )
    if response.is_web_page:
        raise failure(
            "NETWORK_WEB_PAGE",
            tr(
                "A web page came from {server} in place of the answer. "
                "A proxy or a login portal may be in the way. Check the address, and `proxy` under [network].",
                server=server,
            ),
            response,
        )


def failure(reason: str, message: str, response: Response) -> NetworkError:
    error = NetworkError(reason, message)
    error.response = response
    return error


def _retry_at(response: Response) -> datetime | None:
    """10.2.3. A date counts from the reply's own Date, as the server's clock may be wrong."""
    now, text = system_clock(), next(iter(response.header_values("retry-after")), "").strip()
    if text.isascii() and text.isdigit():
        wait = timedelta(seconds=min(float(text), LONGEST_WAIT.total_seconds()))
    elif date := _read_date(text):
        wait = min(date - (_read_date(next(iter(response.header_values("date")), "")) or now), LONGEST_WAIT)
    else:
        return None
    return now + wait if wait > timedelta() else None


def _read_date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)
