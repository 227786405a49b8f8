"""Things that go wrong with a database: backups restored, and disks that fill."""

import resource
import sqlite3
import subprocess
from contextlib import closing

import psycopg
from sqlalchemy import make_url

from support.service import query


class SqliteFaults:
    def __init__(self, url, folder):
        self._path = make_url(url).database
        self._backup = folder / "backup.db"

    def back_up(self):
        _copy(self._path, self._backup)

    def restore(self):
        _copy(self._backup, self._path)

    def fill_disk(self, services, full):
        """A limit on the size of files makes every write fail, as a full disk does."""
        limit = 1 if full else resource.RLIM_INFINITY
        for service in services:
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))


def _copy(source, target):
    with closing(sqlite3.connect(source, timeout=60)) as one, closing(sqlite3.connect(target, timeout=60)) as other:
        one.backup(other)


class PostgresFaults:
    def __init__(self, url, folder, server):
        self._url = url
        self._name = make_url(url).database
        self._backup = folder / "backup.sql"
        self._server = server

    def _run(self, program, *arguments):
        line = [self._server.bin / program, "-h", self._server.folder, "-U", "postgres", *arguments]
        subprocess.run(line, check=True, capture_output=True)

    def back_up(self):
        self._run("pg_dump", "-f", self._backup, self._name)

    def restore(self):
        with psycopg.connect(host=str(self._server.folder), user="postgres", autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {self._name}_restored")
            self._run("psql", "-q", "-v", "ON_ERROR_STOP=1", "-f", self._backup, f"{self._name}_restored")
            admin.execute(f"DROP DATABASE {self._name} WITH (FORCE)")
            admin.execute(f"ALTER DATABASE {self._name}_restored RENAME TO {self._name}")

    def fill_disk(self, _, full):
        """The server raises its own error for a full disk, halfway through each transaction."""
        body = "RAISE disk_full;" if full else "RETURN NULL;"
        query(self._url, f"CREATE OR REPLACE FUNCTION disk() RETURNS trigger AS 'BEGIN {body} END' LANGUAGE plpgsql")
        if not query(self._url, "SELECT 1 FROM pg_trigger WHERE tgname = 'disk'"):
            query(self._url, "CREATE TRIGGER disk AFTER INSERT ON history EXECUTE FUNCTION disk()")


def faults_of(url, folder, request):
    return (
        SqliteFaults(url, folder)
        if url.startswith("sqlite")
        else PostgresFaults(url, folder, request.getfixturevalue("postgres"))
    )
