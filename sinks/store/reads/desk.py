"""What the front page, the API and the digest ask of the database. Every answer is bounded."""

from collections import defaultdict
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from bubblewatch.core.periods import EPOCH_DAY, NEWS_FOR
from bubblewatch.core.records import Alert, Notice
from bubblewatch.core.records.write_batch import SeriesState
from bubblewatch.sinks.store import acts
from bubblewatch.sinks.store.encoding import event_from_row
from bubblewatch.sinks.store.events import NumberedEvent
from bubblewatch.sinks.store.reads import past
from bubblewatch.sinks.store.reads.past import PAST_TABLE
from bubblewatch.sinks.store.reads.queries import event_columns, select_dicts, select_states
from bubblewatch.sinks.store.sql import by_frequency, day_sql, overdue_at_sql, run

# The SQL condition for each state that the front page offers as a filter.
STATES = {
    "warning": "severity = 'warning'",
    "watch": "severity = 'watch'",
    "fall": "direction = 'down'",
    "run-up": "run_up IS NOT NULL AND severity IS NULL",
    "unconfirmed": "direction IS NULL AND bsadf > threshold",
    "calm": "direction IS NULL AND bsadf <= threshold",
    "untested": "direction IS NULL AND (bsadf IS NULL OR threshold IS NULL)",
}
# A filter also takes any word that a series shows as its `state`.
ALL_STATES = STATES | {
    "explosive rise": "direction = 'up'",
    "explosive fall": STATES["fall"],
    "warming up": "direction IS NULL AND bsadf IS NULL AND threshold IS NULL",
    "stalled": "direction IS NULL AND bsadf IS NULL AND threshold IS NOT NULL",
    "unwatched": "direction IS NULL AND bsadf IS NOT NULL AND threshold IS NULL",
}
_NEAREST_FIRST = "bsadf IS NULL OR threshold IS NULL, threshold - bsadf"
# In the alphabet, "warning" comes before "watch".
_MOST_SEVERE_FIRST = "direction IS NULL, severity IS NULL, severity, run_up IS NULL OR direction IS NOT NULL"
_ACKNOWLEDGED = f"name IN ({acts.ACKNOWLEDGED_NAMES})"
# The SQL for each order of series.
ORDERS = {
    "heat": f"{_MOST_SEVERE_FIRST}, {{acknowledged}}{_NEAREST_FIRST}, name",
    "name": "name",
    "margin": f"{_NEAREST_FIRST}, name",
    "rise": "coalesce(rise, run_up) IS NULL, coalesce(rise, run_up) DESC, name",
    "since": "started IS NULL, started DESC, name",
    "latest": "time DESC, name",
}
HAS_EPISODES = "(direction IS NOT NULL OR name IN (SELECT series FROM past_episodes))"
EVENTS: dict[str, Any] = {"alerts": Alert, "notices": Notice}  # by table
_IS_UNTESTED = "(bsadf IS NULL OR threshold IS NULL)"
_MAX_TERMS = 50  # in a search
_NEWS_YEARS = 3  # longer than any period in `NEWS_FOR`


class SeriesFilter(NamedTuple):
    """The series that a user asks for. An empty field picks all."""

    search: str = ""  # parts of names, separated by commas
    group: str = ""
    state: str = ""
    on: date | None = None  # a past date, for which `past.prepare` must have been called

    @property
    def table(self) -> str:
        return "series" if self.on is None else PAST_TABLE

    def sql(self) -> tuple[str, dict[str, Any]]:
        """Return a condition on `table`, and the values of its parameters."""
        conditions = ["TRUE"]
        values: dict[str, Any] = {"group": self.group}
        if self.state in ALL_STATES:
            conditions.append(ALL_STATES[self.state])
        if self.group:
            conditions.append("group_name = :group")
        if self.search:
            terms = [term for term in self.search.split(",") if term.strip()][:_MAX_TERMS] or [self.search]
            patterns = {f"pattern{number}": _like_pattern(term) for number, term in enumerate(terms)}
            matches = [f"lower(name) LIKE lower(:{key}) ESCAPE '!'" for key in patterns]
            conditions.append(f"({' OR '.join(matches)} OR lower(name) IN :words)")  # whole names need no commas
            values |= patterns | {"words": self.search.lower().split()}
        return " AND ".join(conditions), values

    def order_sql(self, order: str) -> str:
        """Today's acknowledgements do not change the order on a past date."""
        return ORDERS[order].format(acknowledged="" if self.on else f"{_ACKNOWLEDGED}, ")


def _like_pattern(term: str) -> str:
    escaped = term.strip().replace("!", "!!").replace("%", "!%").replace("_", "!_")
    return f"%{escaped.replace(' ', '_')}%"  # "united states" finds united_states


