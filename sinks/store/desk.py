"""What the front page, the API and the digest ask of the database. Every answer is bounded."""

from operator import add
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.periods import EPOCH_DAY, NEWS_FOR
from bubblewatch.core.records import Alert, Notice
from bubblewatch.core.write_batch import SeriesState
from bubblewatch.sinks.store.queries import event_columns, select_summaries
from bubblewatch.sinks.store.sql import by_frequency, day_sql, run

_QUIET = "direction IS NULL AND"
STATES = {
    "warning": "severity = 'warning'",
    "watch": "severity = 'watch'",
    "fall": "direction = 'down'",
    "unconfirmed": f"{_QUIET} bsadf > threshold",
    "calm": f"{_QUIET} bsadf <= threshold",
    "untested": f"{_QUIET} (bsadf IS NULL OR threshold IS NULL)",
}
# A filter also takes a series' own `state`.
ALL_STATES = STATES | {
    "explosive rise": "direction = 'up'",
    "explosive fall": STATES["fall"],
    "warming up": f"{_QUIET} bsadf IS NULL AND threshold IS NULL",
    "stalled": f"{_QUIET} bsadf IS NULL AND threshold IS NOT NULL",
    "unwatched": f"{_QUIET} bsadf IS NOT NULL AND threshold IS NULL",
}
_NEAREST = "bsadf IS NULL OR threshold IS NULL, threshold - bsadf"
ORDERS = {  # a warning sorts before a watch
    "heat": f"direction IS NULL, severity IS NULL, severity, {_NEAREST}, name",
    "name": "name",
    "margin": f"{_NEAREST}, name",
    "rise": "rise IS NULL, rise DESC, name",
    "since": "started IS NULL, started DESC, name",
    "latest": "time DESC, name",
}
EVENTS: dict[str, type[Alert] | type[Notice]] = {"alerts": Alert, "notices": Notice}


class SeriesFilter(NamedTuple):
    search: str = ""
    group: str = ""
    state: str = ""

    def sql(self) -> tuple[str, dict[str, Any]]:
        conditions = ["TRUE", ALL_STATES.get(self.state), self.group and "group_name = :group"]
        conditions.append(self.search and "lower(name) LIKE lower(:pattern) ESCAPE '!'")
        literal = self.search.strip().replace("!", "!!").replace("%", "!%").replace("_", "!_")
        pattern = f"%{literal.replace(' ', '_')}%"  # "united states" finds united_states
        return " AND ".join(filter(None, conditions)), {"group": self.group, "pattern": pattern}


class GroupCounts(NamedTuple):
    group: str | None
    series: int
    warnings: int
    rises: int
    falls: int
    latest: str

    @property
    def share(self) -> float:
        """In an episode."""
        return (self.rises + self.falls) / self.series


def page(
    connection: Connection, chosen: SeriesFilter, order: str, limit: int, skip: int = 0, only: str = "TRUE"
) -> list[SeriesState]:
    """Sorts the names alone: a row's settings are long."""
    condition, values = chosen.sql()
    names = f"SELECT name FROM series WHERE {condition} AND {only} ORDER BY {ORDERS[order]} LIMIT :limit OFFSET :skip"
    return select_summaries(
        connection, f"WHERE name IN ({names}) ORDER BY {ORDERS[order]}", values | {"limit": limit, "skip": skip}
    )


def in_episode(connection: Connection, chosen: SeriesFilter, limit: int) -> list[SeriesState]:
    return page(connection, chosen, "heat", limit, only="direction IS NOT NULL")


def nearest_threshold(connection: Connection, chosen: SeriesFilter, limit: int) -> list[SeriesState]:
    return page(connection, chosen, "margin", limit, only=f"{_QUIET} bsadf IS NOT NULL AND threshold IS NOT NULL")


def series_after(connection: Connection, chosen: SeriesFilter, after: str, limit: int) -> list[SeriesState]:
    condition, values = chosen.sql()
    clauses = f"WHERE {condition} AND name > :after ORDER BY name LIMIT :limit"
    return select_summaries(connection, clauses, values | {"after": after, "limit": limit})


