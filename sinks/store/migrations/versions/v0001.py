"""The first schema."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, Date, Double, Integer, PrimaryKeyConstraint, Text

revision = "0001"
down_revision = None


def _table(name: str, key: str | None, required: dict[str, Any], optional: dict[str, Any]) -> None:
    columns: list[Any] = [Column(column, kind, nullable=False) for column, kind in required.items()]
    columns += [Column(column, kind) for column, kind in optional.items()]
    if key:
        op.create_table(name, *columns, PrimaryKeyConstraint(*key.split()), sqlite_with_rowid=False)
    else:
        op.create_table(name, Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True), *columns)


def upgrade() -> None:
    reading = {"bsadf": Double, "threshold": Double, "p_value": Double}
    root = dict.fromkeys(("root_ls", "root", "root_low", "root_high", "doubling_time"), Double)
    counts = dict.fromkeys(("stored", "revised", "duplicate", "rejected"), BigInteger)
    _table(
        "series", "name",
        {"name": Text, "version": BigInteger, "source": Text, "settings": Text, "state": Text, "observations": Integer,
         "gaps": Integer, "alerts": Integer, "time": Date, "value": Double, "received_at": Double},
        {**reading, "direction": Text, "started": Date, "measure": Text, "estimate": Double},
    )  # fmt: skip
    _table(
        "history", "series time",
        {"series": Text, "time": Date, "value": Double, "window_length": Integer},
        {"inputs": Text, **reading, "adf": Double, "direction": Text, "estimate": Double},
    )  # fmt: skip
    _table(
        "alerts", "series seq",
        {"id": Text, "series": Text, "seq": Integer, "kind": Text, "direction": Text, "time": Date, "started": Date,
         "peak": Date, "cause": Text, "statistic": Text, "value": Double, "message": Text, "raised_at": Double},
        {"ended": Date, **reading, "measure": Text, "estimate": Double, **root},
    )  # fmt: skip
    _table(
        "revisions", None,
        {"series": Text, "time": Date, "new_value": Double, "received_at": Double},
        {"old_value": Double, "old_inputs": Text},
    )  # fmt: skip
    _table(
        "rejected", None,
        {"reason": Text, "detail": Text, "payload": Text, "source": Text, "received_at": Double},
        {"position": BigInteger},
    )  # fmt: skip
    _table(
        "positions", "source",
        {"source": Text, "owner": Text, "position": BigInteger, "fingerprint": Text, **counts},
        {"notice": Text},
    )  # fmt: skip
    _table("receivers", "name", {"name": Text}, {})
    _table("held", "series", {"series": Text, "seq": Integer}, {})
    _table(
        "outbox", "receiver series seq",
        {"receiver": Text, "series": Text, "seq": Integer, "queued_at": Double, "due_at": Double, "attempts": Integer},
        {"error": Text},
    )  # fmt: skip
    op.create_index("alerts_by_id", "alerts", ["id"], unique=True)
    op.create_index("alerts_by_time", "alerts", ["time"])
    op.create_index("revisions_by_series", "revisions", ["series"])
    op.create_index("rejected_by_source", "rejected", ["source"])
    op.create_index("outbox_by_due", "outbox", ["receiver", "due_at"])
    op.execute("CREATE VIEW observations AS SELECT series, time, value, inputs FROM history")
    op.execute(
        "CREATE VIEW readings AS SELECT series, time, value, bsadf, threshold, p_value, adf, window_length, direction, "
        "estimate FROM history"
    )
