"""A file's bytes over HTTP: whole, within the size limit, and with no secret in any message."""

import asyncio
import logging
import ssl
from collections.abc import Coroutine, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.cookiejar import CookieJar
from typing import Any, NamedTuple

import httpx

from bubblewatch.clients.http import new_client, retry_after
from bubblewatch.clients.urls import checked_url, expand_env, redacted_url, secrets_in
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.reader.fetch import paging
from bubblewatch.reader.formats import archive, grid, plain_text
from bubblewatch.reader.formats.base import check_size
from bubblewatch.reader.options import ReadOptions

log = logging.getLogger(__name__)
_MAX_REDIRECTS = 10
_MAX_PAGES = 2000
_MAX_ECHOES = 2  # text that appears more often is the key of a series, and no secret
_MIN_SECRET_LENGTH = 20  # a shorter secret could be part of the data


class DownloadError(Outage):
    """The server gave no file."""

    def __init__(self, detail: str, wait: float = 0, *, permanent: bool = False) -> None:
        super().__init__("url", detail)
        self.wait = wait  # seconds for which the server asked to be left alone
        self.permanent = permanent  # whether trying again is unlikely to help


class Conditions(NamedTuple):
    """Headers that ask for a file only if it has changed. They mean something only to the URL that issued them."""

    url: httpx.URL
    headers: dict[str, str]


class Body(NamedTuple):
    data: bytes
    length_known: bool  # whether a cut would have been noticed: the server gave a length, chunks or a checksum
    conditions: Conditions | None


class _Page(NamedTuple):
    url: httpx.URL  # after any redirects
    body: Body
    link: str | None  # to the next page, from the header


def fetch(
    url: str,
    headers: Mapping[str, str] | None = None,
    conditions: Conditions | None = None,
    timeout: float = 60,
    options: ReadOptions | None = None,
) -> Body | None:
    """Return the file with all its pages, or None if `conditions` show that it has not changed.

    `timeout` covers the whole download. Raises `DownloadError`, or `InputError` if the answer cannot be used.
    """
    private_headers = {name: expand_env(value) for name, value in (headers or {}).items()}
    download = _Download(checked_url(url), private_headers, options or ReadOptions.model_validate({}))
    try:
        body = _run(download.all_pages(conditions, timeout))
    except TimeoutError:
        raise DownloadError(f"no complete answer came within {timeout:g} s") from None
    except (httpx.RemoteProtocolError, httpx.ReadError):
        raise DownloadError("the answer was cut off") from None
    except httpx.ConnectError as error:
        raise DownloadError(f"cannot connect ({error})") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, ssl.SSLError) as error:
        raise DownloadError(f"the request failed ({type(error).__name__})") from None
    return body and _without_secrets(body, secrets_in(url, headers or {}))


def _run(work: Coroutine[Any, Any, Body | None]) -> Body | None:
    """Run it on an event loop of its own. A notebook's thread already has a loop, so there it takes another thread."""

    def run_here() -> Body | None:
        # `asyncio.run` would go on waiting for a slow look-up of the server's name.
        with closing(asyncio.new_event_loop()) as loop:
            try:
                return loop.run_until_complete(work)
            finally:
                loop.run_until_complete(loop.shutdown_asyncgens())

    if not _has_running_loop():
        return run_here()
    with ThreadPoolExecutor(1) as executor:
        return executor.submit(run_here).result()


def _has_running_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


