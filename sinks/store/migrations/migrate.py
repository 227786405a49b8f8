"""Brings a database to this version's schema, or says why it cannot."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from bubblewatch.core.errors import InputError

VERSION_TABLE = "bubblewatch_version"
VERSIONS = ("0001", "0002")
_OURS = {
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
    "observations",
    "readings",
}
_LOCK = 0x62756262  # any number that all members agree on


def stored_version(connection: Connection) -> str | None:
    """None for a database without our tables. It writes nothing."""
    inspector = inspect(connection)
    names = {*inspector.get_table_names(), *inspector.get_view_names()}
    if VERSION_TABLE not in names:
        if clash := sorted(names & _OURS):
            raise InputError(f"the database already has a table {clash[0]!r} of another program: use an empty one")
        return None
    version: str | None = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if version not in VERSIONS:
        raise InputError(
            f"the database has schema {version}, from a newer bubblewatch (this one knows up to {VERSIONS[-1]}): "
            "upgrade bubblewatch; the database was left untouched"
        )
    return version


def upgrade(connection: Connection) -> str | None:
    """Within the caller's transaction, so that a crash leaves the old schema whole. Returns the version before."""
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "postgresql":
        connection.execute(text("SET LOCAL lock_timeout = 0"))
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _LOCK})
    before = stored_version(connection)  # under the lock: another member may have got there first
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    command.upgrade(config, VERSIONS[-1])
    return before
