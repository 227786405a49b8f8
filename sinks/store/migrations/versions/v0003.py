"""Holidays, incidents, evidence, first readings, people's acts, and routes.

`migrate.upgrade` goes on to mark some readings for renewal.
"""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, Date, Double, Integer, Text, text

from bubblewatch.core.records import stable_id
from bubblewatch.sinks.store.migrations.versions.v0001 import _table

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("series", Column("holiday_days", Integer, nullable=False, server_default="0"))
    _add_incidents()
    _add_evidence()
    _add_acts()
    _add_routes_and_corrections()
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


def _add_acts() -> None:
    signed = {"author": Text, "note": Text, "made_at": Double}
    _table(
        "remarks", "id", {"id": BigInteger, "kind": Text, "series": Text, "seq": Integer} | signed, {"severity": Text}
    )
    op.create_index("remarks_by_series", "remarks", ["series"])
    optional = dict.fromkeys(("series", "group_name", "ended_by", "ended_note"), Text)
    _table("mutes", "id", {"id": BigInteger, "until": Text, "ends_at": Double} | signed, optional)
    op.create_index("mutes_by_end", "mutes", ["ends_at"])
    _table("withheld", "series number", {"series": Text, "number": BigInteger, "kind": Text}, {})
    op.execute("INSERT INTO counters VALUES ('acts', 0)")


def _add_routes_and_corrections() -> None:
    op.add_column("receivers", Column("routes", Text, nullable=False, server_default="{}"))
    op.add_column("notices", Column("withdraws", Text))
    _table("queued", "number receiver", {"number": BigInteger, "receiver": Text, "series": Text}, {})
    op.create_index("queued_by_series", "queued", ["series"])
    # Earlier releases kept no such record, but they queued every open episode's onset that they did not hold.
    op.execute(
        """INSERT INTO queued
           SELECT a.number, r.name, a.series FROM series s
           JOIN alerts a ON a.series = s.name AND a.seq = s.alerts AND a.kind = 'onset'
           JOIN receivers r ON r.events LIKE '%onset%'
           WHERE s.name NOT IN (SELECT series FROM held)
           UNION SELECT number, receiver, series FROM outbox"""
    )