class GroupCounts(NamedTuple):
    """How many series a group has, and how many of them are in each kind of episode."""

    group: str | None
    series: int
    warnings: int
    rises: int
    falls: int
    run_ups: int  # large ones that are in no explosive rise
    latest: str  # the ISO time of the group's latest observation

    @property
    def share(self) -> float:
        """The fraction of the series that are in an episode."""
        return (self.rises + self.falls) / self.series

    def combined_with(self, other: "GroupCounts") -> "GroupCounts":
        """Return the counts of two parts of one group together."""
        return GroupCounts(
            group=self.group,
            series=self.series + other.series,
            warnings=self.warnings + other.warnings,
            rises=self.rises + other.rises,
            falls=self.falls + other.falls,
            run_ups=self.run_ups + other.run_ups,
            latest=max(self.latest, other.latest),
        )


def page(
    connection: Connection, chosen: SeriesFilter, order: str, limit: int, skip: int = 0, only: str = "TRUE"
) -> list[SeriesState]:
    """Return one page of the chosen series, in one of the `ORDERS`. `only` is a further SQL condition."""
    condition, values = chosen.sql()
    # The inner query sorts the names alone, since a row's settings are long.
    order_by = f"ORDER BY {chosen.order_sql(order)}"
    names = f"SELECT name FROM {chosen.table} WHERE {condition} AND {only} {order_by} LIMIT :limit OFFSET :skip"
    return _states(connection, chosen, f"WHERE name IN ({names}) {order_by}", values | {"limit": limit, "skip": skip})


def _states(connection: Connection, chosen: SeriesFilter, clauses: str, values: dict[str, Any]) -> list[SeriesState]:
    states = select_states(connection, clauses, values, chosen.table)
    return states if chosen.on is None else past.with_rises(connection, states)


def in_episode(connection: Connection, chosen: SeriesFilter, limit: int) -> list[SeriesState]:
    """Return the chosen series that are in an episode, the most severe first."""
    return page(connection, chosen, "heat", limit, only="direction IS NOT NULL")


def run_ups(connection: Connection, chosen: SeriesFilter, limit: int) -> list[SeriesState]:
    """Return the chosen series that have a large rise but are in no explosive one, the largest first."""
    return page(connection, chosen, "rise", limit, only=STATES["run-up"])


def nearest_threshold(connection: Connection, chosen: SeriesFilter, limit: int, now: float) -> list[SeriesState]:
    """Return the chosen series that are tested, up to date and in no episode, the nearest to its threshold first."""
    condition = "direction IS NULL AND bsadf IS NOT NULL AND threshold IS NOT NULL"
    condition += f" AND {overdue_at_sql(connection)} >= {int(now)}"
    return page(connection, chosen, "margin", limit, only=condition)


def series_after(connection: Connection, chosen: SeriesFilter, after: str, limit: int) -> list[SeriesState]:
    """Return the chosen series whose names follow `after`, sorted by name."""
    condition, values = chosen.sql()
    clauses = f"WHERE {condition} AND name > :after ORDER BY name LIMIT :limit"
    return _states(connection, chosen, clauses, values | {"after": after, "limit": limit})


def tallies(connection: Connection, chosen: SeriesFilter) -> tuple[list[GroupCounts], list[GroupCounts]]:
    """Return each group's counts of the chosen series, and each group's counts of all series, from one query."""
    condition, values = chosen.sql()
    sql = f"""SELECT group_name, count(*) AS total, max(time) AS latest,
                     count(CASE WHEN {ALL_STATES["warning"]} THEN 1 END) AS warnings,
                     count(CASE WHEN {ALL_STATES["explosive rise"]} THEN 1 END) AS rises,
                     count(CASE WHEN {ALL_STATES["explosive fall"]} THEN 1 END) AS falls,
                     count(CASE WHEN {ALL_STATES["run-up"]} THEN 1 END) AS run_ups,
                     CASE WHEN {condition} THEN 1 ELSE 0 END AS is_chosen
              FROM {chosen.table} GROUP BY group_name, is_chosen"""
    chosen_counts = []
    whole_groups: dict[str | None, GroupCounts] = {}
    for row in run(connection, sql, **values):
        counts = GroupCounts(
            group=row.group_name,
            series=row.total,
            warnings=row.warnings,
            rises=row.rises,
            falls=row.falls,
            run_ups=row.run_ups,
            latest=str(row.latest),
        )
        if row.is_chosen:
            chosen_counts.append(counts)
        other_part = whole_groups.get(counts.group)
        whole_groups[counts.group] = counts.combined_with(other_part) if other_part else counts
    return sorted(chosen_counts, key=_largest_share_first), sorted(whole_groups.values(), key=_largest_share_first)


def first_days(connection: Connection, names: list[str]) -> dict[str, int]:
    """Return the day of each named series' first observation."""
    first_day = f"SELECT {day_sql(connection, 'time')} FROM history WHERE series = name ORDER BY history.time LIMIT 1"
    sql = f"SELECT name, ({first_day}) AS first_day FROM series WHERE name IN :names"
    return {row.name: row.first_day for row in run(connection, sql, names=names)}


def warm_up_ends(connection: Connection, names: list[str]) -> dict[str, int]:
    """Return the last untested day of each named series that has been tested ever since its warm-up."""
    last_untested = f"max(CASE WHEN {_IS_UNTESTED} THEN time END)"
    sql = f"""SELECT series, {day_sql(connection, last_untested)} AS day FROM history WHERE series IN :names
              GROUP BY series HAVING {last_untested} < min(CASE WHEN NOT {_IS_UNTESTED} THEN time END)"""
    return {row.series: row.day for row in run(connection, sql, names=names)}


