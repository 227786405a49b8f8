"""Brings a database to this version's schema, or says why it cannot."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from bubblewatch.core.errors import InputError
from bubblewatch.sinks.store.sql import is_sqlite

VERSION_TABLE = "bubblewatch_version"
VERSIONS = ("0001", "0002", "0003")
LATEST_VERSION = VERSIONS[-1]
_OUR_TABLES = {
    "series",
    "history",
    "alerts",
    "revisions",
    "rejected",
    "positions",
    "held",
    "receivers",
    "outbox",
    "notices",
    "counters",
    "past_episodes",
    "stages",
    "pending",
    "leases",
    "first_readings",
    "remarks",
    "mutes",
    "withheld",
    "queued",
    "observations",
    "readings",
}
_LOCK_KEY = 0x62756262  # any number that all members agree on


def stored_version(connection: Connection) -> str | None:
    """Return the version of the stored schema, or None for a database without our tables. Nothing is written.

    Raises `InputError` if the database belongs to another program, or to a newer bubblewatch.
    """
    inspector = inspect(connection)
    names = {*inspector.get_table_names(), *inspector.get_view_names()}
    if VERSION_TABLE not in names:
        if clash := sorted(names & _OUR_TABLES):
            raise InputError(f"the database already has a table {clash[0]!r} of another program: use an empty one")
        return None
    version: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if version not in VERSIONS:
        raise InputError(
            f"the database has schema {version}, from a newer bubblewatch (this one knows up to {LATEST_VERSION}): "
            "upgrade bubblewatch; the database was left untouched"
        )
    return version


def upgrade(connection: Connection) -> None:
    """Migrate to the latest schema within the caller's transaction, so that a crash leaves the old schema whole."""
    from alembic import command
    from alembic.config import Config

    if not is_sqlite(connection):
        connection.execute(text("SET LOCAL lock_timeout = 0"))
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _LOCK_KEY})
    old_version = stored_version(connection)  # read under the lock, since another member may have got there first
    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).parent)
    config.set_main_option("script_location", folder.replace("%", "%%"))  # Alembic would interpolate a single %
    command.upgrade(config, LATEST_VERSION)
    if old_version == "0001":
        from bubblewatch.sinks.store.migrations import regrade  # numba is slow to import

        regrade.grade_episodes(connection)
    if old_version in ("0001", "0002"):
        from bubblewatch.sinks.store.migrations import blind_spots

        blind_spots.mark_for_recomputing(connection)
