"""URLs from a configuration: their variables, their secrets, and how to show them."""

import os
import re
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

import httpx

from bubblewatch.core.errors import SettingsError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_NAME = re.compile("key|token|secret|pass|sig|auth|cred", re.IGNORECASE)


def expand_env(text: str) -> str:
    """With each ${NAME} taken from the environment."""
    if missing := [name for name in _VARIABLE.findall(text) if not os.environ.get(name)]:
        raise SettingsError(f"the environment variable {missing[0]} is not set")
    return _VARIABLE.sub(lambda found: os.environ[found[1]], text)


def redacted_url(url: str) -> str:
    """Its host and last part. A login, the query and the rest of the path may hold a secret."""
    scheme, _, rest = re.split("[?#]", url)[0].rpartition("://")
    host, *path = rest.rstrip("/").split("/")
    parts = [host.rpartition("@")[2], *(["…"] if len(path) > 1 else []), *path[-1:]]
    return (scheme and scheme + "://") + "/".join(parts)


def secrets_in(url: str, headers: Mapping[str, str]) -> Iterator[str]:
    for text in (url, *headers.values()):
        yield from (os.environ.get(name, "") for name in _VARIABLE.findall(text))
    for name, value in headers.items():
        yield from (value, value.rpartition(" ")[2]) if _SECRET_NAME.search(name) or name.lower() == "cookie" else ()
    yield from re.findall(r"://[^/@:]*:([^/]*)@", url)
    yield from (
        unquote(value) for name, value in re.findall(r"[?&]([^=&]*)=([^&#]*)", url) if _SECRET_NAME.search(name)
    )


def checked_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(expand_env(url))
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 65_536:
            return parsed
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise SettingsError("the URL must be an http:// or https:// address")
