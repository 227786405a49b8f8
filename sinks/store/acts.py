"""Stores and reads acknowledgements, comments and mutes. `routing` applies the mutes."""

import time
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection

from bubblewatch.core.errors import InputError, NotFound
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.sinks.acts import (
    Attention,
    Mute,
    MuteRequest,
    Remark,
    RemarkKind,
    RemarkRequest,
    UnmuteRequest,
    end_of_mute,
    episode_key,
)
from bubblewatch.sinks.store.sql import NO_LIMIT, insert, reserve_numbers, run

# An open episode's onset is its series' latest alert. So an acknowledgement lapses with the next alert, or with a
# warning that it did not see. `r` is the table `remarks`, and `s` is the table `series`.
_STILL_HOLDS = """r.kind = 'ack' AND r.seq = s.alerts AND s.direction IS NOT NULL
                  AND (r.severity = 'warning' OR coalesce(s.severity, '') <> 'warning')"""
ACKNOWLEDGED_NAMES = f"SELECT r.series FROM remarks r JOIN series s ON s.name = r.series WHERE {_STILL_HOLDS}"
_MUTE_COLUMNS = (
    "id",
    "series",
    "group_name",
    "until",
    "ends_at",
    "author",
    "note",
    "made_at",
    "ended_by",
    "ended_note",
)
_COVERS_SERIES = "(series = :series OR group_name = (SELECT group_name FROM series WHERE name = :series))"


def mute_end_sql() -> str:
    """Return SQL for the end of the longest mute that covers a row of the table `series` now, or NULL."""
    return f"""(SELECT max(ends_at) FROM mutes m
                WHERE m.ends_at > {time.time()} AND (m.series = series.name OR m.group_name = series.group_name))"""


def add_remark(connection: Connection, kind: RemarkKind, request: RemarkRequest, seen: str | None = None) -> Remark:
    """Store an acknowledgement or a comment. `seen` is the `episode_key` that the user had in view, if it is known."""
    series = _locked_series(connection, request.series)
    if kind == "note" and not request.note:
        raise InputError("note: a comment needs some text")
    if kind == "ack" and series.direction is None:
        raise InputError(f"{request.series!r} has no open episode to acknowledge: add a note instead")
    if kind == "ack" and seen not in (None, episode_key(series.alerts, series.severity)):
        raise InputError(f"the episode of {request.series!r} has changed since you loaded the page: look at it again")
    number = reserve_numbers(connection, "acts", 1)
    now = time.time()
    columns = ("id", "kind", "series", "seq", "severity", "author", "note", "made_at")
    row = (number, kind, request.series, series.alerts, series.severity, request.by, request.note, now)
    insert(connection, "remarks", columns, [row])
    return Remark(number, kind, request.series, request.by, request.note, now, active=kind == "ack")


def add_mute(connection: Connection, request: MuteRequest) -> Mute:
    if request.series is not None:
        _locked_series(connection, request.series)
    elif not run(connection, "SELECT 1 FROM series WHERE group_name = :group LIMIT 1", group=request.group).first():
        raise NotFound(f"there is no group {request.group!r}")
    mute = Mute(
        id=reserve_numbers(connection, "acts", 1),
        series=request.series,
        group=request.group,
        until=request.until,
        ends_at=end_of_mute(request.until),
        by=request.by,
        note=request.note,
        at=time.time(),
        ended_by=None,
        ended_note=None,
    )
    insert(connection, "mutes", _MUTE_COLUMNS, [tuple(mute)])
    return mute


def end_mute(connection: Connection, mute_id: int, request: UnmuteRequest) -> Mute:
    """End a mute now, and return it. One that has already ended stays as it is."""
    sql = "UPDATE mutes SET ends_at = :now, ended_by = :by, ended_note = :note WHERE id = :id AND ends_at > :now"
    run(connection, sql, now=time.time(), by=request.by, note=request.note, id=mute_id)
    found = _select_mutes(connection, "id = :id", id=mute_id, limit=1)
    if not found:
        raise NotFound(f"there is no mute {mute_id}")
    return found[0]


def remarks(
    connection: Connection, kinds: list[RemarkKind], series: str | None, after: int = 0, limit: int = NO_LIMIT
) -> list[Remark]:
    """Return the remarks whose ids follow `after`, of one series or of all, oldest first."""
    condition = "TRUE" if series is None else "r.series = :series"
    sql = f"""SELECT id, kind, r.series, author, note, made_at, CASE WHEN {_STILL_HOLDS} THEN 1 ELSE 0 END
              FROM remarks r JOIN series s ON s.name = r.series
              WHERE kind IN :kinds AND id > :after AND {condition} ORDER BY id LIMIT :limit"""
    rows = run(connection, sql, kinds=kinds, series=series, after=after, limit=limit)
    return [Remark._make((*cells, bool(holds))) for *cells, holds in rows]


def mutes(connection: Connection, series: str | None, after: int = 0, limit: int = NO_LIMIT) -> list[Mute]:
    """Return the mutes whose ids follow `after`, ended ones too: all of them, or those that cover one series."""
    condition = "TRUE" if series is None else _COVERS_SERIES
    return _select_mutes(connection, f"id > :after AND {condition}", series=series, after=after, limit=limit)


def active_mutes(connection: Connection, limit: int = NO_LIMIT) -> list[Mute]:
    return _select_mutes(connection, "ends_at > :now", now=time.time(), limit=limit)


def attention(connection: Connection, states: Iterable[SeriesState]) -> dict[str, Attention]:
    """Return what has been done about each series, by its name."""
    sql = f"SELECT r.series, author FROM remarks r JOIN series s ON s.name = r.series WHERE {_STILL_HOLDS} ORDER BY id"
    acknowledged = {row.series: row.author for row in run(connection, sql)}
    shortest_first = sorted(active_mutes(connection), key=lambda mute: mute.ends_at)
    by_series = {mute.series: mute for mute in shortest_first if mute.series}
    by_group = {mute.group: mute for mute in shortest_first if mute.group}
    found = {}
    for state in states:
        covering = [mute for mute in (by_series.get(state.name), by_group.get(state.group_name or "")) if mute]
        longest = max(covering, key=lambda mute: mute.ends_at, default=None)
        found[state.name] = Attention(acknowledged.get(state.name), longest.until if longest else None)
    return found


def _locked_series(connection: Connection, name: str) -> Any:
    """Return the series' row, which stays locked, so that no rename or alert can come in between."""
    sql = "UPDATE series SET version = version WHERE name = :name RETURNING direction, severity, alerts"
    row = run(connection, sql, name=name).first()
    if row is None:
        raise NotFound(f"there is no series {name!r}")
    return row


def _select_mutes(connection: Connection, condition: str, **values: Any) -> list[Mute]:
    sql = f"SELECT {', '.join(_MUTE_COLUMNS)} FROM mutes WHERE {condition} ORDER BY id LIMIT :limit"
    return [Mute._make(row) for row in run(connection, sql, **values)]
