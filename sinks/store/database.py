"""Opens the database, and lends connections for one transaction each."""

import os
import re
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from sqlalchemy import Connection, Engine, create_engine, event, exc

from bubblewatch.core.errors import InputError, Outage
from bubblewatch.sinks.store.migrations import migrate
from bubblewatch.sinks.store.sql import run
from bubblewatch.sinks.store.url import parse_url

# PostgreSQL's SQLSTATE codes.
_LOCK_NOT_AVAILABLE = "55P03"
_READ_ONLY = "25006"
# The SQLite failures that may pass by themselves.
_TRANSIENT_SQLITE_CODES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_SQLITE_WAIT_SECONDS = 30
_OLDEST_SQLITE = (3, 35)  # for RETURNING
# A member that froze inside a transaction holds its locks for ever. Ending it only rolls its batch back.
_END_FROZEN_MEMBERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()
      AND application_name = 'bubblewatch' AND backend_xid IS NOT NULL
      AND wait_event_type = 'Client' AND xact_start < now() - interval '5 seconds'"""


class _UnusableFile(Outage):
    """SQLite failed for a reason that waiting is unlikely to mend, such as a file that is no database."""


class Database:
    """A SQLite or PostgreSQL database. Any failure of it is raised as `Outage`, in words that hold no password."""

    def __init__(self, url: str) -> None:
        self._url = parse_url(url)
        self._is_sqlite = self._url.drivername == "sqlite"
        if self._is_sqlite and self._url.database in (None, "", ":memory:"):
            raise InputError("an in-memory database would lose everything: give a file, as in sqlite:///bubblewatch.db")
        if self._is_sqlite and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and 3.35 is needed: upgrade, or use PostgreSQL"
            )
        self._engine = self._create_engine()
        self._driver_errors = (exc.DBAPIError, exc.TimeoutError, self._engine.dialect.loaded_dbapi.Error)
        self._write_lock = threading.Lock()
        self._opened_inode: int | None = None  # of the SQLite file, once it is open
        self._copy_folder: TemporaryDirectory[str] | None = None

    def open(self, *, create: bool = True) -> Self:
        """Check the schema, migrate it if it is old, and return this database. With `create`, make a missing one."""
        if self._is_sqlite and not create and not self._path.is_file():
            raise InputError(f"no database at {self._url.database}: pass --db or --config")
        version = self._check_schema()
        if version is None and not create:
            raise InputError("the database holds no bubblewatch tables: check --db")
        if version != migrate.LATEST_VERSION:
            with self.writing() as connection:
                migrate.upgrade(connection)
        if self._is_sqlite and create:
            with self._connection() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        self._opened_inode = self._current_inode()
        return self

    def open_to_read(self) -> Self:
        """Open a database that exists, and return it.

        A SQLite file that cannot be written is read from a copy, since even a reader must lock or migrate it.
        """
        path = self._path
        if self._is_sqlite and path.is_file():
            is_writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
            if not is_writable:
                self._switch_to_copy()
        return self.open(create=False)

    def close(self) -> None:
        self._engine.dispose()
        if self._copy_folder:
            self._copy_folder.cleanup()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Lend a connection on which all queries see one snapshot."""
        begin = "BEGIN" if self._is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        with self._connection() as connection:
            connection.exec_driver_sql(begin)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Lend a connection in a transaction, which commits unless the block raises."""
        begin = "BEGIN IMMEDIATE" if self._is_sqlite else "SET LOCAL lock_timeout = '6s'"
        with self._turn_to_write(), self._connection() as connection:
            connection.exec_driver_sql(begin)
            yield connection
            connection.commit()

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        """SQLite has one writer, and the others sleep and try again. A lock wakes this process's threads at once."""
        if not self._is_sqlite:
            yield
            return
        if not self._write_lock.acquire(timeout=_SQLITE_WAIT_SECONDS):
            raise Outage("database", "database is locked")
        try:
            yield
        finally:
            self._write_lock.release()

    @property
    def _path(self) -> Path:
        return Path(self._url.database or "")

    def _create_engine(self) -> Engine:
        options: dict[str, Any]
        if self._is_sqlite:
            options = {
                "connect_args": {"timeout": _SQLITE_WAIT_SECONDS},
                "pool_use_lifo": True,
            }  # which keeps one cache warm
        else:
            # A pooler in transaction mode hands each transaction another connection, which lacks a prepared statement.
            options = {"pool_pre_ping": True, "connect_args": {"prepare_threshold": None}}
        engine = create_engine(self._url, hide_parameters=True, max_overflow=32, **options)
        if self._is_sqlite:
            event.listen(engine, "connect", _tune_sqlite)
        return engine

    def _switch_to_copy(self) -> None:
        """Copy the SQLite file and its write-ahead log to a temporary folder, and use the copy from now on."""
        path = self._path
        self._copy_folder = TemporaryDirectory()
        copy = f"{self._copy_folder.name}/copy.db"
        try:
            shutil.copyfile(path, copy)
            if os.path.exists(f"{path}-wal"):
                shutil.copyfile(f"{path}-wal", f"{copy}-wal")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        self._url = self._url.set(database=copy)
        self._engine = self._create_engine()

    def _check_schema(self) -> str | None:
        """Return the version of the schema, or None if there is none. Raises `InputError` for an unusable database."""
        try:
            with self.reading() as connection:
                version = migrate.stored_version(connection)
                if not self._is_sqlite:
                    _check_encoding(connection)
        except _UnusableFile as error:
            if self._opened_inode is None:  # the file has never worked, so the user probably named the wrong one
                raise InputError(f"cannot open {self._url.database}: {error}") from None
            raise
        return version

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        self._check_same_file()
        try:
            with self._engine.connect() as connection:
                yield connection
        except self._driver_errors as error:
            cause = getattr(error, "orig", error)
            self._recover_from(cause)
            if self._is_sqlite and not _is_transient_in_sqlite(cause):
                raise _UnusableFile("database", self._describe(cause)) from None
            raise Outage("database", self._describe(cause)) from None

    def _check_same_file(self) -> None:
        """Raise `Outage` if the SQLite file is no longer the one that was opened."""
        if not self._opened_inode:
            return
        inode = self._current_inode()
        if inode != self._opened_inode:
            self._engine.dispose()  # its connections would go on writing to the old file
            self._opened_inode = inode or self._opened_inode
            raise Outage("database", f"{self._url.database} was replaced or removed")

    def _current_inode(self) -> int | None:
        if not self._is_sqlite:
            return None
        try:
            return os.stat(self._url.database or "").st_ino
        except OSError:
            return None

    def _recover_from(self, error: object) -> None:
        """Do what may let the next transaction succeed."""
        sqlstate = getattr(error, "sqlstate", None)
        if sqlstate == _LOCK_NOT_AVAILABLE:
            with suppress(*self._driver_errors), self._engine.begin() as connection:
                run(connection, _END_FROZEN_MEMBERS)
        if self._is_sqlite or sqlstate == _READ_ONLY:
            self._engine.dispose()  # a new connection may find the new primary, and has no failed write behind it

    def _describe(self, error: object) -> str:
        """Return the first line of the driver's message, without the password."""
        first_line, _, _ = str(error).partition("\n")
        description = re.sub(r"\s+", " ", first_line)
        for password in (self._url.password, self._url.query.get("password")):
            if password:
                description = description.replace(str(password), "***")
        if description or isinstance(error, sqlite3.Error):
            return description
        return type(error).__name__


def _tune_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    """A batch changes a page for each of its series. The defaults would write each of those pages several times."""
    connection.execute("PRAGMA cache_size = -65536")  # at most this many KiB
    connection.execute("PRAGMA wal_autocheckpoint = 32768")  # pages


def _check_encoding(connection: Connection) -> None:
    if run(connection, "SHOW server_encoding").scalar() not in ("UTF8", "SQL_ASCII"):
        raise InputError("the database cannot hold every series name: create it with ENCODING 'UTF8'")


def _is_transient_in_sqlite(error: object) -> bool:
    extended_code = getattr(error, "sqlite_errorcode", 0)
    primary_code = extended_code & 0xFF
    return primary_code in _TRANSIENT_SQLITE_CODES
