"""The read side of the database, for the engine, `status`, `alerts`, the metrics and the status page."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.records import Alert, Notice, PastEpisode
from bubblewatch.core.records.releases import FirstReading
from bubblewatch.core.records.write_batch import History, Outcome, SeriesState, Skip
from bubblewatch.sinks.store import encoding
from bubblewatch.sinks.store.sql import NO_LIMIT, day_sql, driver_sql, run

REPLAYED = "replay"  # the source of what `replay --db` stores


class SourceFilter(NamedTuple):
    """The sources that one member answers for: replays, those named, and those that start with one of `prefixes`."""

    names: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ()

    @classmethod
    def union(cls, parts: Collection["SourceFilter"]) -> "SourceFilter":
        names = tuple(name for part in parts for name in part.names)
        prefixes = tuple(prefix for part in parts for prefix in part.prefixes)
        return cls(names=names, prefixes=prefixes)

    def sql(self) -> tuple[str, dict[str, Any]]:
        """Return a condition on the column `source`, and the values of its parameters."""
        conditions = ["source IN :sources"]
        values: dict[str, Any] = {"sources": [REPLAYED, *self.names]}
        for index, prefix in enumerate(self.prefixes):
            conditions.append(f"source LIKE :prefix{index}")
            values[f"prefix{index}"] = f"{prefix}%"
        return f"({' OR '.join(conditions)})", values

    def covers(self, source: str) -> bool:
        return source in self.names or source.startswith(self.prefixes)


def where_clause(names: list[str] | None, sources: SourceFilter | None) -> tuple[str, dict[str, Any]]:
    """Return a condition that picks the named series, or else those of `sources`, or else all; and its values."""
    if names is not None:
        return "name IN :names", {"names": names}
    if sources is not None:
        return sources.sql()
    return "TRUE", {}


def series_states(
    connection: Connection, names: list[str] | None = None, sources: SourceFilter | None = None
) -> list[SeriesState]:
    """Return the states of the named series, or else of these sources, or else all, sorted by name."""
    condition, values = where_clause(names, sources)
    return select_states(connection, f"WHERE {condition} ORDER BY name", values)


def series_without_trigger_price(connection: Connection, sources: SourceFilter, limit: int) -> list[str]:
    """Return the names of the series whose trigger price has not been sought, those that waited longest first."""
    condition, values = sources.sql()
    sql = f"SELECT name FROM series WHERE appraised = 0 AND {condition} ORDER BY received_at LIMIT :limit"
    return list(run(connection, sql, **values, limit=limit).scalars())


def select_states(
    connection: Connection, clauses: str, values: dict[str, Any], table: str = "series"
) -> list[SeriesState]:
    """Return the states that `clauses` pick, which are the SQL after the table's name."""
    rows = run(connection, f"SELECT {', '.join(SeriesState._fields)} FROM {table} {clauses}", **values)
    return [encoding.state_from_row(row) for row in rows]


def history(connection: Connection, name: str) -> History:
    """Return the observations of a series, without their readings."""
    sql = f"""SELECT {day_sql(connection, "time")}, value, inputs, coalesce(sent, 0)
              FROM history WHERE series = ? ORDER BY time"""
    # This takes the driver's own tuples: wrapping each in a Row would double the time that a restart takes.
    cursor = connection.connection.cursor()
    cursor.execute(driver_sql(connection, sql), (name,))
    rows = cursor.fetchall()
    if not rows:
        return History(days=(), values=(), inputs={}, sent=())
    days, values, inputs_json, sent = zip(*rows, strict=True)
    if not any(inputs_json):
        return History(days=days, values=values, inputs={}, sent=sent)
    json_by_day = {day: text for day, text in zip(days, inputs_json, strict=True) if text}
    return History(days=days, values=values, inputs=encoding.StoredInputs(json_by_day), sent=sent)


def first_readings(connection: Connection, name: str) -> dict[int, FirstReading]:
    """Return, by day, each of a series' readings as it was first computed, where a revision has since changed it."""
    sql = f"""SELECT {day_sql(connection, "time")}, f.value, f.bsadf, f.threshold
              FROM first_readings f JOIN history h USING (series, time)
              WHERE series = :name AND (h.bsadf IS NULL OR abs(f.bsadf - h.bsadf) > 1e-9 OR f.value <> h.value)"""
    return {day: FirstReading(*reading) for day, *reading in run(connection, sql, name=name)}


