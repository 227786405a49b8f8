"""Grades, notices, feeds and the desk; and one run of numbers for alerts and notices, which keys the outbox."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, Date, Double, Integer, Text

from bubblewatch.sinks.store.migrations.versions.v0001 import _table

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _number_alerts()
    _rekey_outbox()
    grades: dict[str, Any] = {"severity": Text, "escalated": Date, "rise": Double, "robust_p_value": Double}
    for table, columns in (("series", grades), ("alerts", grades | {"rise_since": Date})):
        for name, kind in columns.items():
            op.add_column(table, Column(name, kind))
    texts = dict.fromkeys(("id", "series", "kind", "message"), Text)
    required = {"number": BigInteger, **texts, "time": Date, "since": Date, "value": Double, "raised_at": Double}
    _table("notices", "number", required, {"change": Double})
    op.create_index("notices_by_id", "notices", ["id"], unique=True)
    op.create_index("notices_by_series", "notices", ["series", "time"])
    op.create_index("notices_by_time", "notices", ["time"])
    op.add_column("history", Column("sent", BigInteger))
    op.add_column("held", Column("since", Double, nullable=False, server_default="0"))
    op.add_column("receivers", Column("events", Text, nullable=False, server_default="onset,end"))
    _add_feeds()
    _add_past_episodes()
    op.add_column("series", Column("group_name", Text))
    op.add_column("series", Column("trigger_price", Double))
    op.add_column("series", Column("appraised", Integer, nullable=False, server_default="0"))


def _add_feeds() -> None:
    for name in ("tombstones", "filtered"):
        op.add_column("positions", Column(name, BigInteger, nullable=False, server_default="0"))
    texts = dict.fromkeys(("name", "source", "frequency", "providers"), Text)
    reading = {"time": Date, "value": Double, "bsadf": Double, "threshold": Double}
    _table("stages", "name", {**texts, "version": BigInteger, "waiting": Integer}, reading)
    row = {"series": Text, "time": Date, "value": Double, "sent": BigInteger, "open": Integer, "received_at": Double}
    _table("pending", "series time", row, {"inputs": Text})
    _table("leases", "source", {"source": Text, "owner": Text, "until": Double}, {})


def _add_past_episodes() -> None:
    required = {"series": Text, "time": Date, "direction": Text, "started": Date, "peak": Date, "ended": Date}
    root = dict.fromkeys(("root_ls", "root", "root_low", "root_high", "doubling_time"), Double)
    _table(
        "past_episodes", "series time", required, {"escalated": Date, "rise": Double, "robust_p_value": Double} | root
    )


def _number_alerts() -> None:
    op.add_column("alerts", Column("number", BigInteger))
    op.execute(
        """UPDATE alerts SET number = ranked.place
           FROM (SELECT id, row_number() OVER (ORDER BY time, series, seq) AS place FROM alerts) AS ranked
           WHERE ranked.id = alerts.id"""
    )
    op.create_index("alerts_by_number", "alerts", ["number"], unique=True)
    _table("counters", "name", {"name": Text, "value": BigInteger}, {})
    op.execute("INSERT INTO counters SELECT 'events', count(*) FROM alerts")


def _rekey_outbox() -> None:
    op.execute(
        """CREATE TABLE bubblewatch_waiting AS SELECT receiver, number, o.series, queued_at, due_at, attempts, error
           FROM outbox o JOIN alerts a ON a.series = o.series AND a.seq = o.seq"""
    )
    op.drop_table("outbox")
    keys = {"receiver": Text, "number": BigInteger, "series": Text}
    _table(
        "outbox",
        "receiver number",
        keys | {"queued_at": Double, "due_at": Double, "attempts": Integer},
        {"error": Text},
    )
    op.execute("INSERT INTO outbox SELECT * FROM bubblewatch_waiting")
    op.drop_table("bubblewatch_waiting")
    op.add_column("outbox", Column("parked_at", Double))
    op.create_index("outbox_by_due", "outbox", ["receiver", "due_at"])
    op.create_index("outbox_by_series", "outbox", ["receiver", "series", "number"])