class _Download:
    """httpx's own timeouts restart with every byte. It is asynchronous only so that one deadline can cancel it."""

    def __init__(self, url: httpx.URL, private_headers: dict[str, str], options: ReadOptions) -> None:
        self._url = url
        self._private_headers = private_headers
        self._options = options
        self._cookies = CookieJar()
        self._size = 0  # of the pages so far

    async def all_pages(self, conditions: Conditions | None, timeout: float) -> Body | None:
        async with asyncio.timeout(timeout):
            first = await self._get(self._url, conditions)
            if first is None:
                return None
            pages = [first]
            while not self._options.first_page_only and (url := self._next_url(pages)):
                page = await self._get(url, conditions=None)
                assert page is not None
                if _server_of(page.url) != _server_of(url):
                    raise paging.cannot_follow("the next one redirects to another server")
                pages.append(page)
        if len(pages) == 1:
            return first.body
        if not all(page.body.length_known or not grid.whole_lines(page.body.data).had_partial_line for page in pages):
            raise DownloadError("a page of the answer stops in the middle of a line")
        # An unchanged first page says nothing of the others, so there are no conditions.
        return Body(paging.join_pages([page.body.data for page in pages]), length_known=True, conditions=None)

    def _next_url(self, pages: list[_Page]) -> httpx.URL | None:
        last = pages[-1]
        url = paging.next_page(last.url, last.link, last.body.data)
        if url is None:
            return None
        if _server_of(url) != _server_of(pages[0].url):
            raise paging.cannot_follow("the next one is on another server")
        if any(url == page.url for page in pages):
            raise paging.cannot_follow("their links lead round in a circle")
        if len(pages) >= _MAX_PAGES:
            raise paging.cannot_follow(f"there are more than {_MAX_PAGES:,}")
        return url.copy_with(userinfo=last.url.userinfo) if last.url.userinfo else url

    async def _get(self, url: httpx.URL, conditions: Conditions | None) -> _Page | None:
        """Follow any redirects, and return the page, or None if it has not changed."""
        for _ in range(_MAX_REDIRECTS):
            headers = {"Accept-Encoding": "gzip"}
            if _server_of(url) == _server_of(self._url):  # a key must not follow a redirect to another server
                headers |= self._private_headers
            own_conditions = conditions.headers if conditions and conditions.url == url else {}
            async with (
                new_client(httpx.AsyncClient, url, timeout=None, cookies=self._cookies) as client,
                client.stream("GET", url, headers=headers | own_conditions) as response,
            ):
                link = _next_link(response)
                if response.has_redirect_location:
                    url = url.join(response.headers["Location"])
                elif response.status_code != 304 or not own_conditions:
                    return _Page(url, await self._read_body(url, response), link)
                elif link:  # the first page is as it was, but now another follows it
                    conditions = None
                else:
                    return None
        raise DownloadError(f"it redirects more than {_MAX_REDIRECTS} times", permanent=True)

    async def _read_body(self, url: httpx.URL, response: httpx.Response) -> Body:
        _check_status(response)
        headers = response.headers
        length = headers.get("Content-Length", "")
        if length.isdecimal():
            check_size(self._size + int(length))
        received = bytearray()
        async for chunk in response.aiter_raw():  # httpx would unpack without a limit, and miss a cut
            received += chunk
            check_size(self._size + len(received))
        encoding = headers.get("Content-Encoding", "identity").lower()
        if encoding not in ("gzip", "x-gzip", "identity"):
            raise InputError(f"the server packed the file as {encoding[:20]!r}, though only gzip was asked for")
        compressed = encoding != "identity"
        data = archive.unpack(bytes(received)) if compressed else bytes(received)
        self._size += len(data)
        check_size(self._size)
        if response.charset_encoding and not self._options.encoding and not grid.is_binary(data):
            data = plain_text.to_utf8(data, response.charset_encoding)
        return Body(
            data=data,
            length_known=bool(length) or "Transfer-Encoding" in headers or compressed,
            conditions=Conditions(url, _conditional_headers(headers)),
        )


def _server_of(url: httpx.URL) -> tuple[str, bytes]:
    return url.scheme, url.netloc


def _next_link(response: httpx.Response) -> str | None:
    links = response.links.values()
    return next((link["url"] for link in links if "next" in link.get("rel", "").lower().split()), None)


def _check_status(response: httpx.Response) -> None:
    status = response.status_code
    if status in (200, 203):
        return
    raise DownloadError(
        f"the server answered {status} {httpx.codes.get_reason_phrase(status)}",
        wait=retry_after(response.headers.get("Retry-After", "")),
        permanent=400 <= status < 500 and status not in (408, 429),
    )


def _conditional_headers(headers: httpx.Headers) -> dict[str, str]:
    """Return the headers with which the next request asks for the file only if it has changed."""
    conditions = {"If-None-Match": headers.get("ETag")}
    modified = headers.get("Last-Modified")
    if modified != headers.get("Date"):  # otherwise the file may change again within that second
        conditions["If-Modified-Since"] = modified
    return {name: value for name, value in conditions.items() if value and value.isascii()}


def _without_secrets(body: Body, secrets: Iterable[str]) -> Body:
    """Strike out any key that the server echoes. Later, a message may cut the key too short to be recognised."""
    if grid.is_binary(body.data):
        return body
    data = body.data
    for secret in secrets:
        echo = secret.encode(errors="replace")
        if len(secret) >= _MIN_SECRET_LENGTH and data.count(echo) <= _MAX_ECHOES:
            data = data.replace(echo, b"***")
    return body._replace(data=data)


def download(url: str, options: ReadOptions | None = None) -> bytes:
    """Return the file in one attempt. A permanent failure is an `InputError`, and any other an `Outage`."""
    try:
        body = fetch(url, options=options)
    except DownloadError as error:
        if error.permanent:
            raise InputError(error.detail) from None
        raise Outage(redacted_url(url), error.detail) from None
    if body is None:
        return b""
    if body.length_known:
        return body.data
    lines = grid.whole_lines(body.data)
    if lines.had_partial_line:
        log.warning("warning: the last line may have been cut off, and is left out")
    return lines.data