def history_days(connection: Connection, names: list[str], *, only_untested: bool) -> dict[str, list[int]]:
    """Return the days of each named series' observations, oldest first."""
    condition = _IS_UNTESTED if only_untested else "TRUE"
    sql = f"""SELECT series, {day_sql(connection, "time")} FROM history
              WHERE series IN :names AND {condition} ORDER BY series, history.time"""
    days = defaultdict(list)
    for name, day in run(connection, sql, names=names):
        days[name].append(day)
    return days


def changes(
    connection: Connection, chosen: SeriesFilter, since: str, raised_since: float, limit: int
) -> list[Alert | Notice]:
    """Return the latest events of the chosen series that are dated on or after `since`, newest first.

    Statistics are published late. So an older event counts too, if it was raised after `raised_since` (in epoch
    seconds) and was then still news.
    """
    condition, values = chosen.sql()
    is_chosen = f"e.series IN (SELECT name FROM {chosen.table} WHERE {condition})"
    if chosen.on:  # what was raised since then is no news of that date
        is_chosen += f" AND e.time BETWEEN :since AND '{chosen.on.isoformat()}'"
    news_days = f"SELECT {by_frequency(connection, NEWS_FOR)} FROM series WHERE name = e.series"
    was_news = f"{day_sql(connection, 'e.time')} + ({news_days}) >= raised_at / 86400 + {EPOCH_DAY}"
    earliest_year = max(1, int(since[:4]) - _NEWS_YEARS)  # this bound lets the query use the index on time
    values |= {"since": since, "earliest": f"{earliest_year:04}-01-01", "raised_since": raised_since, "limit": limit}
    events = []
    for table, event_type in EVENTS.items():
        sql = f"""SELECT number, {event_columns(connection, event_type._fields)} FROM {table} e
                  WHERE e.time >= :earliest AND (e.time >= :since OR (raised_at >= :raised_since AND {was_news}))
                    AND {is_chosen}
                  ORDER BY e.time DESC, number DESC LIMIT :limit"""
        for number, *cells in run(connection, sql, **values):
            events.append(NumberedEvent(number, event_from_row(event_type, cells)))
    events.sort(key=lambda numbered: (numbered.event.time, numbered.number), reverse=True)
    return [numbered.event for numbered in events[:limit]]


def events_after(
    connection: Connection, table: str, series: str | None, after: int, limit: int
) -> list[dict[str, Any]]:
    """Return as JSON the alerts or notices whose numbers follow `after`, of one series or of all."""
    event_type = EVENTS[table]
    condition = "TRUE" if series is None else "series = :series"
    sql = f"""SELECT number, {event_columns(connection, event_type._fields)} FROM {table}
              WHERE number > :after AND {condition} ORDER BY number LIMIT :limit"""
    rows = run(connection, sql, after=after, series=series, limit=limit)
    return [{"number": number} | event_from_row(event_type, cells).as_json() for number, *cells in rows]


def number_of(connection: Connection, table: str, event_id: str) -> int | None:
    """Return the number of the alert or notice with this id, or None if there is none."""
    return run(connection, f"SELECT number FROM {table} WHERE id = :id", id=event_id).scalar()


def readings_after(connection: Connection, name: str, after: str | None, limit: int) -> list[dict[str, Any]]:
    """Return a series' readings after an ISO time, or from its start, with the fields that `replay` gives them."""
    condition = "time > :after" if after else "TRUE"
    sql = f"""SELECT time, value, bsadf, threshold, p_value, adf, window_length, direction, estimate
              FROM history WHERE series = :name AND {condition} ORDER BY time LIMIT :limit"""
    rows = select_dicts(connection, sql, name=name, after=after, limit=limit)

    # A reading's window may start before the first of these rows.
    look_back = max((row["window_length"] - 1 - index for index, row in enumerate(rows)), default=0)
    earlier_times = _times_up_to(connection, name, after, look_back) if look_back > 0 else []
    times = earlier_times + [str(row["time"]) for row in rows]
    for index, row in enumerate(rows, len(earlier_times)):
        window_length = row.pop("window_length")
        row["time"] = times[index]
        row["window_start"] = times[index + 1 - window_length] if window_length else None
    return rows


def _times_up_to(connection: Connection, name: str, last: str | None, count: int) -> list[str]:
    """Return the ISO times of a series' last `count` observations up to `last`, oldest first."""
    sql = "SELECT time FROM history WHERE series = :name AND time <= :last ORDER BY time DESC LIMIT :count"
    newest_first = run(connection, sql, name=name, last=last, count=count).scalars().all()
    return [str(time) for time in reversed(newest_first)]


def _largest_share_first(counts: GroupCounts) -> tuple[bool, float, str | None]:
    """Return a sort key, which puts the series without a group last."""
    return counts.group is None, -counts.share, counts.group
