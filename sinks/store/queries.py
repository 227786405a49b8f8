"""The read side, for `status`, `alerts`, the metrics and the status page."""

from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import Alert, Notice, PastEpisode
from bubblewatch.core.write_batch import History, Outcome, SeriesState, Skip
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.sql import day_sql, run

REPLAYED = "replay"  # the source of what `replay --db` stores
DAY_COLUMNS = ("time", "started", "peak", "ended", "since", "escalated", "rise_since")


class SourceFilter(NamedTuple):
    """The sources that one member answers for: replays, those named, and those that start with one of `prefixes`."""

    names: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ()

    @classmethod
    def union(cls, parts: Collection["SourceFilter"]) -> "SourceFilter":
        return cls(*(tuple(chain.from_iterable(part[i] for part in parts)) for i in range(2)))

    def sql(self) -> tuple[str, dict[str, Any]]:
        patterns = {f"prefix{i}": prefix + "%" for i, prefix in enumerate(self.prefixes)}
        condition = " OR ".join(["source IN :sources", *(f"source LIKE :{name}" for name in patterns)])
        return f"({condition})", {"sources": [REPLAYED, *self.names]} | patterns

    def covers(self, source: str) -> bool:
        return source in self.names or source.startswith(self.prefixes)


def where_clause(names: list[str] | None, sources: SourceFilter | None) -> tuple[str, dict[str, Any]]:
    """A condition, and its values."""
    return ("name IN :names", {"names": names}) if names is not None else sources.sql() if sources else ("TRUE", {})


def series_states(
    connection: Connection, names: list[str] | None = None, sources: SourceFilter | None = None
) -> list[SeriesState]:
    condition, values = where_clause(names, sources)
    return select_summaries(connection, f"WHERE {condition} ORDER BY name", values)


def series_without_trigger_price(connection: Connection, sources: SourceFilter, limit: int) -> list[str]:
    condition, values = sources.sql()
    sql = f"SELECT name FROM series WHERE appraised = 0 AND {condition} ORDER BY received_at LIMIT :limit"
    return list(run(connection, sql, **values, limit=limit).scalars())


def select_summaries(connection: Connection, clauses: str, values: dict[str, Any]) -> list[SeriesState]:
    rows = run(connection, f"SELECT {', '.join(SeriesState._fields)} FROM series {clauses}", **values)
    return [encoding.summary_of(row) for row in rows]


def history(connection: Connection, name: str) -> History:
    marker = "?" if connection.dialect.name == "sqlite" else "%s"
    sql = f"SELECT {day_sql(connection, 'time')}, value, inputs, coalesce(sent, 0)"
    sql += f" FROM history WHERE series = {marker} ORDER BY time"
    # The driver's own tuples: wrapping each in a Row would double the time that a restart takes.
    cursor = connection.connection.cursor()
    cursor.execute(sql, (name,))
    rows = cursor.fetchall()
    days, values, texts, sent = zip(*rows, strict=True) if rows else ((), (), (), ())
    inputs = {day: text for day, text in zip(days, texts, strict=True) if text} if any(texts) else None
    return History(days, values, encoding.StoredInputs(inputs) if inputs else {}, sent)


def alerts(
    connection: Connection,
    series: str | None = None,
    number: int | None = None,
    since: str | None = None,
    limit: int = 0,
) -> list[Alert]:
    """Oldest first; with a `limit`, the latest ones."""
    filters = {"series": series, "number": number, "since": since, "limit": limit}
    return [Alert(*row) for row in _events(connection, "alerts", Alert._fields, **filters)]


def notices(
    connection: Connection,
    series: str | None = None,
    number: int | None = None,
    since: str | None = None,
    limit: int = 0,
) -> list[Notice]:
    """As `alerts`."""
    filters = {"series": series, "number": number, "since": since, "limit": limit}
    return [Notice(*row) for row in _events(connection, "notices", Notice._fields, **filters)]


def past_episodes(connection: Connection, names: list[str]) -> list[PastEpisode]:
    sql = f"SELECT {event_columns(connection, PastEpisode._fields)} FROM past_episodes e WHERE series IN :names"
    return list(map(PastEpisode._make, run(connection, f"{sql} ORDER BY series, e.time", names=names)))


def event_columns(connection: Connection, fields: Sequence[str]) -> str:
    return ", ".join(day_sql(connection, name) if name in DAY_COLUMNS else name for name in fields)


def _events(connection: Connection, table: str, fields: Sequence[str], **values: Any) -> Sequence[Any]:
    filters = {"series": "series = :series", "number": "number = :number", "since": "time >= :since"}
    where = " AND ".join(["TRUE", *(condition for name, condition in filters.items() if values[name] is not None)])
    sql = f"SELECT {event_columns(connection, fields)} FROM {table} WHERE {where}"
    sql += " ORDER BY time DESC, series DESC, number DESC"
    return run(connection, sql + " LIMIT :limit" * bool(values["limit"]), **values).all()[::-1]


def latest_rejected(connection: Connection, limit: int) -> list[dict[str, Any]]:
    columns = "reason, detail, substr(payload, 1, 300) AS payload, source, position, received_at"
    return _dicts(connection, f"SELECT {columns} FROM rejected ORDER BY id DESC LIMIT :limit", limit=limit)


def rejected_payloads(connection: Connection, source: str) -> set[str]:
    return set(run(connection, "SELECT payload FROM rejected WHERE source = :source", source=source).scalars())


def latest_revisions(connection: Connection, series: str, limit: int) -> list[dict[str, Any]]:
    sql = (
        "SELECT time, old_value, new_value, received_at FROM revisions WHERE series = :s ORDER BY id DESC LIMIT :limit"
    )
    return _dicts(connection, sql, s=series, limit=limit)


def sources(connection: Connection, limit: int = 10**9) -> list[dict[str, Any]]:
    """Those with a notice first."""
    sql = f"SELECT source, position, {', '.join((*Outcome, *Skip))}, notice FROM positions"
    return _dicts(connection, f"{sql} ORDER BY notice IS NULL, source LIMIT :limit", limit=limit)


def backlog(connection: Connection) -> list[dict[str, Any]]:
    return _dicts(
        connection,
        """SELECT receiver, count(*) - count(parked_at) AS waiting, count(parked_at) AS parked,
                  min(CASE WHEN parked_at IS NULL THEN queued_at END) AS oldest, max(error) AS error
           FROM outbox GROUP BY receiver ORDER BY receiver""",
    )


def _dicts(connection: Connection, sql: str, **values: Any) -> list[dict[str, Any]]:
    return [dict(row) for row in run(connection, sql, **values).mappings()]
