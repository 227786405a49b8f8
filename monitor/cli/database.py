"""How commands find and open the database."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

import click
from sqlalchemy import Connection

from bubblewatch.core.errors import Outage
from bubblewatch.sinks.store.database import Database

_T = TypeVar("_T")
_TRIES = 3  # PostgreSQL may end a deadlock with a running service by failing our transaction
_DEFAULT_URL = "sqlite:///bubblewatch.db"
db_flag = click.option("--db", metavar="URL", help=f"The database.  [default: {_DEFAULT_URL}]")
config_flag = click.option("--config", metavar="FILE", help="Take the database from the service's configuration.")


def database_url(db: str | None, config: str | None) -> str:
    """Return the first URL that is given: by `--db`, by `--config`, by the environment, or else the default."""
    if config and not db:
        from bubblewatch.service.config import load

        db = load(config).database.url.get_secret_value()
    return db or os.environ.get("BUBBLEWATCH_DATABASE__URL") or _DEFAULT_URL


def public_url_of(config: str | None) -> str | None:
    if config is None:
        return None
    from bubblewatch.service.config import load

    return load(config).http.public_url


@contextmanager
def read_database(db: str | None, config: str | None) -> Iterator[Connection]:
    with closing(Database(database_url(db, config))) as database, database.open_to_read().reading() as connection:
        yield connection


def write_database(db: str | None, config: str | None, change: Callable[[Connection], _T]) -> _T:
    """Make a change in one transaction, and return its result."""
    with closing(Database(database_url(db, config))) as database:
        database.open(create=False)
        tries_left = _TRIES
        while True:
            try:
                with database.writing() as connection:
                    return change(connection)
            except Outage:
                tries_left -= 1
                if not tries_left:
                    raise
