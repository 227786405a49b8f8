"""Turns what a user gives as `--db` into a SQLAlchemy URL, or says what is wrong with it."""

import re

from sqlalchemy import URL, exc, make_url

from bubblewatch.core.errors import InputError

_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "application_name": "bubblewatch",
    "client_encoding": "utf8",
    # Without these, a connection to a host that has vanished hangs for hours.
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
}
_POSTGRES_PORT = "5432"
# This is broad, so that a mistyped URL does not become a file that is named with its password.
_LOOKS_LIKE_URL = re.compile(r"[=@]|\w\w:")
_SEVERAL_HOSTS = re.compile(
    r"(?P<scheme_and_user>postgres[^:]*://(?:[^/]*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<path>/[^?]*)?\??(?P<query>.*)"
)
_HOST_AND_PORT = re.compile(r"\[?(?P<host>.*?)\]?(?::(?P<port>\d+))?")


def parse_url(given: str) -> URL:
    """Return the URL for a SQLAlchemy URL or the path of a SQLite file. Raises `InputError` if it is unusable."""
    if not _LOOKS_LIKE_URL.search(given):
        return URL.create("sqlite", database=given)
    try:
        url = make_url(_hosts_as_options(given))
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL is malformed: write sqlite:///FILE or postgresql://USER@HOST/NAME") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return _postgres_url(url)
    if backend == "sqlite":
        return url.set(drivername="sqlite")
    raise InputError(f"{backend} databases are not supported: use sqlite or postgresql")


def _postgres_url(url: URL) -> URL:
    """Check a PostgreSQL URL, and return it with our driver and default options."""
    if "@" in (url.host or ""):
        raise InputError("the database password holds an @: write it as %40")
    _check_options(url)
    defaults = dict(_POSTGRES_DEFAULTS)
    has_several_hosts = "," in str(url.query.get("host", ""))
    if has_several_hosts:
        defaults["target_session_attrs"] = "read-write"
    return url.set(drivername="postgresql+psycopg", query=defaults | dict(url.query))


def _hosts_as_options(given: str) -> str:
    """Rewrite libpq's `host1:port1,host2:port2` as `?host=host1,host2&port=port1,port2`, which SQLAlchemy knows."""
    parts = _SEVERAL_HOSTS.fullmatch(given)
    if not parts:
        return given
    hosts = []
    ports = []
    for entry in parts["hosts"].split(","):
        if address := _HOST_AND_PORT.fullmatch(entry):
            hosts.append(address["host"])
            ports.append(address["port"] or _POSTGRES_PORT)
    path = parts["path"] or "/"
    query = f"host={','.join(hosts)}&port={','.join(ports)}"
    if parts["query"]:
        query += f"&{parts['query']}"
    return f"{parts['scheme_and_user']}{path}?{query}"


def _check_options(url: URL) -> None:
    """Refuse an unknown option, which would otherwise pass for an outage and be waited out for ever."""
    from psycopg import pq

    known = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    if unknown := set(url.query) - known:
        raise InputError(f"the database URL has the unknown option {min(unknown)[:20]!r}: mend or remove it")
