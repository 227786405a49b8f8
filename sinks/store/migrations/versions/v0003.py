"""No table changes. Stored settings gain keys that schema 2's release cannot read, so it must refuse the database."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """`migrate.upgrade` goes on to mark the series whose readings must be renewed."""
