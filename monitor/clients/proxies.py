"""Which proxy the environment gives a URL. httpx's own reading of NO_PROXY knows no address ranges."""

import re
from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.request import getproxies

import httpx

_DEFAULT_PORTS = {"http": 80, "https": 443}
_ENTRY = re.compile(r"(?:(?P<scheme>\w+)://)?(?P<host>\[[^]]*\](?:/\d+)?|[^:]*|.*:.*:.*?)(?::(?P<port>\d+))?/?")


def proxy_for(url: httpx.URL) -> str | None:
    proxies = getproxies()
    if any(_is_excluded(url, entry) for entry in re.split(r"[,\s]+", proxies.get("no", "").lower()) if entry):
        return None
    proxy = proxies.get(url.scheme) or proxies.get("all")
    return proxy if not proxy or "://" in proxy else f"http://{proxy}"


def _is_excluded(url: httpx.URL, entry: str) -> bool:
    """An entry of NO_PROXY is *, an address, a range or a domain. It may also have a scheme and a port."""
    if entry == "*" or _is_in_range(url.host, entry):
        return True
    parts = _ENTRY.fullmatch(entry)
    if not parts or parts["scheme"] not in (None, "all", url.scheme):
        return False
    if parts["port"] and int(parts["port"]) != (url.port or _DEFAULT_PORTS.get(url.scheme)):
        return False
    domain = parts["host"].removeprefix("*")
    if domain.startswith("."):
        return url.host.endswith(domain)
    return url.host == domain or url.host.endswith(f".{domain}") or _is_in_range(url.host, domain)


def _is_in_range(host: str, addresses: str) -> bool:
    with suppress(ValueError):
        return ip_address(host) in ip_network(re.sub(r"[][]", "", addresses), strict=False)
    return False
