"""Holidays, incidents, evidence and first readings. `migrate.upgrade` goes on to mark some readings for renewal."""

from typing import Any

from alembic import op
from sqlalchemy import Column, Date, Double, Integer, Text, text

from bubblewatch.core.records import stable_id
from bubblewatch.sinks.store.migrations.versions.v0001 import _table

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("series", Column("holiday_days", Integer, nullable=False, server_default="0"))
    _add_incidents()
    _add_evidence()
    required = {"series": Text, "time": Date, "value": Double, "bsadf": Double}
    _table("first_readings", "series time", required, {"threshold": Double})


def _add_evidence() -> None:
    of_episode: dict[str, Any] = {"robust_p_time": Date, "against_state": Text, "residual_state": Text}
    of_alert: dict[str, Any] = {"robust_p_latest": Double, "against": Text, "track_record": Text, "label": Text}
    columns_by_table = {
        "past_episodes": of_episode,
        "alerts": of_episode | of_alert,
        "notices": {"track_record": Text},
        "series": {"run_up": Double},
    }
    for table, columns in columns_by_table.items():
        for name, kind in columns.items():
            op.add_column(table, Column(name, kind))


def _add_incidents() -> None:
    op.add_column("alerts", Column("incident", Text))
    op.add_column("outbox", Column("incident", Text))
    op.add_column("outbox", Column("event", Text))
    # Earlier releases gave all of a series' episodes one key, and only that key resolves the incidents they opened.
    connection = op.get_bind()
    names = connection.scalars(text("SELECT DISTINCT series FROM alerts")).all()
    keys = [{"series": name, "incident": stable_id("episode", name)} for name in names]
    if keys:
        connection.execute(text("UPDATE alerts SET incident = :incident WHERE series = :series"), keys)
