"""What all outgoing HTTP shares: proxies and certificates from the environment, and `Retry-After`."""

import os
import re
import ssl
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Annotated, Any, TypeVar

import httpx
from pydantic import AfterValidator, SecretStr

from bubblewatch.clients.proxies import proxy_for
from bubblewatch.core.errors import SettingsError

_LONGEST_RETRY_AFTER = 3600  # seconds
_Client = TypeVar("_Client", httpx.Client, httpx.AsyncClient)
_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")


def new_client(client_type: type[_Client], url: httpx.URL | str, **options: Any) -> _Client:
    """Return a client for that URL's server. Raises `SettingsError` if the environment's settings cannot be used."""
    verify = _certificate_authorities(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    try:
        proxy = proxy_for(httpx.URL(url))
        return client_type(
            headers={"User-Agent": "bubblewatch"}, proxy=proxy, verify=verify, trust_env=False, **options
        )
    except (ValueError, httpx.InvalidURL):  # httpx's own message would show the password
        raise SettingsError(
            "HTTP_PROXY, HTTPS_PROXY or ALL_PROXY cannot be used: a proxy must be http://, https:// or socks5://"
        ) from None


@lru_cache(maxsize=4)
def _certificate_authorities(file: str | None, folder: str | None) -> ssl.SSLContext:
    """httpx reads both variables itself. They are arguments only so that the cache tells their values apart."""
    if folder and not file and not any(map(os.path.isdir, folder.split(os.pathsep))):
        raise SettingsError(f"SSL_CERT_DIR names {folder}, which is not a folder: correct the variable, or unset it")
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        cause = "holds no certificate in PEM format" if isinstance(error, ssl.SSLError) else "cannot be read"
        raise SettingsError(f"SSL_CERT_FILE names {file}, which {cause}: correct the variable, or unset it") from None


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
