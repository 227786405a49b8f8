"""Connections and transactions."""

import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from sqlalchemy import URL, Connection, create_engine, exc, make_url

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sinks.store.migrations import migrate
from bubblewatch.sinks.store.sql import run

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
_LOCK_NOT_AVAILABLE = "55P03"
_READ_ONLY = "25006"
_OLDEST_SQLITE = (3, 35)  # for RETURNING
# A member that froze inside a transaction holds its locks for ever. Ending it only rolls its batch back.
_END_FROZEN = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()
      AND application_name = 'bubblewatch' AND backend_xid IS NOT NULL
      AND wait_event_type = 'Client' AND xact_start < now() - interval '5 seconds'"""


def parse_url(given: str) -> URL:
    """A SQLAlchemy URL, or the path of a SQLite file."""
    if not re.search(r"[=@]|\w\w:", given):  # a mistyped URL must not become a file, named with its password
        return URL.create("sqlite", database=given)
    try:
        url = make_url(_hosts_as_options(given))
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL is malformed: write sqlite:///FILE or postgresql://USER@HOST/NAME") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        if "@" in (url.host or ""):
            raise InputError("the database password holds an @: write it as %40")
        _check_options(url)
        several = "," in str(url.query.get("host", ""))
        defaults = _POSTGRES_DEFAULTS | ({"target_session_attrs": "read-write"} if several else {})
        return url.set(drivername="postgresql+psycopg", query=defaults | dict(url.query))
    if url.get_backend_name() != "sqlite":
        raise InputError(f"{url.get_backend_name()} databases are not supported: use sqlite or postgresql")
    return url.set(drivername="sqlite")


def _hosts_as_options(given: str) -> str:
    """libpq's `host1:port1,host2:port2`, in the form that SQLAlchemy knows."""
    found = re.fullmatch(r"(postgres[^:]*://(?:[^/]*@)?)([^/?@]*,[^/?@]*)(/[^?]*)?\??(.*)", given)
    if not found:
        return given
    pairs = [re.fullmatch(r"\[?(.*?)\]?(?::(\d+))?", host) for host in found[2].split(",")]
    hosts, ports = (",".join(pair[i] or default for pair in pairs if pair) for i, default in ((1, ""), (2, "5432")))
    return f"{found[1]}{found[3] or '/'}?host={hosts}&port={ports}" + (f"&{found[4]}" if found[4] else "")


def _check_options(url: URL) -> None:
    """A misspelt one would otherwise pass for an outage, and be waited out for ever."""
    from psycopg import pq

    if unknown := set(url.query) - {option.keyword.decode() for option in pq.Conninfo.get_defaults()}:
        raise InputError(f"the database URL has the unknown option {min(unknown)[:20]!r}: mend or remove it")


class Database:
    """Any failure of the database is raised as `Outage`, in words that hold no password."""

    def __init__(self, url: str) -> None:
        self._url = parse_url(url)
        self._sqlite = self._url.drivername == "sqlite"
        if self._sqlite and self._url.database in (None, "", ":memory:"):
            raise InputError("an in-memory database would lose everything: give a file, as in sqlite:///bubblewatch.db")
        if self._sqlite and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and 3.35 is needed: upgrade, or use PostgreSQL"
            )
        self._connect()
        self._failures = (exc.DBAPIError, exc.TimeoutError, self._engine.dialect.loaded_dbapi.Error)
        self._file: int | None = None  # the SQLite file's inode
        self._copy: TemporaryDirectory[str] | None = None

    def _connect(self) -> None:
        # A pooler in transaction mode hands each transaction another connection, which lacks a prepared statement.
        postgres = {"pool_pre_ping": True, "connect_args": {"prepare_threshold": None}}
        options: dict[str, Any] = {"connect_args": {"timeout": 30}} if self._sqlite else postgres
        self._engine = create_engine(self._url, hide_parameters=True, max_overflow=32, **options)

    def open_to_read(self) -> Self:
        """A SQLite file that cannot be written is read from a copy: even a reader must lock or migrate it."""
        path = Path(self._url.database or "")
        if self._sqlite and path.is_file() and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
            self._copy = TemporaryDirectory()
            try:
                for ending in ("", "-wal"):
                    if not ending or os.path.exists(f"{path}{ending}"):
                        shutil.copyfile(f"{path}{ending}", f"{self._copy.name}/copy.db{ending}")
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
            self._url = self._url.set(database=f"{self._copy.name}/copy.db")
            self._connect()
        return self.open(create=False)

    def open(self, create: bool = True) -> Self:
        """Check the schema, and make or migrate it if need be."""
        if self._sqlite and not create and not Path(self._url.database or "").is_file():
            raise InputError(f"no database at {self._url.database}: pass --db or --config")
        try:
            with self.reading() as connection:
                version = migrate.stored_version(connection)
                if not self._sqlite and run(connection, "SHOW server_encoding").scalar() not in ("UTF8", "SQL_ASCII"):
                    raise InputError("the database cannot hold every series name: create it with ENCODING 'UTF8'")
        except Outage as error:
            if self._sqlite and self._file is None and not re.search("locked|full|I/O", str(error)):
                raise InputError(f"cannot open {self._url.database}: {error}") from None
            raise
        if version is None and not create:
            raise InputError("the database holds no bubblewatch tables: check --db")
        if version != migrate.VERSIONS[-1]:
            with self.writing() as connection:
                if migrate.upgrade(connection) == "0001":
                    from bubblewatch.sinks.store.migrations import regrade  # numba is slow to import

                    regrade.grade_episodes(connection)
        if self._sqlite and create:
            with self._connection() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        self._file = self._inode()
        return self

    def close(self) -> None:
        self._engine.dispose()
        if self._copy:
            self._copy.cleanup()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One snapshot, however many queries."""
        with self._connection() as connection:
            connection.exec_driver_sql("BEGIN" if self._sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with self._connection() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self._sqlite else "SET LOCAL lock_timeout = '6s'")
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        if self._file and self._file != (now := self._inode()):
            self._engine.dispose()  # its connections would go on writing to the old file
            self._file = now or self._file
            raise Outage("database", f"{self._url.database} was replaced or removed")
        try:
            with self._engine.connect() as connection:
                yield connection
        except self._failures as error:
            cause = getattr(error, "orig", error)
            if getattr(cause, "sqlstate", None) == _LOCK_NOT_AVAILABLE:
                with suppress(*self._failures), self._engine.begin() as connection:
                    run(connection, _END_FROZEN)
            if self._sqlite or getattr(cause, "sqlstate", None) == _READ_ONLY:
                self._engine.dispose()  # a new connection may find the new primary, and has no failed write behind it
            raise Outage("database", self._describe(cause)) from None

    def _inode(self) -> int | None:
        with suppress(OSError):
            return os.stat(self._url.database or "").st_ino if self._sqlite else None
        return None

    def _describe(self, error: object) -> str:
        words = re.sub(r"\s+", " ", str(error).partition("\n")[0])
        for secret in filter(None, (self._url.password, self._url.query.get("password"))):
            words = words.replace(str(secret), "***")
        return words if isinstance(error, sqlite3.Error) else words or type(error).__name__
