"""URLs from a configuration: their variables, their secrets, and how to show them."""

import os
import re
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

import httpx

from bubblewatch.core.errors import SettingsError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile("key|token|secret|pass|sig|auth|cred", re.IGNORECASE)
_LOGIN_PASSWORD = re.compile(r"://[^/@:]*:([^/]*)@")
_QUERY_PARAMETER = re.compile(r"[?&]([^=&]*)=([^&#]*)")


def expand_env(text: str) -> str:
    """Return the text with each ${NAME} taken from the environment."""
    if missing := [name for name in _VARIABLE.findall(text) if not os.environ.get(name)]:
        raise SettingsError(f"the environment variable {missing[0]} is not set")
    return _VARIABLE.sub(lambda variable: os.environ[variable[1]], text)


def redacted_url(url: str) -> str:
    """Return the URL's host and last part. A login, the query and the rest of the path may hold a secret."""
    without_query = re.split("[?#]", url)[0]
    scheme, _, rest = without_query.rpartition("://")
    authority, *path = rest.rstrip("/").split("/")
    _, _, host = authority.rpartition("@")
    if len(path) > 1:
        path = ["…", path[-1]]
    shown = "/".join([host, *path])
    return f"{scheme}://{shown}" if scheme else shown


def secrets_in(url: str, headers: Mapping[str, str]) -> Iterator[str]:
    """Yield the values of all variables, the login's password, and headers and parameters with a secret's name."""
    for text in (url, *headers.values()):
        for variable in _VARIABLE.findall(text):
            yield os.environ.get(variable, "")
    for name, value in headers.items():
        if _SECRET_NAME.search(name) or name.lower() == "cookie":
            _, _, credentials = value.rpartition(" ")  # without a scheme such as "Bearer"
            yield value
            yield credentials
    yield from _LOGIN_PASSWORD.findall(url)
    for name, value in _QUERY_PARAMETER.findall(url):
        if _SECRET_NAME.search(name):
            yield unquote(value)


def checked_url(url: str) -> httpx.URL:
    """Return the URL with its variables expanded. Raises `SettingsError` unless it is an HTTP address."""
    try:
        parsed = httpx.URL(expand_env(url))
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 65_536:
            return parsed
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise SettingsError("the URL must be an http:// or https:// address")