def alerts(
    connection: Connection,
    series: str | None = None,
    number: int | None = None,
    since: str | None = None,
    limit: int = 0,
) -> list[Alert]:
    """Return the alerts that match, oldest first. With a `limit`, return only the latest ones."""
    rows = _event_rows(connection, "alerts", Alert._fields, series=series, number=number, since=since, limit=limit)
    return [encoding.event_from_row(Alert, row) for row in rows]


def notices(
    connection: Connection,
    series: str | None = None,
    number: int | None = None,
    since: str | None = None,
    limit: int = 0,
) -> list[Notice]:
    """Return the notices that match, oldest first. With a `limit`, return only the latest ones."""
    rows = _event_rows(connection, "notices", Notice._fields, series=series, number=number, since=since, limit=limit)
    return [encoding.event_from_row(Notice, row) for row in rows]


def past_episodes(connection: Connection, names: list[str]) -> list[PastEpisode]:
    """Return the ended episodes of the named series, sorted by series and time."""
    sql = f"""SELECT {event_columns(connection, PastEpisode._fields)} FROM past_episodes
              WHERE series IN :names ORDER BY series, past_episodes.time"""
    return [PastEpisode._make(row) for row in run(connection, sql, names=names)]


def event_columns(connection: Connection, fields: Sequence[str]) -> str:
    """Return SQL that selects these fields of an alert, notice or episode, with its dates as day numbers."""
    return ", ".join(day_sql(connection, name) if name in encoding.DAY_COLUMNS else name for name in fields)


def latest_rejected(connection: Connection, limit: int) -> list[dict[str, Any]]:
    """Return the latest rejects, newest first, with the start of each payload."""
    sql = """SELECT reason, detail, substr(payload, 1, 300) AS payload, source, position, received_at
             FROM rejected ORDER BY id DESC LIMIT :limit"""
    return select_dicts(connection, sql, limit=limit)


def rejected_payloads(connection: Connection, source: str) -> set[str]:
    return set(run(connection, "SELECT payload FROM rejected WHERE source = :source", source=source).scalars())


def latest_revisions(connection: Connection, series: str, limit: int) -> list[dict[str, Any]]:
    """Return the latest revisions of a series, newest first."""
    sql = """SELECT time, old_value, new_value, received_at
             FROM revisions WHERE series = :series ORDER BY id DESC LIMIT :limit"""
    return select_dicts(connection, sql, series=series, limit=limit)


def sources(connection: Connection, limit: int = NO_LIMIT) -> list[dict[str, Any]]:
    """Return each source's position, counts and notice. Sources with a notice come first."""
    sql = f"""SELECT source, position, {", ".join((*Outcome, *Skip))}, notice
              FROM positions ORDER BY notice IS NULL, source LIMIT :limit"""
    return select_dicts(connection, sql, limit=limit)


def backlog(connection: Connection) -> list[dict[str, Any]]:
    """Return what waits and what is parked in the outbox, for each receiver that has anything there."""
    sql = """SELECT receiver, count(*) - count(parked_at) AS waiting, count(parked_at) AS parked,
                    min(CASE WHEN parked_at IS NULL THEN queued_at END) AS oldest, max(error) AS error
             FROM outbox GROUP BY receiver ORDER BY receiver"""
    return select_dicts(connection, sql)


def select_dicts(connection: Connection, sql: str, **values: Any) -> list[dict[str, Any]]:
    """Run a query, and return each row as a dict by column name."""
    return [dict(row) for row in run(connection, sql, **values).mappings()]


def _event_rows(
    connection: Connection,
    table: str,
    fields: Sequence[str],
    *,
    series: str | None,
    number: int | None,
    since: str | None,
    limit: int,
) -> list[Any]:
    conditions = ["TRUE"]
    if series is not None:
        conditions.append("series = :series")
    if number is not None:
        conditions.append("number = :number")
    if since is not None:
        conditions.append("time >= :since")
    sql = f"""SELECT {event_columns(connection, fields)} FROM {table} WHERE {" AND ".join(conditions)}
              ORDER BY time DESC, series DESC, number DESC"""
    if limit:
        sql += " LIMIT :limit"
    newest_first = run(connection, sql, series=series, number=number, since=since, limit=limit).all()
    return list(reversed(newest_first))