def tallies(connection: Connection, chosen: SeriesFilter) -> tuple[list[GroupCounts], list[GroupCounts]]:
    """Of the chosen series, and of all, in one pass."""
    condition, values = chosen.sql()
    tests = (STATES["warning"], "direction = 'up'", STATES["fall"])
    counts = ", ".join(f"count(CASE WHEN {test} THEN 1 END)" for test in tests)
    sql = f"SELECT group_name, count(*), {counts}, max(time), CASE WHEN {condition} THEN 1 ELSE 0 END AS chosen"
    found = []
    whole = dict[str | None, GroupCounts]()
    for *row, latest, is_chosen in run(connection, f"{sql} FROM series GROUP BY group_name, chosen", **values):
        tally = GroupCounts._make((*row, str(latest)))
        found += [tally] * is_chosen
        if other := whole.get(tally.group):
            tally = GroupCounts._make(
                (tally.group, *map(add, tally[1:-1], other[1:-1]), max(tally.latest, other.latest))
            )
        whole[tally.group] = tally
    return sorted(found, key=_hottest_first), sorted(whole.values(), key=_hottest_first)


def _hottest_first(tally: GroupCounts) -> tuple[bool, float, str | None]:
    return tally.group is None, -tally.share, tally.group


def first_days(connection: Connection, names: list[str]) -> dict[str, int]:
    first = f"SELECT {day_sql(connection, 'time')} FROM history WHERE series = name ORDER BY history.time LIMIT 1"
    return {row[0]: row[1] for row in run(connection, f"SELECT name, ({first}) FROM series WHERE name IN :n", n=names)}


def changes(
    connection: Connection, chosen: SeriesFilter, since: str, raised_since: float, limit: int
) -> list[Alert | Notice]:
    """The latest events dated since then, and those raised since then while still news: statistics come late."""
    condition, values = chosen.sql()
    news = f"{day_sql(connection, 'e.time')} + (SELECT {by_frequency(NEWS_FOR)} FROM series WHERE name = e.series)"
    late = f"raised_at >= :raised AND {news} >= raised_at / 86400 + {EPOCH_DAY}"
    member = f"EXISTS (SELECT 1 FROM series WHERE name = e.series AND {condition})"
    found: list[tuple[int, int, Alert | Notice]] = []
    for table, kind in EVENTS.items():
        sql = f"""SELECT number, {event_columns(connection, kind._fields)} FROM {table} e
                  WHERE e.time >= :earliest AND (e.time >= :since OR ({late})) AND {member}
                  ORDER BY e.time DESC, number DESC LIMIT :limit"""
        earliest = f"{max(1, int(since[:4]) - 3):04}-01-01"
        for number, *row in run(
            connection, sql, **values, since=since, earliest=earliest, raised=raised_since, limit=limit
        ):
            found.append(((event := kind._make(row)).time, number, event))
    return [event for _, _, event in sorted(found, key=lambda entry: entry[:2], reverse=True)[:limit]]


def events_after(
    connection: Connection, table: str, series: str | None, after: int, limit: int
) -> list[dict[str, Any]]:
    kind = EVENTS[table]
    own = "TRUE" if series is None else "series = :series"
    sql = f"SELECT number, {event_columns(connection, kind._fields)} FROM {table} WHERE number > :after AND {own}"
    rows = run(connection, f"{sql} ORDER BY number LIMIT :limit", after=after, series=series, limit=limit)
    return [{"number": number} | kind._make(row).as_json() for number, *row in rows]


def number_of(connection: Connection, table: str, event_id: str) -> int | None:
    return run(connection, f"SELECT number FROM {table} WHERE id = :id", id=event_id).scalar()


def readings_after(connection: Connection, name: str, after: str | None, limit: int) -> list[dict[str, Any]]:
    """With the fields of `replay`'s."""
    columns = "time, value, bsadf, threshold, p_value, adf, window_length, direction, estimate"
    sql = f"SELECT {columns} FROM history WHERE series = :name AND {'time > :after' if after else 'TRUE'}"
    rows = [
        dict(r) for r in run(connection, f"{sql} ORDER BY time LIMIT :n", name=name, after=after, n=limit).mappings()
    ]
    before = max((row["window_length"] - 1 - i for i, row in enumerate(rows)), default=0)
    sql = "SELECT time FROM history WHERE series = :name AND time <= :after ORDER BY time DESC LIMIT :n"
    earlier = list(run(connection, sql, name=name, after=after, n=before).scalars())[::-1] if before > 0 else []
    times = [str(time) for time in (*earlier, *(row["time"] for row in rows))]
    for i, row in enumerate(rows, len(earlier)):
        length = row.pop("window_length")
        row |= {"time": times[i], "window_start": times[i + 1 - length] if length else None}
    return rows
