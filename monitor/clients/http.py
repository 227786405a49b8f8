"""What all outgoing HTTP shares: proxies from the environment, and `Retry-After`."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Annotated, Any

import httpx
from pydantic import AfterValidator, SecretStr

from bubblewatch.core.errors import SettingsError

_LONGEST_RETRY_AFTER = 3600  # seconds
_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")


@contextmanager
def proxy_faults() -> Iterator[None]:
    """Turn a client's refusal of the proxy into a `SettingsError`. httpx's own message would show the password."""
    try:
        yield
    except (ValueError, httpx.InvalidURL):
        raise SettingsError(
            "HTTP_PROXY, HTTPS_PROXY, ALL_PROXY or NO_PROXY cannot be used: a proxy must be http://, https:// or socks5://"
        ) from None


def new_client(**options: Any) -> httpx.Client:
    with proxy_faults():
        return httpx.Client(headers={"User-Agent": "bubblewatch"}, **options)


def retry_after(header: str) -> float:
    """Return the seconds that a `Retry-After` header asks for, or 0 if it cannot be read."""
    with suppress(ValueError, OverflowError):
        seconds = int(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - time.time()
        return max(0, min(seconds, _LONGEST_RETRY_AFTER))
    return 0


def _check_url(url: SecretStr) -> SecretStr:
    with suppress(httpx.InvalidURL):
        parsed = httpx.URL(url.get_secret_value())
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 65_536:
            return url
    raise ValueError("must be an http:// or https:// address")


def _check_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not (_HEADER_NAME.fullmatch(name) and _HEADER_VALUE.fullmatch(value.get_secret_value())):
            raise ValueError("need plain names, and values of printable ASCII with no space at either end")
    return headers


Url = Annotated[SecretStr, AfterValidator(_check_url)]
Headers = Annotated[dict[str, SecretStr], AfterValidator(_check_headers)]
