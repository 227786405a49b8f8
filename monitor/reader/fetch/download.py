"""A file's bytes over HTTP: whole, within the size limit, and with no secret in any message."""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import httpx

from bubblewatch.clients.http import new_client, retry_after
from bubblewatch.clients.urls import checked_url, expand_env, redacted_url, secrets_in
from bubblewatch.core.errors import InputError, Outage
from bubblewatch.reader.formats import grid

log = logging.getLogger(__name__)
_REDIRECTS = 10
_ECHOES = 2
_UNMISTAKABLE = 20  # characters. A shorter secret could be part of the data.


class DownloadError(Outage):
    """The server gave no file. `wait` is how long it asked to be left alone, in seconds."""

    def __init__(self, detail: str, wait: float = 0, lasting: bool = False) -> None:
        super().__init__("url", detail)
        self.wait = wait
        self.lasting = lasting


class Body(NamedTuple):
    data: bytes
    framed: bool  # whether a cut would have been noticed: the server gave a length, chunks or a checksum
    conditions: dict[str, str]  # headers that ask for it only if it has changed


def fetch(
    url: str, headers: Mapping[str, str] | None = None, conditions: Mapping[str, str] | None = None, timeout: float = 60
) -> Body | None:
    """None if it has not changed. `timeout` covers all of it. Raises `DownloadError`, or `InputError` for size."""
    place = checked_url(url)
    deadline = time.monotonic() + timeout
    own = {name: expand_env(value) for name, value in (headers or {}).items()}
    origin = (place.scheme, place.netloc)
    try:
        with new_client(timeout=timeout) as client:
            for _ in range(_REDIRECTS):
                sent = {"Accept-Encoding": "gzip", **(conditions or {})}
                sent |= own if (place.scheme, place.netloc) == origin else {}  # a key is for its own server
                with client.stream("GET", place, headers=sent) as response:
                    if not response.has_redirect_location:
                        if response.status_code == 304 and conditions:
                            return None
                        return _scrubbed(_body(response, deadline), secrets_in(url, headers or {}))
                    place = place.join(response.headers["Location"])
    except httpx.TimeoutException:
        raise DownloadError(f"no whole answer came within {timeout:g} s") from None
    except (httpx.RemoteProtocolError, httpx.ReadError):
        raise DownloadError("the answer was cut off") from None
    except httpx.ConnectError as error:
        raise DownloadError(f"cannot connect ({error})") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise DownloadError(f"the request failed ({type(error).__name__})") from None
    raise DownloadError(f"it redirects more than {_REDIRECTS} times", lasting=True)


def _body(response: httpx.Response, deadline: float) -> Body:
    status = response.status_code
    headers = response.headers
    if status not in (200, 203):
        lasting = 400 <= status < 500 and status not in (408, 429)
        phrase = httpx.codes.get_reason_phrase(status)
        raise DownloadError(
            f"the server answered {status} {phrase}", retry_after(headers.get("Retry-After", "")), lasting
        )
    if (length := headers.get("Content-Length", "")).isdecimal():
        grid.check_size(int(length))
    data = bytearray()
    for chunk in response.iter_raw():  # httpx would unpack without a limit, and miss a cut
        data += chunk
        grid.check_size(len(data))
        if time.monotonic() > deadline:
            raise httpx.ReadTimeout("")
    coding = headers.get("Content-Encoding", "identity").lower()
    if coding not in ("gzip", "x-gzip", "identity"):
        raise InputError(f"the server packed the file as {coding[:20]!r}, though only gzip was asked for")
    pairs = {"If-None-Match": headers.get("ETag"), "If-Modified-Since": headers.get("Last-Modified")}
    if pairs["If-Modified-Since"] == headers.get("Date"):
        del pairs["If-Modified-Since"]  # it may change again within that second
    return Body(
        grid.unpacked(bytes(data)) if coding != "identity" else bytes(data),
        bool(length) or "Transfer-Encoding" in headers or coding != "identity",
        {name: value for name, value in pairs.items() if value and value.isascii()},
    )


def _scrubbed(body: Body, secrets: Iterable[str]) -> Body:
    """A server may echo a key. Once a message has cut it short, nothing could strike it out."""
    data = body.data
    for secret in () if grid.is_binary(data) else secrets:
        # What stands on every row is the key of a series.
        if len(secret) >= _UNMISTAKABLE and data.count(echo := secret.encode(errors="replace")) <= _ECHOES:
            data = data.replace(echo, b"***")
    return body._replace(data=data)


def download(url: str) -> bytes:
    """For a command, which has nothing to wait for: what will not pass is the user's to mend."""
    try:
        body = fetch(url)
    except DownloadError as refusal:
        raise InputError(refusal.detail) if refusal.lasting else Outage(redacted_url(url), refusal.detail) from None
    if body is None or body.framed:
        return body.data if body else b""
    data, loose_end = grid.whole_lines(body.data)
    if loose_end:
        log.warning("warning: the last line may have been cut off, and is left out")
    return data
