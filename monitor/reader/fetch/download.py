"""A file's bytes over HTTP: whole, within the size limit, and with no secret in any message."""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import httpx

from bubblewatch.clients.http import new_client, retry_after
from bubblewatch.clients.urls import checked_url, expand_env, redacted_url, secrets_in
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.reader.formats import archive, grid
from bubblewatch.reader.formats.base import check_size

log = logging.getLogger(__name__)
_MAX_REDIRECTS = 10
_MAX_ECHOES = 2  # text that appears more often is the key of a series, and no secret
_MIN_SECRET_LENGTH = 20  # a shorter secret could be part of the data


class DownloadError(Outage):
    """The server gave no file."""

    def __init__(self, detail: str, wait: float = 0, *, permanent: bool = False) -> None:
        super().__init__("url", detail)
        self.wait = wait  # seconds for which the server asked to be left alone
        self.permanent = permanent  # whether trying again is unlikely to help


class Body(NamedTuple):
    data: bytes
    length_known: bool  # whether a cut would have been noticed: the server gave a length, chunks or a checksum
    conditions: dict[str, str]  # headers that ask for the file only if it has changed


def fetch(
    url: str, headers: Mapping[str, str] | None = None, conditions: Mapping[str, str] | None = None, timeout: float = 60
) -> Body | None:
    """Return the file, or None if `conditions` show that it has not changed. `timeout` covers the whole download.

    Raises `DownloadError`, or `InputError` if the file is too large.
    """
    target = checked_url(url)
    deadline = time.monotonic() + timeout
    private_headers = {name: expand_env(value) for name, value in (headers or {}).items()}
    origin = (target.scheme, target.netloc)
    try:
        with new_client(timeout=timeout) as client:
            for _ in range(_MAX_REDIRECTS):
                request_headers = {"Accept-Encoding": "gzip", **(conditions or {})}
                if (target.scheme, target.netloc) == origin:  # a key must not follow a redirect to another server
                    request_headers |= private_headers
                with client.stream("GET", target, headers=request_headers) as response:
                    if response.has_redirect_location:
                        target = target.join(response.headers["Location"])
                        continue
                    if response.status_code == 304 and conditions:
                        return None
                    body = _read_body(response, deadline)
                    return _without_secrets(body, secrets_in(url, headers or {}))
    except httpx.TimeoutException:
        raise DownloadError(f"no whole answer came within {timeout:g} s") from None
    except (httpx.RemoteProtocolError, httpx.ReadError):
        raise DownloadError("the answer was cut off") from None
    except httpx.ConnectError as error:
        raise DownloadError(f"cannot connect ({error})") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise DownloadError(f"the request failed ({type(error).__name__})") from None
    raise DownloadError(f"it redirects more than {_MAX_REDIRECTS} times", permanent=True)


def _read_body(response: httpx.Response, deadline: float) -> Body:
    _check_status(response)
    headers = response.headers
    length = headers.get("Content-Length", "")
    if length.isdecimal():
        check_size(int(length))
    received = bytearray()
    for chunk in response.iter_raw():  # httpx would unpack without a limit, and miss a cut
        received += chunk
        check_size(len(received))
        if time.monotonic() > deadline:
            raise httpx.ReadTimeout("")
    encoding = headers.get("Content-Encoding", "identity").lower()
    if encoding not in ("gzip", "x-gzip", "identity"):
        raise InputError(f"the server packed the file as {encoding[:20]!r}, though only gzip was asked for")
    compressed = encoding != "identity"
    return Body(
        data=archive.unpack(bytes(received)) if compressed else bytes(received),
        length_known=bool(length) or "Transfer-Encoding" in headers or compressed,
        conditions=_conditional_headers(headers),
    )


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


def download(url: str) -> bytes:
    """Return the file in one attempt. A permanent failure is an `InputError`, and any other an `Outage`."""
    try:
        body = fetch(url)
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
